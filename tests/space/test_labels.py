import json

import numpy as np
import pytest

from spatial_hedonic_plugin import Neighbours, neighbours_along
from spatial_hedonic_plugin.space.labels import RuleLabel, shown_label

POINTS = np.column_stack([np.arange(8.0) ** 2, np.zeros(8)])
MATRIX = 1 - np.eye(8)


@pytest.mark.parametrize(
    ("rule", "label", "code", "values"),
    [
        (Neighbours.nearest(np.int64(2)), "2 nearest", "nearest", {"count": 2}),
        (Neighbours.band(), "within 13 m", "band", {"distance": 13}),
        (
            Neighbours.inverse_distance(1500.5),
            "inverse distance within 1,500.5 m",
            "inverse_distance",
            {"distance": 1500.5},
        ),
        (Neighbours.voronoi(), "Voronoi contiguity", "voronoi", {}),
        (neighbours_along([POINTS], np.int64(2)), "2 nearest along lines", "nearest_along", {"count": 2}),
        (neighbours_along([POINTS], threshold=9), "within 9 m along lines", "band_along", {"distance": 9}),
        (Neighbours.from_matrix(MATRIX), "given weights", "matrix", {}),
        (Neighbours.from_matrix(MATRIX, label=RuleLabel("rook")), "rook contiguity", "rook", {}),
        (Neighbours.from_matrix(MATRIX, label="8 nearest"), "8 nearest", "named", {"name": "8 nearest"}),
        (Neighbours.from_matrix(MATRIX, label="{count}.gal"), "{count}.gal", "named", {"name": "{count}.gal"}),
    ],
)
def test_a_summary_holds_the_label_as_words_and_as_data(rule, label, code, values):
    summary = json.loads(json.dumps(rule.weights(POINTS).summary))
    assert (summary["label"], summary["label_code"], summary["label_values"]) == (label, code, values)
    assert shown_label(summary) == label
