"""Maximum likelihood for the residuals' covariance and for the weight of their tails."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ...arrays import Matrix, Vector, chunks
from ...progress import Progress, open_ended_progress, part
from ...solvers import dense, newton
from .covariance import FARTHEST, ResidualCovariance, with_diagonal
from .local_scale import COUNTS, local_scales
from .student import StudentErrors
from .vecchia import CHUNK_PLACES, ConditioningSets, Vecchia, Whitener

MAX_PLACES = 3000  # whose conditional densities are summed; more hardly improve seven parameters
MIN_CONTRASTS = 10  # with fewer, the variance of one spot cannot be told from the nugget
MIN_DF = 3.0  # of Student's t; with fewer, the likelihood gets many peaks
NORMAL_DF = 100.0  # counts as infinite
START_DF = 5.0
OUTLIER_DF = 10.0  # the most df that a sample with an outlier gets
OUTLIER_P = 1e-3  # the chance of so large an innovation in the whole sample, below which it is an outlier
FENCE = 1.5  # widths of the residuals' middle 90%, beyond its ends: 6.6 standard deviations of normal ones
REWEIGHTINGS = 5  # in the robust regression
TOLERANCES = (0.5, 0.02)  # in the deviance; the regression and the covariance are fitted in turn, once for each

# The search's parameters: the logarithms of absolute variances and of ranges, and then 1 / df.
SHORT, SHORT_RANGE, LONG, LONG_RANGE, SPOT, NUGGET, TAILS = range(7)
MAX_STEPS = np.array([1.5, 1.5, 1.5, 1.5, 2.0, 1.0, 0.15])


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """The estimated distribution of a sample's residuals."""

    vecchia: Vecchia
    covariance: ResidualCovariance
    errors: StudentErrors
    scales: Vector  # of the residuals at each place; see `local_scale`
    whitener: Whitener
    regression_residuals: Vector  # from which the rest was estimated, (n,)

    @property
    def parameter_count(self) -> int:
        """Besides the scale."""
        return (
            4
            + (self.covariance.spot_variance > 0)
            + bool(np.isfinite(self.errors.df))
            + len(COUNTS) * bool(np.ptp(self.scales))
        )


def estimate_residual_model(vecchia: Vecchia, columns: Matrix, response: Vector, progress: Progress) -> ResidualModel:
    """From the residuals of a robust regression of `response` on `columns` (n, p), which stand for the whole mean."""
    check_cancelled = open_ended_progress(part(progress, 0, 0.7), 15)
    beta = _robust_regression(columns, response, START_DF)
    likelihood = ConditionalLikelihood(vecchia, within_fences(response - dense.apply(columns, beta)))

    def evaluate(parameters: Vector) -> _Evaluation:
        check_cancelled()
        return likelihood.at(parameters)

    parameters = likelihood.start
    for round_number, tolerance in enumerate(TOLERANCES):
        whitener = vecchia.whitener(likelihood.covariance(parameters), lambda _: check_cancelled())
        beta = _robust_regression(whitener.matrix @ columns, whitener.matrix @ response, 1 / parameters[TAILS])
        residuals = response - dense.apply(columns, beta)
        likelihood.residuals = within_fences(residuals)
        if round_number:  # by now the covariance is close enough for the innovations to be uncorrelated
            z = whitener.matrix @ likelihood.residuals / np.exp(parameters[NUGGET] / 2)
            likelihood.scales = local_scales(vecchia, z, lambda _: check_cancelled())
        optimum, _ = newton.minimise(evaluate, parameters, likelihood.lower, likelihood.upper, tolerance=tolerance)
        parameters = optimum.parameters
    covariance = likelihood.covariance(parameters)
    df = 1 / parameters[TAILS]
    errors = StudentErrors(float(df if df < 0.99 * NORMAL_DF else np.inf), float(np.exp(parameters[NUGGET] / 2)))
    whitener = vecchia.whitener(covariance, part(progress, 0.7, 1)).scaled(
        likelihood.scales[vecchia.place_of_innovation]
    )
    errors = _allowing_for_outliers(errors, whitener.matrix @ residuals)
    return ResidualModel(vecchia, covariance, errors, likelihood.scales, whitener, residuals)


def within_fences(residuals: Vector) -> Vector:
    """Pulls wild residuals in. One spoils the prediction of all its neighbours, and so would hide the correlation."""
    low, high = np.quantile(residuals, [0.05, 0.95])
    margin = FENCE * (high - low)
    return np.clip(residuals, low - margin, high + margin) if margin else residuals.copy()


