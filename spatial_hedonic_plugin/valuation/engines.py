"""How each kind of model values new rows. An engine holds plain data, so that a model file can."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Union

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Indices, Matrix, Points, Vector
from ..data.sample import Sample
from ..data.terms import Term, field_names
from ..models.detail import Detail
from ..models.esf.additive import Additive
from ..models.esf.interactions import PatternSurface
from ..models.gwr.model import fit_gwr
from ..models.gwr.surface import LocalSurface
from ..models.network.effects import NetworkSurface
from ..models.result import Result
from ..models.valuation import PARTS
from ..solvers import dense
from ..space.neighbours import Neighbours
from ..space.weights import Weights

Columns = dict[str, Vector]  # "fitted", and perhaps "spread" (relative), "stray" (a mask) and the engine's own


class Rows(NamedTuple):
    points: Points
    design: Matrix
    labels: Mapping[str, Vector]


@dataclass(frozen=True, eq=False)
class AdditiveEngine:
    """Of `esf`, `networkmodel` and `valuation`."""

    additive: Additive
    surface: PatternSurface | NetworkSurface
    means: Vector  # of the design
    detail: Detail | None = None

    def predict(self, rows: Rows) -> Columns:
        columns = self.parts(rows)
        if self.detail is not None:
            detail, columns["spread"] = self.detail.at(rows.points, rows.design)
            columns["location"] += detail
        return {"fitted": np.sum([columns[name] for name in PARTS], axis=0), **columns}

    def bands(self, points: Points) -> Columns:
        return self.surface(points)

    def parts(self, rows: Rows) -> Columns:
        """An average property at an average place, and what its attributes, location and transport add to that."""
        additive, base = self.additive, float(self.means @ self.additive.beta)
        local = additive.local(rows.points, rows.design)
        own = additive.global_part(rows.design, rows.labels) + local[:, 1:].sum(axis=1) - base
        networks = self.surface.networks if isinstance(self.surface, NetworkSurface) else ()
        transport = sum((network.at(rows.points)["effect"] for network in networks), np.zeros(len(own)))
        return dict(zip(PARTS, (np.full(len(own), base), own, local[:, 0], transport)))


@dataclass(frozen=True, eq=False)
class Reach:
    """The sales that are neighbours of any new place."""

    neighbours: Neighbours
    sites: Points

    @classmethod
    def of(cls, neighbours: Neighbours, weights: Weights, sites: Points) -> Reach:
        """A rule that is not geometric takes the nearest sales, as many as the median row has."""
        usual = max(int(np.ceil(weights.statistics["neighbours_median"])), 1)
        geometric = neighbours.settings is not None
        return cls(neighbours if geometric else Neighbours.nearest(usual, standardise=weights.standardised), sites)

    @cached_property
    def _weights(self) -> Weights:
        return self.neighbours.weights(self.sites)

    @cached_property
    def _nearest(self) -> Weights:
        return Neighbours.nearest(min(8, len(self.sites) - 1)).weights(self.sites)

    def lag(self, points: Points, values: Vector) -> tuple[Vector, Vector]:
        """The lag of `values`, and a mask of the places with no neighbour, which take the nearest sales and not 0."""
        matrix = self._weights.towards(points)
        lag, alone = matrix @ values, matrix.getnnz(axis=1) == 0
        if alone.any() and self._weights.standardised:
            lag[alone] = self._nearest.towards(points[alone]) @ values
        return lag, alone


def _regimes(rows: Rows, field: str | None, names: tuple[str, ...]) -> Indices:
    return np.zeros(len(rows.points), dtype=int) if field is None else pd.Index(names).get_indexer(rows.labels[field])


@dataclass(frozen=True, eq=False)
class LagEngine:
    """Of `spatialregression` and `diagnose`."""

    beta: Matrix  # regimes by terms; NaN for a level that a regime lacks
    regime: str | None = None
    regimes: tuple[str, ...] = ()
    reach: Reach | None = None
    passed_on: Vector | None = None  # what each sale adds to its neighbours

    def bands(self, points: Points) -> Columns:
        if self.reach is None or self.passed_on is None:
            return {"spatial": np.zeros(len(points))}
        return {"spatial": self.reach.lag(points, self.passed_on)[0]}

    def predict(self, rows: Rows) -> Columns:
        beta = self.beta[_regimes(rows, self.regime, self.regimes)]
        own = np.sum(np.where(rows.design == 0, 0, rows.design * beta), axis=1)
        if self.reach is None or self.passed_on is None:
            return {"fitted": own}
        lag, alone = self.reach.lag(rows.points, self.passed_on)
        return {"fitted": own + lag, "stray": alone}


@dataclass(frozen=True, eq=False)
class LocalEngine:
    """Of `gwr`, which fits anew at every place, and so keeps its sample."""

    terms: tuple[Term, ...]
    design: Matrix
    response: Vector
    sites: Points
    labels: Mapping[str, Vector]
    kernel: str
    bandwidth: float
    regime: str | None
    global_terms: tuple[str, ...]
    matrix: sparse.csr_matrix | None = None
    reach: Reach | None = None

    @cached_property
    def surface(self) -> LocalSurface:
        rows, lag = np.arange(len(self.response)), None
        sample = Sample(
            "",
            False,
            self.response,
            self.design,
            self.terms,
            self.sites,
            rows,
            pd.Index(rows),
            rows,
            labels=self.labels,
        )
        if self.reach is not None:
            lag = Neighbours.from_matrix(self.matrix, standardise=self.reach.neighbours.standardise)
        return fit_gwr(
            sample,
            kernel=self.kernel,
            bandwidth=self.bandwidth,
            spatial_lag=lag,
            regime=self.regime,
            global_terms=self.global_terms,
        ).state["surface"]

    def bands(self, points: Points) -> Columns:
        return self.surface(points)

    def predict(self, rows: Rows) -> Columns:
        regimes = _regimes(rows, self.regime, self.surface.trial.columns.setting.regimes.names)
        own, rho, unreached = self.surface.values(rows.points, rows.design, regimes)
        lag, alone = self.reach.lag(rows.points, self.response) if self.reach else (0.0, False)
        return {"fitted": own + rho * lag, "stray": (unreached > 0) | alone}


@dataclass(frozen=True, eq=False)
class QuantileEngine:
    surface: PatternSurface
    stems: tuple[str, ...]  # of each term's columns
    quantiles: tuple[str, ...]  # their names, the chosen one first

    def bands(self, points: Points) -> Columns:
        return self.surface(points)

    def predict(self, rows: Rows) -> Columns:
        patterns, columns = np.column_stack([np.ones(len(rows.points)), self.surface.basis.at(rows.points)]), {}
        for name in self.quantiles:
            weights = np.column_stack([self.surface.coefficients[f"b_{stem}_{name}"] for stem in self.stems])
            columns[f"fitted_{name}"] = np.sum(dense.product(patterns, weights) * rows.design, axis=1)
        return {"fitted": columns[f"fitted_{self.quantiles[0]}"], **dict(sorted(columns.items()))}


Engine = Union[AdditiveEngine, LagEngine, LocalEngine, QuantileEngine]


def engine_of(result: Result) -> Engine:
    sample, state, options = result.sample, result.state, result.recipe[1]
    if "additive" in state:
        return AdditiveEngine(state["additive"], state["surface"], sample.design.mean(axis=0), state.get("detail"))
    if result.model == "quantile":
        names = [fit.name for fit in sorted(result.fits, key=lambda fit: not fit.chosen)]
        return QuantileEngine(state["surface"], tuple(field_names(sample.names).values()), tuple(names))
    if result.model == "gwr":
        weights = state["surface"].trial.columns.setting.weights
        return LocalEngine(
            *(sample.terms, sample.design, sample.response, sample.coordinates, sample.labels),
            *(options["kernel"], result.statistics["bandwidth"], options["regime"], tuple(options["global_terms"])),
            weights and weights.matrix,
            weights and Reach.of(options["spatial_lag"], weights, sample.coordinates),
        )
    if result.model == "diagnose":
        return LagEngine(result.coefficients["estimate"].to_numpy()[None])
    regimes, neighbours = state["regimes"], state["surface"]
    beta = np.full((len(regimes), len(sample.terms)), np.nan)
    for (term, regime), estimate in zip(regimes.columns, result.coefficients["estimate"]):
        beta[regime, term] = estimate
    if not neighbours.passed_on.any():
        return LagEngine(beta, options["regime"], regimes.names)
    reach = Reach.of(options["neighbours"], neighbours.weights, sample.coordinates)
    return LagEngine(beta, options["regime"], regimes.names, reach, neighbours.passed_on)
