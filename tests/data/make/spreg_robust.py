"""Writes spreg_robust.json. Run from tests/data, with PyPI's spreg: python make/spreg_robust.py"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import spreg
from libpysal.weights import KNN

sales = pd.read_csv("baltimore.csv")
places = np.column_stack([sales.x + 0.1 * np.sin(sales.station), sales.y + 0.1 * np.cos(sales.station**2)])
weights = KNN.from_array(places, k=5)
weights.transform = "r"
y, x = np.log(sales[["price"]].to_numpy()), np.column_stack([sales.nroom, sales.age, np.log(sales.sqft)])
fits = {"error": spreg.GM_Error_Het(y, x, weights), "lag+error": spreg.GM_Combo_Het(y, x, w=weights, w_lags=2)}
answers = {
    name: {"estimate": fit.betas.ravel().tolist(), "std_error": fit.std_err.tolist()} for name, fit in fits.items()
}
Path("spreg_robust.json").write_text(json.dumps(answers) + "\n")
