"""Writes tests/data/assesspy.json: assesspy's ratio statistics of a plain model's values of the Baltimore sales."""

import json
from importlib.metadata import version
from pathlib import Path

import assesspy
import numpy as np
import pandas as pd

DATA = Path(__file__).parents[1]


def answers(sales):
    pair = sales["value"].tolist(), sales["price"].tolist()
    found = {"median_ratio": (sales["value"] / sales["price"]).median()}
    for name in ("cod", "prd", "prb"):
        found[name] = getattr(assesspy, name)(*pair)
        found[f"{name}_low"], found[f"{name}_high"] = getattr(assesspy, f"{name}_ci")(*pair)
    return found


np.random.seed(0)  # noqa: NPY002
sales = pd.read_csv(DATA / "baltimore.csv").eval("value = 8 + 1.4 * sqft + 16 * citcou")
groups = {"all": answers(sales), **{str(label): answers(rows) for label, rows in sales.groupby("citcou")}}
(DATA / "assesspy.json").write_text(json.dumps({"version": version("assesspy"), "groups": groups}, indent=1) + "\n")
