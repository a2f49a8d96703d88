"""Adds to tests/data/models/ a saved model of each kind that lacks one, with what it predicts today.

Run from the project's root with PYTHONPATH=.:tests. The files stand for users' old models, so none is ever replaced.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from valuation.kinds import CORRELATED_KINDS, FLAT_PLACES, KINDS, SALES, TOWN, fitted, fitted_to_flats, promotion

from spatial_hedonic_plugin import Model, save_model
from spatial_hedonic_plugin.valuation.modelfile import FORMAT

FOLDER = Path(__file__).parents[1] / "models"
POINTS = np.vstack([TOWN.coordinates[-6:], FLAT_PLACES[:2]])  # new places, and two where there are sales
NEW = SALES[-len(POINTS) :].drop(columns="price").assign(x=POINTS[:, 0], y=POINTS[:, 1])

for kind in (*KINDS, *CORRELATED_KINDS):
    if any(FOLDER.glob(f"{kind}_[0-9].shmodel")):
        continue
    result = fitted(kind, 220 if kind == "gwr_lag" else 120) if kind in KINDS else fitted_to_flats(kind)
    model = Model.of(result)
    path = FOLDER / f"{kind}_{FORMAT}.shmodel"
    save_model(model, path)
    tables = {
        "rows": NEW,
        "values": model.predict(NEW, POINTS).drop(columns=["caution", "left_out"]),
        "bands": pd.DataFrame(model.main.engine.bands(POINTS)).dropna(axis=1),
    }
    if model.tool == "networkmodel":
        scenario = promotion(model)
        tables["scenario"] = scenario.bands.filter(like="uplift")
        tables["doubts"] = pd.DataFrame(scenario.doubts, columns=["network", "code", "sentence"])[["network", "code"]]
    content = {key: table.to_dict("list") for key, table in tables.items()}
    path.with_suffix(".json").write_text(json.dumps(content) + "\n")
