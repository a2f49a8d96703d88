"""Models fitted, saved and used in Japanese, in a process of their own, against the same in English."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from valuation.kinds import KINDS, SALES, TOWN, fitted

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin.data.reasons import shown_reason
from spatial_hedonic_plugin.language import VARIABLE

JAPANESE = re.compile("[\u3040-\u9fff]")


def predicted_table(path):
    """Of rows that draw cautions and reasons too."""
    frame, points = SALES[300:330].copy(), TOWN.coordinates[300:330].copy()
    frame.loc[300, "age"], frame.loc[301, "floor_area"], frame.loc[302, "use"] = 900, -1, "castle"
    frame.loc[303, "side"], points[0], points[4] = "north", 1e6, np.nan
    return sh.load_model(path).predict(frame, points)


def predictions(path):
    return json.loads(predicted_table(path).to_json(orient="columns", double_precision=9))


def answers(kind, model_file, other):
    result = fitted(kind)
    sh.save_model(sh.Model.of(result), model_file)
    table = predicted_table(model_file)
    reasons = {reason for name in ("caution", "left_out") for reason in table[name].dropna()}
    return {
        "own": predictions(model_file),
        "other": predictions(other),
        "fits": [[fit.name, fit.chosen, list(fit.coefficients), list(fit.statistics)] for fit in result.fits],
        "texts": [*result.warnings, *(legend.label for legend in result.legends.values())],
        "reasons": {reason: shown_reason(reason) for reason in reasons},
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for kind in KINDS:
        sh.save_model(sh.Model.of(fitted(kind)), folder / f"{kind}.en")
    environment = {**os.environ, VARIABLE: "ja", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, __file__, folder], env=environment, check=True)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_words_depend_on_the_language(folder, kind):
    japanese = json.loads((folder / f"{kind}.json").read_text())
    english = answers(kind, folder / f"{kind}.en", folder / f"{kind}.ja")
    assert english["own"] == english["other"] == japanese["own"] == japanese["other"]
    assert english["fits"] == japanese["fits"]
    assert len(english["texts"]) == len(japanese["texts"])
    assert [text for text in japanese["texts"] if not JAPANESE.search(text)] == []
    assert len(english["reasons"]) >= 4
    assert all(shown == reason for reason, shown in english["reasons"].items())
    assert all(JAPANESE.search(part) for shown in japanese["reasons"].values() for part in shown.split("; "))


if __name__ == "__main__":
    for name in KINDS:
        stem = Path(sys.argv[1], name)
        found = answers(name, stem.with_suffix(".ja"), stem.with_suffix(".en"))
        stem.with_suffix(".json").write_text(json.dumps(found))
