"""Gradient boosting with 1,500 trees, with every fifth row held out. Columns: x, y, response, predictors."""

import json
import sys
import time

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
features = np.delete(table, 2, axis=1)
response = table[:, 2]
held = np.arange(len(table)) % 5 == 0
start = time.perf_counter()
predicted = (
    HistGradientBoostingRegressor(max_iter=1500, learning_rate=0.05, max_leaf_nodes=63, early_stopping=False)
    .fit(features[~held], response[~held])
    .predict(features[held])
)
print(
    json.dumps(
        {"rmse": float(np.sqrt(np.mean((predicted - response[held]) ** 2))), "seconds": time.perf_counter() - start}
    )
)
