"""Prediction by a spatially varying quantile regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Points, Vector
from ...solvers import dense
from ...stored import stored
from ..engine import Engine, Prediction, Rows
from ..esf.interactions import EigenvectorSurface


@stored("quantile_engine", "surface", "stems", "quantiles")
@dataclass(frozen=True, eq=False)
class QuantileEngine(Engine):
    """Each quantile of y at a place s is Σ_k x_k b_k(s), with its own surfaces b_k(s) = c_k + e(s)'w_k."""

    surface: EigenvectorSurface
    stems: tuple[str, ...]  # each term's part of the band name b_<stem>_<quantile>
    quantiles: tuple[str, ...]  # names such as "q25", the chosen one first

    def bands(self, points: Points) -> dict[str, Vector]:
        return self.surface(points)

    def predict(self, rows: Rows) -> Prediction:
        basis = np.column_stack([np.ones(len(rows.points)), self.surface.basis.at(rows.points)])  # (n, 1 + L)
        columns = {}
        for name in sorted(self.quantiles):
            weights = np.column_stack([self.surface.coefficients[f"b_{stem}_{name}"] for stem in self.stems])
            local_coefficients = dense.product(basis, weights)  # (n, terms)
            columns[f"fitted_{name}"] = np.sum(local_coefficients * rows.design, axis=1)
        return Prediction(columns[f"fitted_{self.quantiles[0]}"], columns)
