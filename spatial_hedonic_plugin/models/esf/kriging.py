"""Local kriging of the residuals, for the fine detail that a few hundred eigenvectors miss (the column `detail`).

It is simple kriging on the nearest sales. In units of the nugget (the variance of a sale's own noise), the covariance
of two residuals is

    C(d, q) = spatial_sill exp(-d / spatial_range)
            + similar_sill exp(-d / similar_range - q / attribute_range)
            + same_place_sill [d = 0]

d is the distance between the sales, and q the squared distance between their scaled predictors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import cKDTree

from ...arrays import Indices, Matrix, Points, Vector, chunks
from ...data.sample import Sample
from ...language import tr
from ...parallel import parallel_map
from ...progress import Progress, open_ended_progress, part, silent
from ...stored import stored
from ..result import Legend, Result, accuracy, fitted_columns
from .engine import additive_engine

NEIGHBOURS = 24
TUNING_ROWS = 2000  # the sales whose leave-one-out predictions choose the covariance's parameters
CHUNK_ROWS = 256  # kriging systems solved in one call
TASK_ROWS = 8 * CHUNK_ROWS  # given to one thread at a time
SAME_PLACE = 1e-3  # metres: a shorter distance counts as 0
MIN_EXPONENT = -30  # exp(-30) is 1e-13, so the floor changes nothing but prevents underflow
MIN_VARIANCE = 0.5  # a guard: in exact arithmetic the kriging variance is at least the nugget, 1
INDICATOR_SCALE = 2.0  # for a category's 0/1 columns: 1 / the standard deviation of one that is 1 in half the rows
# The search for each parameter's logarithm stays this far below and above its start: from 1/400 to 90 times the start.
SEARCH_BELOW = 6
SEARCH_ABOVE = 4.5
SEARCH_OPTIONS = {"eps": 1e-5, "ftol": 1e-4, "maxiter": 15}  # of L-BFGS-B, with a gradient by finite differences
HALFWAY_EVALUATIONS = 40  # after this many, the progress bar of the search stands at one half
LEGEND = Legend(tr("Effect of the nearest other sales"))


class CovarianceParameters(NamedTuple):
    """The parameters of C(d, q), in the order in which a model file holds their logarithms."""

    spatial_sill: float
    spatial_range: float
    similar_sill: float
    similar_range: float
    attribute_range: float
    same_place_sill: float


@dataclass(frozen=True, eq=False)
class _Neighbourhoods:
    """b targets with m nearest sales each. In each matrix the sales come first, and the target is last."""

    distances: Matrix  # d, (b, m + 1, m + 1)
    dissimilarities: Matrix  # q, (b, m + 1, m + 1)
    residuals: Matrix  # r, (b, m)

    def predict(self, log_parameters: Vector) -> tuple[Vector, Vector]:
        """The kriged residual of each target, and the kriging variance in units of the nugget.

        With K the covariance among the sales and c that of the sales with the target, the weights are w = K⁻¹c. The
        prediction is w'r, and its variance is the target's own variance minus w'c.
        """
        theta = CovarianceParameters._make(np.exp(log_parameters))
        covariance = theta.spatial_sill * np.exp(self.distances / -theta.spatial_range)
        exponent = self.distances / -theta.similar_range - self.dissimilarities / theta.attribute_range
        covariance += theta.similar_sill * np.exp(np.maximum(exponent, MIN_EXPONENT))
        covariance += theta.same_place_sill * (self.distances == 0)
        covariance += np.eye(covariance.shape[1])  # the nugget

        among_sales = covariance[:, :-1, :-1]  # K, (b, m, m)
        with_target = covariance[:, :-1, -1]  # c, (b, m)
        weights = np.linalg.solve(among_sales, with_target[:, :, None])[:, :, 0]  # (b, m)
        predictions = np.sum(weights * self.residuals, axis=1)
        variances = covariance[:, -1, -1] - np.sum(weights * with_target, axis=1)
        return predictions, np.maximum(variances, MIN_VARIANCE)


@stored("detail", "sites", "design", "residuals", "scales", logs="log_parameters")
@dataclass(frozen=True, eq=False)
class ResidualKriging:
    """The sales with their residuals, from which the residual of any property is predicted."""

    sites: Points  # (n, 2)
    design: Matrix  # (n, terms)
    residuals: Vector  # (n,)
    scales: Vector  # (terms,): q = |scales × (x_i - x_j)|²
    log_parameters: Vector  # the logarithms of `CovarianceParameters`

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.sites)

    def _nearest_sales(self, points: Points, leave_out: Indices | None) -> Indices:
        """The positions of each point's m nearest sales, with shape (b, m)."""
        m = min(NEIGHBOURS, len(self.sites) - 1)
        if leave_out is None:
            return self._tree.query(points, m)[1].reshape(len(points), -1)
        nearest = self._tree.query(points, m + 1)[1].reshape(len(points), -1)
        kept = nearest != leave_out[:, None]
        # Where many sales share one point, a sale may be missing from its own list. The last one is dropped instead.
        kept[kept.all(axis=1), -1] = False
        return nearest[kept].reshape(len(points), m)

    def _neighbourhoods(self, points: Points, design: Matrix, leave_out: Indices | None) -> _Neighbourhoods:
        nearest = self._nearest_sales(points, leave_out)

        offsets = _append_target(self.sites[nearest] - points[:, None])  # (b, m + 1, 2)
        x, y = np.moveaxis(offsets, 2, 0)
        distances = np.sqrt(np.square(x[:, :, None] - x[:, None]) + np.square(y[:, :, None] - y[:, None]))

        # q_ij = |a_i - a_j|² = a_i'a_i + a_j'a_j - 2 a_i'a_j
        attributes = _append_target((self.design[nearest] - design[:, None]) * self.scales)  # a, (b, m + 1, terms)
        products = attributes @ attributes.transpose(0, 2, 1)  # (b, m + 1, m + 1)
        squares = np.diagonal(products, axis1=1, axis2=2)  # (b, m + 1)
        dissimilarities = np.maximum(squares[:, :, None] + squares[:, None] - 2 * products, 0)
        return _Neighbourhoods(distances * (distances > SAME_PLACE), dissimilarities, self.residuals[nearest])

    def at(
        self, points: Points, design: Matrix, leave_out: Indices | None = None, progress: Progress = silent
    ) -> Matrix:
        """Two rows: the kriged residual of each property, and its standard deviation relative to the nugget's.

        `leave_out` gives, for each property, the position of one sale that must not be used: its own.
        """
        moments = np.empty((2, len(points)))  # predictions, variances

        def krige(task: slice, task_progress: Progress) -> None:
            task_rows = np.arange(task.start, task.stop)
            for chunk in chunks(len(task_rows), task_progress, CHUNK_ROWS):
                rows = task_rows[chunk]
                left_out = None if leave_out is None else leave_out[rows]
                neighbourhoods = self._neighbourhoods(points[rows], design[rows], left_out)
                moments[:, rows] = neighbourhoods.predict(self.log_parameters)

        parallel_map(krige, list(chunks(len(points), size=TASK_ROWS)), progress=progress)
        predictions, variances = moments
        return np.array([predictions, np.sqrt(variances)])

    def tuned(self, seed: int, progress: Progress) -> ResidualKriging:
        """A copy with the parameters that leave-one-out cross-validation chooses, on a random sample of the sales.

        The criterion is the normal log score, with the nugget profiled out. For errors e and kriging variances v it is
        log mean(e² / v) + mean(log v).
        """
        rows = np.random.default_rng(seed).permutation(len(self.sites))[:TUNING_ROWS]
        neighbourhoods = self._neighbourhoods(self.sites[rows], self.design[rows], leave_out=rows)
        check_cancelled = open_ended_progress(progress, HALFWAY_EVALUATIONS)

        def log_score(log_parameters: Vector) -> float:
            check_cancelled()
            predictions, variances = neighbourhoods.predict(log_parameters)
            nugget = np.mean((self.residuals[rows] - predictions) ** 2 / variances)
            return float(np.log(nugget) + np.log(variances).mean())

        radii = neighbourhoods.distances[:, -1, :-1].max(axis=1)  # from each target to its farthest neighbour
        radius = float(np.median(radii[radii > 0])) if radii.any() else 1.0
        first_guess = CovarianceParameters(
            spatial_sill=0.5,
            spatial_range=radius / 2,
            similar_sill=0.5,
            similar_range=radius,
            attribute_range=1.0,
            same_place_sill=0.3,
        )
        start = np.log(first_guess)
        bounds = [(value - SEARCH_BELOW, value + SEARCH_ABOVE) for value in start]
        optimum = optimize.minimize(log_score, start, method="L-BFGS-B", bounds=bounds, options=dict(SEARCH_OPTIONS))
        return replace(self, log_parameters=optimum.x)


