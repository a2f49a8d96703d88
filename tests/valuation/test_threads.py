"""A model's lazy caches and its work arrays, when threads share it."""

from functools import partial

import pytest
from pandas.testing import assert_frame_equal
from valuation.kinds import KINDS, SALES, TOWN, fitted

import spatial_hedonic_plugin as sh
from spatial_hedonic_plugin import parallel
from spatial_hedonic_plugin.arrays import chunks
from spatial_hedonic_plugin.valuation import predictor


@pytest.mark.parametrize("kind", KINDS)
def test_a_fresh_model_predicts_the_same_on_threads_as_in_turn(kind, monkeypatch):
    frame, points = SALES[300:700], TOWN.coordinates[300:700].copy()
    points[::17] += 30_000
    monkeypatch.setattr(predictor, "chunks", partial(chunks, size=50))
    monkeypatch.setattr(parallel, "_cores", lambda: 4)
    together = sh.Model.of(fitted(kind)).predict(frame, points)
    monkeypatch.setattr(parallel, "_cores", lambda: 1)
    assert_frame_equal(together, sh.Model.of(fitted(kind)).predict(frame, points), check_exact=True)
