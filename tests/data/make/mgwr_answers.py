"""Writes mgwr.json. Run from tests/data, with PyPI's mgwr: python make/mgwr_answers.py"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from mgwr.diagnostics import get_CV
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW

sales = pd.read_csv("baltimore.csv")
y, x = np.log(sales[["price"]].to_numpy()), np.column_stack([sales.nroom, sales.age, np.log(sales.sqft)])
places, rows, answers = sales[["x", "y"]].to_numpy(), slice(None, None, 30), {}


def search(criterion, options):
    try:
        return Sel_BW(places, y, x, **options).search(criterion=criterion)
    except np.linalg.LinAlgError:  # mgwr stops at a singular candidate
        return Sel_BW(places, y, x, **options).search(criterion=criterion, bw_min=45)


for shape, count, metres in (("bisquare", 60, 60.0), ("gaussian", 20, 12.0), ("exponential", 15, 9.0)):
    for fixed, bandwidth in ((False, count), (True, metres)):
        options = {"kernel": shape, "fixed": fixed, "n_jobs": 1}
        fit = GWR(places, y, x, bandwidth, **options).fit()
        best = {name: search(name, options) for name in ("AICc", "CV")}
        best = {name: GWR(places, y, x, found, **options).fit() for name, found in best.items()}
        answers[f"{'fixed' if fixed else 'adaptive'}_{shape}"] = {
            "bandwidth": bandwidth,
            "b": fit.params[rows].tolist(),
            "se": fit.bse[rows].tolist(),
            "local_r2": fit.localR2[rows, 0].tolist(),
            "condition": fit.local_collinearity()[2][rows, 0].tolist(),
            "statistics": {"aicc": fit.aicc, "trace": fit.tr_S, "critical_t": fit.critical_tval(), "r_squared": fit.R2},
            "best": {"aicc": best["AICc"].aicc, "cv": get_CV(best["CV"])},
        }
Path("mgwr.json").write_text(json.dumps(answers) + "\n")
