"""Messages follow the language, and what scripts read does not."""

import json
import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import json
import numpy as np
import pandas as pd
from spatial_hedonic_plugin import InputError, Neighbours, make_sample
from spatial_hedonic_plugin.network.along import neighbours_along
from spatial_hedonic_plugin.space.labels import shown_label

points = np.column_stack([np.arange(8.0) ** 2, np.zeros(8)])
frame = pd.DataFrame({"price": [1, 2, 3, 4, 0, None, "x", 5], "size": [1, 2, 3, 4, 5, 6, 7, -1]})
try:
    make_sample(frame, points, target="price", log_predictors=["size"])
except InputError as error:
    message = str(error)
rules = [Neighbours.nearest(2), Neighbours.band(5.5), Neighbours.inverse_distance(1500), Neighbours.voronoi()]
rules += [neighbours_along([points], 2), neighbours_along([points], threshold=9), Neighbours.from_matrix(1 - np.eye(8))]
labels = {weights.label: shown_label(weights.summary) for weights in (rule.weights(points) for rule in rules)}
named = shown_label(Neighbours.from_matrix(1 - np.eye(8), label="8 nearest").weights(points).summary)
reasons = make_sample(frame, points, target="price").left_out.tolist()
print(json.dumps([message, labels, named, reasons]))
"""


def test_reasons_and_labels_are_shown_in_japanese_and_kept_in_english():
    environment = {**os.environ, "SPATIAL_HEDONIC_LANGUAGE": "ja"}
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[2])
    message, labels, named, reasons = json.loads(printed)
    assert all(
        reason in message
        for reason in ("「price」が0または負", "「price」が空", "「price」が数値でない", "「size」が負")
    )
    assert reasons[4:7] == ["price is zero or negative", "price is empty", "price is not a number"]
    assert len(labels) == 7
    assert all(label.isascii() and not shown.isascii() for label, shown in labels.items())
    assert labels["within 5.5 m"] == "5.5 m以内"
    assert named == "8 nearest"  # the user's own name, though it looks like a rule's
