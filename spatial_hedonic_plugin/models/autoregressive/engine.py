"""Prediction by a linear model, with or without what the neighbouring sales add."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Points, Vector
from ...space.out_of_sample import OutOfSampleWeights
from ...stored import stored
from ..engine import Engine, Prediction, Rows


@stored("lag_engine", "beta", "regime", "regimes", reach="weights", passed_on="spillover")
@dataclass(frozen=True, eq=False)
class LagEngine(Engine):
    """At a new place with the weights w, y = x'b + w'(rho y + X theta + lambda u)."""

    beta: Matrix  # (regimes, terms); NaN for a level that a regime lacks
    regime: str | None = None  # the field
    regimes: tuple[str, ...] = ()
    weights: OutOfSampleWeights | None = None  # None in a model with no spatial term
    spillover: Vector | None = None  # (sales,): rho y + X theta + lambda u

    def predict(self, rows: Rows) -> Prediction:
        beta = self.beta[rows.regimes(self.regime, self.regimes)]  # (n, terms)
        # A missing coefficient matters only to the rows that have its level.
        linear = np.sum(np.where(rows.design == 0, 0, rows.design * beta), axis=1)
        lag, islands = self._lag(rows.points)
        return Prediction(linear + lag, extrapolated=islands)

    def bands(self, points: Points) -> dict[str, Vector]:
        return {"spatial": self._lag(points)[0]}

    def surface(self, points: Points) -> dict[str, Vector]:
        """As `bands`, but NaN at a place with no neighbour: a map of the fit leaves it blank."""
        lag, islands = self._lag(points, fill_islands=False)
        return {"spatial": np.where(islands, np.nan, lag)}

    def _lag(self, points: Points, *, fill_islands: bool = True) -> tuple[Vector, Vector]:
        if self.weights is None or self.spillover is None:
            return np.zeros(len(points)), np.zeros(len(points), dtype=bool)
        return self.weights.lag(points, self.spillover, fill_islands=fill_islands)
