"""spreg's lag model by sparse LU, or its GM error model, with 8 neighbours. Columns: x, y, response, predictors."""

import json
import sys
import time
import warnings

import numpy as np
import spreg
from libpysal.weights import KNN
from scipy.sparse import SparseEfficiencyWarning

warnings.simplefilter("ignore", SparseEfficiencyWarning)
table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
by_likelihood = sys.argv[2] == "lag"
times = []
for _ in range(1 if by_likelihood else 3):
    start = time.perf_counter()
    weights = KNN.from_array(table[:, :2], k=8, silence_warnings=True)
    weights.transform = "r"
    data = (table[:, 2:3], table[:, 3:], weights)
    linked = time.perf_counter()
    fit = spreg.ML_Lag(*data, method="LU") if by_likelihood else spreg.GM_Error(*data)
    times.append((time.perf_counter() - start, linked - start))
answer = {"estimate": fit.betas.ravel().tolist(), "std_error": fit.std_err.tolist(), "sigma": fit.sig2.item() ** 0.5}
print(json.dumps({**answer, **dict(zip(("seconds", "neighbours"), min(times)))}))
