import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.models.moran import moran
from spatial_hedonic_plugin.space.neighbours import Neighbours

SPDEP = json.loads((Path(__file__).parents[1] / "data" / "weights_answers.json").read_text())
POINTS, VALUES = np.column_stack([SPDEP["x"], SPDEP["y"]]), np.array(SPDEP["value"])
RULES = {
    "nearest": Neighbours.nearest(5),
    "binary": Neighbours.nearest(5, standardise=False),
    "islands": Neighbours.band(100),
    "automatic": Neighbours.band(),
    "voronoi": Neighbours.voronoi(),
    "inverse": Neighbours.inverse_distance(250),
}


@pytest.mark.parametrize("name", RULES)
def test_neighbours_and_both_tests_agree_with_spdep(name):
    result, answers = moran(VALUES, POINTS, RULES[name], permutations=0), SPDEP[name]
    assert result.weights.matrix.tolil().rows.tolist() == answers["neighbours"]
    assert result.weights.statistics["components"] == answers["components"]
    np.testing.assert_allclose(list(result.statistics.values()), answers["global"], rtol=1e-8)
    for column in ("local_i", "local_z", "local_p"):
        np.testing.assert_allclose(result.columns[column], np.array(answers[column], dtype=float), rtol=1e-8)


def test_a_gal_written_by_spdep_gives_its_neighbours(tmp_path):
    (tmp_path / "w.gal").write_text(SPDEP["gal"])
    weights = Neighbours.from_file(tmp_path / "w.gal", range(1, 61)).weights(POINTS)
    assert weights.matrix.tolil().rows.tolist() == SPDEP["islands"]["neighbours"]


def test_permutation_p_values_approach_those_of_all_arrangements():
    values = np.array([1.0, 2, 2, 5, 9, 4, 7])
    result = moran(values, POINTS[:7], Neighbours.inverse_distance(600), permutations=20_000)
    matrix, centred = result.weights.matrix.toarray(), values - values.mean()
    orders = np.array(list(itertools.permutations(range(7))))
    local = centred[orders] * (centred[orders] @ matrix.T)

    def exact(draws):
        return min(1, 2 * min(np.mean(draws >= draws[0] - 1e-9), np.mean(draws <= draws[0] + 1e-9)))

    expected = [exact(local[orders[:, row] == row, row]) for row in range(7)]
    np.testing.assert_allclose(result.columns["local_p"], expected, atol=0.025)
    assert result.statistics["permutation_p"] == pytest.approx(exact(local.sum(axis=1)), abs=0.025)


def test_results_depend_on_the_seed_but_not_on_row_order_or_incomplete_rows():
    first = moran(VALUES, POINTS, RULES["nearest"])
    order = np.random.default_rng(0).permutation(61)
    values, points = pd.Series([*VALUES, np.nan]).iloc[order], np.vstack([POINTS, [500, 500]])[order]
    second = moran(values, points, RULES["nearest"]).columns.sort_index()
    np.testing.assert_array_equal(second["local_p"][:60], first.columns["local_p"])
    assert second["left_out"][60] == "the value is empty"
    assert (moran(VALUES, POINTS, RULES["nearest"], seed=1).columns["local_p"] != first.columns["local_p"]).any()


def test_clusters_are_the_quadrants_of_the_rows_that_benjamini_and_hochberg_keep():
    columns = moran(VALUES, POINTS, RULES["islands"], permutations=0, false_discovery=True, significance=0.3).columns
    tested = columns.dropna(subset=["local_p"]).sort_values("local_p")
    last = np.flatnonzero(tested["local_p"] <= 0.3 * np.arange(1, len(tested) + 1) / len(tested)).max()
    words = np.where(tested[["score", "score_lag"]] > 0, "high", "low")
    expected = ["-".join(pair) if rank <= last else "not significant" for rank, pair in enumerate(words)]
    assert tested["cluster"].tolist() == expected
    assert set(columns["cluster"].drop(tested.index)) == {"no neighbours"}


@pytest.mark.parametrize(
    ("values", "rule", "message"),
    [
        (np.ones(60), RULES["nearest"], "no pattern"),
        (["a"] * 60, RULES["nearest"], "needs 4 rows"),
        (VALUES, Neighbours.band(5000), "neighbour of every other"),
        (VALUES, Neighbours.band(0.1), "No row has a neighbour"),
        (VALUES, Neighbours.nearest(60), "Lower K"),
    ],
)
def test_input_without_an_answer_is_refused(values, rule, message):
    with pytest.raises(InputError, match=message):
        moran(values, POINTS, rule)