def _append_target(offsets: Matrix) -> Matrix:
    """Appends the target's offset from itself, which is 0, to those of its neighbours: (b, m, c) to (b, m + 1, c)."""
    return np.concatenate([offsets, np.zeros((len(offsets), 1, offsets.shape[2]))], axis=1)


def _attribute_scales(sample: Sample) -> Vector:
    """The scales that make q a mean, over the fields, of squared standardised differences. The intercept's is 0."""
    predictors = sample.terms[1:]
    is_number = np.array([term.kind != "level" for term in predictors], dtype=bool)
    scales = np.where(is_number, 1 / sample.design[:, 1:].std(axis=0), INDICATOR_SCALE)
    n_fields = max(len({term.field for term in predictors}), 1)
    return np.append(0, scales) / np.sqrt(n_fields)


def with_residual_kriging(result: Result, seed: int, progress: Progress) -> Result:
    """Adds the column `detail` to a result, and to its fitted values.

    A row's own residual is left out of its `detail`. Otherwise the new residuals would be too small.
    """
    sample = result.sample
    order = sample.own_order  # so that the order of the input's rows does not matter
    untuned = ResidualKriging(
        sites=sample.coordinates[order],
        design=sample.design[order],
        residuals=result.values["residual"][order],
        scales=_attribute_scales(sample),
        log_parameters=np.zeros(len(CovarianceParameters._fields)),
    )
    kriging = untuned.tuned(seed, part(progress, 0, 0.7))
    detail, relative_sd = kriging.at(
        sample.coordinates, sample.design, leave_out=np.argsort(order), progress=part(progress, 0.7, 1)
    )
    columns = {**fitted_columns(sample, result.values["fitted"] + detail), "detail": detail}
    statistics = {f"{key}_without_detail": result.statistics[key] for key in ("rmse", "r_squared")}
    statistics.update(accuracy(sample, float(np.sum(columns["residual"] ** 2))))
    return replace(
        result,
        fits=tuple(
            replace(fit, statistics={**fit.statistics, **statistics}) if fit.chosen else fit for fit in result.fits
        ),
        values={**result.values, **columns},
        legends={**result.legends, "detail": LEGEND},
        engine=replace(additive_engine(result), detail=kriging),
        relative_sd=relative_sd,
    )
