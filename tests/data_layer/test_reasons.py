"""A reason keeps its code on every way to a message, whatever its field is called."""

import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from string import Formatter

import numpy as np
import pandas as pd
import pytest

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin.data.reasons import Code, Reason, add_caution, no_reasons, shown_reason
from spatial_hedonic_plugin.language import VARIABLE, catalogue

AWKWARD_NAMES = ["age: years", "age; years", "lot is empty", "{age}"]


def sales(field):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({field: random.uniform(0, 50, 60), "price": random.lognormal(size=60), "year": [1, 2] * 30})
    frame.loc[0, field] = np.nan
    return frame, random.uniform(0, 1000, (60, 2))


def shown_texts(field):
    """From a summary, a prediction and a comparison that ran in another process."""
    frame, points = sales(field)
    samples = sh.make_samples(frame, points, target="price", predictors=[field], split_by="year")
    study = sh.fit_each(samples, lambda sample, _: sh.fit_quantiles(sample, quantiles=[0.5]))
    model = sh.Model.of(study)
    values = model.predict(pd.DataFrame({field: [900, 1], "year": [1, 3]}), [[1e6, 0], [0, 0]])
    with ProcessPoolExecutor(1) as executor:
        comparison = sh.compare_models({"a: b": model}, frame, points, fold_count=2, executor=executor)
    reasons = [
        *sh.summarise(study)["rows"]["left_out"],
        *values["caution"][0].parts,
        values["left_out"][1],
        comparison.held_out["left_out"][0],
    ]
    return [shown_reason(reason) for reason in reasons]


def test_fields_with_awkward_names_are_translated_whole():
    environment = {**os.environ, VARIABLE: "ja", "PYTHONPATH": os.pathsep.join(sys.path)}
    shown = json.loads(subprocess.check_output([sys.executable, Path(__file__)], env=environment))
    japanese = catalogue("ja")
    for field in AWKWARD_NAMES:
        empty = japanese["{field} is empty"].format(field=field)
        assert shown[field] == [
            empty,
            japanese["{field} is beyond the sample's range"].format(field=field),
            japanese["far from every sale"],
            japanese["the model has no fit for this {field}"].format(field="year"),
            f"a: b: {empty}",
        ]


@pytest.mark.parametrize("code", Code)
def test_a_reason_is_its_english_text_and_survives_pickling(code):
    values = {name: "x" for _, name, _, _ in Formatter().parse(code.english) if name}
    reason = pickle.loads(pickle.dumps(Reason(code, **values)))
    assert (reason.code, reason.values) == (code, values)
    assert reason == code.english.format(**values)
    assert type(str(reason)) is str  # QGIS writes no other type


def test_rows_with_the_same_cautions_share_one_object():
    cautions = no_reasons(1000)
    add_caution(cautions, np.arange(1000) < 600, Reason(Code.BEYOND_RANGE, field="a; b"))
    add_caution(cautions, np.arange(1000) >= 400, Reason(Code.FAR_FROM_SALES))
    assert cautions[500] == "a; b is beyond the sample's range; far from every sale"
    assert [part.code for part in cautions[500].parts] == [Code.BEYOND_RANGE, Code.FAR_FROM_SALES]
    assert len(set(map(id, cautions))) == 3


def test_text_without_a_code_is_shown_as_it_is():
    assert shown_reason("some text from a file") == "some text from a file"


if __name__ == "__main__":
    print(json.dumps({field: shown_texts(field) for field in AWKWARD_NAMES}))
