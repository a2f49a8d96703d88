"""mgwr's bandwidth search and fit, on all cores. Columns: x, y, response, predictors."""

import json
import sys
import time

import numpy as np
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW

table = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
data = table[:, :2], table[:, 2:3], table[:, 3:]
start = time.perf_counter()
bandwidth = Sel_BW(*data).search()
fit = GWR(*data, bandwidth).fit()
answer = {"bandwidth": float(bandwidth), "aicc": float(fit.aicc), "seconds": time.perf_counter() - start}
print(json.dumps({**answer, "b": fit.params.tolist(), "se": fit.bse.tolist()}))
