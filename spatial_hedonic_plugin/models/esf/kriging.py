"""The fine detail that a few hundred eigenvectors miss: what the nearest sales' residuals say of a property.

It is kriging on the nearest sales. Two residuals are alike by how near the sales are, more so if the properties are
alike too, and more so again on one spot.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ...arrays import Indices, Matrix, Points, Vector, chunks
from ...language import tr
from ...parallel import parallel_map
from ...progress import Progress, open_ended_progress, part, silent
from ...stored import stored
from ..result import Legend, Result, accuracy, fitted_columns
from .engine import additive_engine

NEIGHBOURS = 24
TUNING_ROWS = 2000
CHUNK_ROWS = 256
LEGEND = Legend(tr("Effect of the nearest other sales"))


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """Each place is the last row and column of its matrices, after its nearest sales."""

    distances: Matrix
    differences: Matrix  # between properties, as the mean square over the predictors
    residuals: Matrix

    def predict(self, logs: Vector) -> tuple[Vector, Vector]:
        """The expected residual, and its variance in units of a sale's own noise."""
        near, near_range, alike, alike_range, tolerance, spot = np.exp(logs)
        covariance = near * np.exp(self.distances / -near_range)
        covariance += alike * np.exp(np.maximum(self.distances / -alike_range - self.differences / tolerance, -30))
        covariance += spot * (self.distances == 0)
        covariance += np.eye(covariance.shape[1])
        weights = np.linalg.solve(covariance[:, :-1, :-1], covariance[:, :-1, -1:])[:, :, 0]
        variances = covariance[:, -1, -1] - np.sum(weights * covariance[:, :-1, -1], axis=1)
        return np.sum(weights * self.residuals, axis=1), np.maximum(variances, 0.5)


@stored("detail", "sites", "design", "residuals", "scales", "logs")
@dataclass(frozen=True, eq=False)
class ResidualKriging:
    sites: Points
    design: Matrix
    residuals: Vector
    scales: Vector  # by which a difference in each column of the design counts
    logs: Vector  # of the covariance's six parameters

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.sites)

    def _around(self, points: Points, design: Matrix, own: Indices | None) -> _Neighbourhoods:
        count = min(NEIGHBOURS, len(self.sites) - 1)
        nearest = self._tree.query(points, count + (own is not None))[1].reshape(len(points), -1)
        if own is not None:
            others = nearest != own[:, None]
            others[others.all(axis=1), -1] = False  # on a crowded spot, a sale need not be in its own list
            nearest = nearest[others].reshape(len(points), count)
        offsets = np.concatenate([self.sites[nearest] - points[:, None], np.zeros((len(points), 1, 2))], axis=1)
        gaps = (self.design[nearest] - design[:, None]) * self.scales
        gaps = np.concatenate([gaps, np.zeros((len(points), 1, len(self.scales)))], axis=1)
        x, y = np.moveaxis(offsets, 2, 0)
        products = gaps @ gaps.transpose(0, 2, 1)
        squares = np.einsum("bii->bi", products)
        differences = np.maximum(squares[:, :, None] + squares[:, None] - 2 * products, 0)
        distances = np.sqrt(np.square(x[:, :, None] - x[:, None]) + np.square(y[:, :, None] - y[:, None]))
        return _Neighbourhoods(distances * (distances > 1e-3), differences, self.residuals[nearest])

    def at(self, points: Points, design: Matrix, own: Indices | None = None, progress: Progress = silent) -> Matrix:
        """The expected residual of each property, and its relative standard deviation. `own` sales are left out."""
        found = np.empty((2, len(points)))

        def fill(block: slice, watch: Progress) -> None:
            places = np.arange(block.start, block.stop)
            for rows in (places[chunk] for chunk in chunks(len(places), watch, CHUNK_ROWS)):
                around = self._around(points[rows], design[rows], None if own is None else own[rows])
                found[:, rows] = around.predict(self.logs)

        parallel_map(fill, list(chunks(len(points), size=8 * CHUNK_ROWS)), progress=progress)
        return np.array([found[0], np.sqrt(found[1])])

    def tuned(self, seed: int, progress: Progress) -> ResidualKriging:
        """With the parameters that best predict each of some sales from the others, by the normal log score."""
        rows = np.random.default_rng(seed).permutation(len(self.sites))[:TUNING_ROWS]
        around, check_cancelled = (
            self._around(self.sites[rows], self.design[rows], rows),
            open_ended_progress(progress, 40),
        )
        reach = around.distances[:, -1, :-1].max(axis=1)
        usual = float(np.median(reach[reach > 0])) if reach.any() else 1.0

        def score(logs: Vector) -> float:
            check_cancelled()
            expected, variances = around.predict(logs)
            return float(np.log(np.mean((self.residuals[rows] - expected) ** 2 / variances)) + np.log(variances).mean())

        start = np.log([0.5, usual / 2, 0.5, usual, 1.0, 0.3])
        bounds = [(value - 6, value + 4.5) for value in start]
        options = {"eps": 1e-5, "ftol": 1e-4, "maxiter": 15}
        return replace(self, logs=optimize.minimize(score, start, method="L-BFGS-B", bounds=bounds, options=options).x)


def with_residual_kriging(result: Result, seed: int, progress: Progress) -> Result:
    """Adds the column `detail`. A row's own price takes no part in it, so the residuals stay honest."""
    sample, residuals = result.sample, result.values["residual"]
    order = sample.own_order
    numbers = np.array([term.kind != "level" for term in sample.terms[1:]], dtype=bool)
    fields = max(len({term.field for term in sample.terms[1:]}), 1)
    scales = np.append(0, np.where(numbers, 1 / sample.design[:, 1:].std(axis=0), 2.0)) / np.sqrt(fields)
    detail = ResidualKriging(sample.coordinates[order], sample.design[order], residuals[order], scales, np.zeros(6))
    detail = detail.tuned(seed, part(progress, 0, 0.7))
    added, spreads = detail.at(sample.coordinates, sample.design, np.argsort(order), part(progress, 0.7, 1))
    columns = {**fitted_columns(sample, result.values["fitted"] + added), "detail": added}
    measured = {f"{key}_without_detail": result.statistics[key] for key in ("rmse", "r_squared")}
    measured.update(accuracy(sample, float(np.sum(columns["residual"] ** 2))))
    return replace(
        result,
        fits=tuple(
            replace(fit, statistics={**fit.statistics, **measured}) if fit.chosen else fit for fit in result.fits
        ),
        values={**result.values, **columns},
        legends={**result.legends, "detail": LEGEND},
        engine=replace(additive_engine(result), detail=detail),
        relative_sd=spreads,
    )
