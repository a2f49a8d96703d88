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
    """At a place s, quantile q of y is the sum over the terms of x_k b_kq(s), where b_kq(s) = [1, e(s)'] g_kq."""

    surface: EigenvectorSurface
    stems: tuple[str, ...]  # of the names of each term's bands
    quantiles: tuple[str, ...]  # their names, the chosen one first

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