def _allowing_for_outliers(errors: StudentErrors, innovations: Vector) -> StudentErrors:
    """Heavier tails, if those that were estimated cannot explain the largest innovation.

    One mistyped price among many hardly changes the estimate of df, and not at all if its place was not sampled.
    """
    expected = len(innovations) * errors.tail_probability(np.abs(innovations).max())
    if errors.df <= OUTLIER_DF or expected >= OUTLIER_P:
        return errors
    return StudentErrors(OUTLIER_DF, errors.scale).rescaled(innovations, len(innovations))


class _Evaluation(NamedTuple):
    """What `newton.minimise` needs."""

    parameters: Vector
    deviance: float
    gradient: Vector
    hessian: Matrix
    max_steps: Vector


class ConditionalLikelihood:
    """Vecchia's likelihood of given `residuals` (n,), from the conditional densities of some of the places."""

    def __init__(self, vecchia: Vecchia, residuals: Vector) -> None:
        self._vecchia = vecchia
        self.residuals = residuals
        self.scales: Vector = np.ones(len(vecchia.points))  # of each place
        count = len(vecchia.points)
        places = vecchia.order[np.linspace(0, count - 1, min(count, MAX_PLACES)).round().astype(int)]
        self._sets = [vecchia.conditioning_sets(places[chunk]) for chunk in chunks(len(places), size=CHUNK_PLACES)]
        self._sampled = len(places)
        self._has_spots = vecchia.contrasts.shape[0] >= MIN_CONTRASTS

        farthest_neighbours = np.concatenate([sets.distances[:, -1].max(axis=1) for sets in self._sets])
        extent = 2 * np.hypot(*(vecchia.points - vecchia.points.mean(axis=0)).T).max()
        spacing = min(float(np.median(farthest_neighbours)), extent)
        variance = residuals.var()
        start = [
            0.2 * variance,
            spacing / 2,
            0.4 * variance,
            min(10 * spacing, extent),
            0.03 * variance,
            0.2 * variance,
        ]
        self.start: Vector = np.append(np.log(start), 1 / START_DF)
        # Wide enough never to bind a term that matters, and narrow enough to keep the matrices well conditioned.
        variances = (np.log(1e-6 * variance), np.log(100 * variance))
        ranges = (np.log(spacing / 1000), np.log(2 * extent))
        nuggets = (np.log(1e-4 * variance), variances[1])
        bounds = [variances, ranges, variances, ranges, variances, nuggets, (1 / NORMAL_DF, 1 / MIN_DF)]
        self.lower, self.upper = np.array(bounds).T
        if not self._has_spots:
            self.lower[SPOT] = self.upper[SPOT] = self.start[SPOT]

    def covariance(self, parameters: Vector) -> ResidualCovariance:
        """Relative to the nugget."""
        values = np.exp(parameters).tolist()
        scales = [(values[SHORT_RANGE], values[SHORT]), (values[LONG_RANGE], values[LONG])]
        (short_range, short), (long_range, long) = sorted(scales)
        nugget = values[NUGGET]
        spot = values[SPOT] * self._has_spots
        return ResidualCovariance(short / nugget, short_range, long / nugget, long_range, spot / nugget)

    def at(self, parameters: Vector) -> _Evaluation:
        """-2 log L and its gradient. The Hessian is half the outer product of the terms' gradients (BHHH)."""
        place_means = self._vecchia.averaging @ self.residuals
        terms = [self._place_terms(parameters, sets, place_means) for sets in self._sets]
        deviance = sum(deviances.sum() for deviances, _ in terms)
        gradients = np.vstack([term_gradients for _, term_gradients in terms])  # (places, parameters)
        # The contrasts are cheap, so all of them count, in proportion to the places that were sampled.
        share = self._sampled / len(self._vecchia.points)
        contrast_deviances, contrast_gradients = self._contrast_terms(parameters)
        return _Evaluation(
            parameters,
            deviance=float(deviance + share * contrast_deviances.sum()),
            gradient=gradients.sum(axis=0) + share * contrast_gradients.sum(axis=0),
            hessian=(dense.gram(gradients) + share * dense.gram(contrast_gradients)) / 2,
            max_steps=MAX_STEPS,
        )

    def _place_terms(self, parameters: Vector, sets: ConditioningSets, place_means: Vector) -> tuple[Vector, Matrix]:
        """Each place's conditional deviance (b,), and its gradient (b, parameters).

        For a set with the covariance K and the residuals r, let c = [-K_nn⁻¹ k; 1] and a = [K_nn⁻¹ r_n; 0], where n
        marks the neighbours. The prediction error is e = c'r with the variance v = c'Kc, so that de = -c' dK a and
        dv = c' dK c. With Student's weight w, the deviance changes by c' dK g, where

            g = (c (1 - w e²/v) - 2 w e a) / v
        """
        values = np.exp(parameters)
        values[SPOT] *= self._has_spots
        absolute = ResidualCovariance(*values[:NUGGET])
        errors = StudentErrors(1 / parameters[TAILS], 1.0)
        short, long = absolute.scales(sets.distances)  # (b, m + 1, m + 1)
        noise = values[NUGGET] / self._vecchia.counts[sets.members]  # (b, m + 1)
        joint = with_diagonal(short + long, absolute.spot_variance + noise)  # K
        r = place_means[sets.members] * sets.present / self.scales[sets.members[:, -1:]]  # (b, m + 1)
        solved = np.linalg.solve(joint[:, :-1, :-1], np.stack([joint[:, :-1, -1], r[:, :-1]], axis=2))
        c = np.column_stack([-solved[:, :, 0], np.ones(len(r))])
        a = np.column_stack([solved[:, :, 1], np.zeros(len(r))])
        e = dense.row_dots(c, r)
        v = dense.row_dots(c, joint[:, -1])
        z = e / np.sqrt(v)
        w = errors.weights(z)
        g = (c * (1 - w * z**2)[:, None] - a * (2 * w * e)[:, None]) / v[:, None]

        def derivative(covariance_change: Matrix) -> Vector:
            return dense.row_dots(c, (covariance_change @ g[:, :, None])[:, :, 0])

        gradients = np.empty((len(r), len(parameters)))
        for variance, log_range, scale in ((SHORT, SHORT_RANGE, short), (LONG, LONG_RANGE, long)):
            gradients[:, variance] = derivative(scale)
            scale *= np.minimum(sets.distances, FARTHEST * values[log_range])
            gradients[:, log_range] = derivative(scale) / values[log_range]
        gradients[:, SPOT] = absolute.spot_variance * dense.row_dots(c, g)
        gradients[:, NUGGET] = dense.row_dots(c, g * noise)
        gradients[:, TAILS] = _gradients_in_tails(errors, z)
        return np.log(v) + errors.deviances(z), gradients

    def _contrast_terms(self, parameters: Vector) -> tuple[Vector, Matrix]:
        """The same for the contrasts between sales on one spot, whose variance is the nugget."""
        errors = StudentErrors(1 / parameters[TAILS], 1.0)
        scales = self.scales[self._vecchia.place_of_innovation[len(self.scales) :]]
        z = self._vecchia.contrasts @ self.residuals / (scales * np.exp(parameters[NUGGET] / 2))
        gradients = np.zeros((len(z), len(parameters)))
        gradients[:, NUGGET] = 1 - errors.weights(z) * z**2
        gradients[:, TAILS] = _gradients_in_tails(errors, z)
        return parameters[NUGGET] + errors.deviances(z), gradients


def _gradients_in_tails(errors: StudentErrors, z: Vector) -> Vector:
    """Of each deviance, in 1 / df."""
    df = errors.df
    constant = 1 / df + special.digamma(df / 2) - special.digamma((df + 1) / 2)
    in_df = constant + np.log1p(z**2 / df) - errors.weights(z) * z**2 / df
    return -(df**2) * in_df


def _regress(columns: Matrix, response: Vector) -> Vector:
    """Least squares by the normal equations. Columns may follow from each other."""
    gram = dense.gram(columns)
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    moments = dense.apply(columns.T, response) / lengths
    return linalg.lstsq(gram / np.outer(lengths, lengths), moments, cond=1e-10)[0] / lengths


def _robust_regression(columns: Matrix, response: Vector, df: float) -> Vector:
    """With Student's t errors, by iteratively reweighted least squares."""
    beta = _regress(columns, response)
    for _ in range(REWEIGHTINGS):
        residuals = response - dense.apply(columns, beta)
        errors = StudentErrors(df, float(residuals.std())).rescaled(residuals, len(residuals))
        roots = np.sqrt(errors.weights(residuals))
        beta = _regress(columns * roots[:, None], response * roots)
    return beta
