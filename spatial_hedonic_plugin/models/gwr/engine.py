"""Prediction by GWR, which runs a weighted regression at every new place, and so keeps its sample."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from ...arrays import Matrix, Points, Vector
from ...data.sample import Sample
from ...data.terms import Term
from ...progress import silent
from ...space.neighbours import Neighbours
from ...space.out_of_sample import OutOfSampleWeights
from ...stored import stored
from ..engine import Engine, Prediction, Rows
from .final_fit import fit_at_rows
from .local_regression import LocalRegression
from .prepare import prepare
from .surface import LocalSurface


@stored(
    "local_engine",
    "terms",
    "design",
    "response",
    "sites",
    "labels",
    "kernel",
    "bandwidth",
    "regime",
    "global_terms",
    matrix="lag_matrix",
    reach="lag_weights",
)
@dataclass(frozen=True, eq=False)
class GwrEngine(Engine):
    """At a new place s with the weights w, y = x'b(s) + rho(s) w'y."""

    terms: tuple[Term, ...]
    design: Matrix  # (sales, terms)
    response: Vector
    sites: Points
    labels: Mapping[str, Vector]
    kernel: str
    bandwidth: float
    regime: str | None
    global_terms: tuple[str, ...]
    lag_matrix: sparse.csr_matrix | None = None  # W, (sales, sales), in a model with a spatial lag
    lag_weights: OutOfSampleWeights | None = None

    @cached_property
    def surface(self) -> LocalSurface:
        """The fit at the chosen bandwidth, made again from the sample."""
        rows = np.arange(len(self.response))
        sample = Sample(
            target="",
            log_target=False,
            response=self.response,
            design=self.design,
            terms=self.terms,
            coordinates=self.sites,
            rows=rows,
            index=pd.Index(rows),
            left_out=np.full(len(rows), "", dtype=object),
            labels=self.labels,
        )
        neighbours = None
        if self.lag_weights is not None:
            neighbours = Neighbours.from_matrix(self.lag_matrix, standardise=self.lag_weights.neighbours.standardise)
        problem, _ = prepare(sample, self.kernel, neighbours, self.regime, self.global_terms, seed=0, progress=silent)
        surface, _ = fit_at_rows(LocalRegression.starting(problem), self.bandwidth, search=None, progress=silent)
        return surface

    def bands(self, points: Points) -> dict[str, Vector]:
        return self.surface(points)

    def predict(self, rows: Rows) -> Prediction:
        regimes = rows.regimes(self.regime, self.surface.problem.regimes.names)
        without_lag, rho, no_rows_near = self.surface.predict(rows.points, rows.design, regimes)
        lag, islands = self.lag_weights.lag(rows.points, self.response) if self.lag_weights else (0.0, False)
        return Prediction(without_lag + rho * lag, extrapolated=no_rows_near | islands)
