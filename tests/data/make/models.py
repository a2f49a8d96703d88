"""Adds to tests/data/models/ a saved model of each kind that lacks one, with what it predicts today.

Run from the project's root with PYTHONPATH=.:tests. The files stand for users' old models, so none is ever replaced.
"""

import json
from pathlib import Path

import pandas as pd
from valuation.kinds import KINDS, SALES, TOWN, fitted

from spatial_hedonic_plugin import Model, save_model
from spatial_hedonic_plugin.valuation.modelfile import FORMAT

FOLDER = Path(__file__).parents[1] / "models"
NEW = SALES[-6:].drop(columns="price").assign(x=TOWN.coordinates[-6:, 0], y=TOWN.coordinates[-6:, 1])

for kind in KINDS:
    path = FOLDER / f"{kind}_{FORMAT}.shmodel"
    if path.exists():
        continue
    model, points = Model.of(fitted(kind, 220 if kind == "gwr_lag" else 120)), NEW[["x", "y"]].to_numpy()
    save_model(model, path)
    tables = {
        "rows": NEW,
        "values": model.predict(NEW, points).drop(columns=["caution", "left_out"]),
        "bands": pd.DataFrame(model.main.engine.bands(points)).dropna(axis=1),
    }
    path.with_suffix(".json").write_text(json.dumps({key: own.to_dict("list") for key, own in tables.items()}) + "\n")
