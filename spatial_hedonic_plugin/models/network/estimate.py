"""One candidate model, refitted by REML at its ranges, with standard errors that allow for estimating the ranges."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ...arrays import Indices, Matrix, Vector
from ...progress import Progress
from ...solvers import dense
from ...solvers.mixed_model import Likelihood
from ...solvers.variance_components import estimated_variances
from ...solvers.variance_search import Evaluation, FixedDesign, Objective
from ..esf.posterior import Posterior
from ..esf.random_effects import check_residual_df
from ..residuals.fitted import FittedResiduals
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .candidates import CandidateModels, Search, model_name
from .catchment import decay
from .nearby import near_distance

MIN_STATIONS = 4  # that serve sites, for the variance of the stations to get the boundary-avoiding prior
MIN_START = 0.3  # of the variance parameter t under that prior, whose penalty is infinite at t = 0
MAX_FACTORS = 100  # the rank of the approximation to the covariance of the stations' errors


class Estimate:
    """The REML fit of one model at the ranges of a `search`. The ML fit at the same ranges gives AIC and BIC.

    `smoothed` names the networks whose ranges were fixed at values smoothed over the years. Those came from the data,
    so they count as parameters. `kriged` is as in `FittedResiduals`.

    The error in the r estimated log ranges is written as r independent standard normal variables. A "sensitivity" has
    one column for each: the change in some quantities when that variable is 1. By the delta method, a sensitivity F
    adds F F' to the covariance of those quantities.
    """

    def __init__(
        self,
        candidates: CandidateModels,
        search: Search,
        smoothed: Collection[str],
        progress: Progress,
        *,
        kriged: bool = True,
    ) -> None:
        self.candidates = candidates
        self.search = search
        self.smoothed = smoothed
        self.networks = dict(zip(search.subset, search.design.networks))
        self.ranges = {
            name: candidates.ranges_of(search.subset).get(name, float(np.exp(log_range)))
            for name, log_range in zip(search.subset, search.log_ranges)
        }
        self._objective, self._reml = self._refit(progress, restricted=True)
        self._ml = self._refit(progress, restricted=False)[1] if search.objective.restricted else search.optimum
        check_residual_df(self._ml, self._reml)
        self.likelihood = self._reml.likelihood
        self.kriged = kriged
        self.residuals = None if search.robust is None else FittedResiduals(search.robust, self.likelihood, kriged)
        self.converged = search.optimum.converged and self._reml.converged and self._ml.converged
        if search.robust:
            self.converged &= search.robust.converged
        self.parameter_covariance, self.effect_sensitivity, self.log_range_sensitivity = self._delta_method()

    def _refit(self, progress: Progress, *, restricted: bool) -> tuple[Objective, Evaluation]:
        """Estimates the variances again, with the ranges fixed."""
        search = self.search
        design = FixedDesign(search.optimum.likelihood.products)
        objective = Objective(
            search.design.blocks, design, restricted=restricted, check_cancelled=lambda: progress(0.0)
        )
        return objective, objective.minimise(search.optimum.parameters[: objective.variance_count])

    def _delta_method(self) -> tuple[Matrix, Matrix, Matrix]:
        """The covariance of all parameters, and the sensitivities of `effects` and of the log ranges."""
        objective = self.search.objective
        positions = list(self.search.range_positions.values())
        if not positions:
            return np.zeros((0, 0)), np.zeros((len(self.effects), 0)), np.zeros((len(self.networks), 0))
        covariance, jacobian = objective.covariance_and_jacobian(self.search.optimum, _effects)
        interior = [position for position in positions if covariance[position, position] > 0]  # not on a bound
        # If the log ranges have the covariance L L', the parameters' covariance with L⁻¹ log R is their sensitivity.
        root = np.linalg.cholesky(covariance[np.ix_(interior, interior)])
        sensitivity = np.linalg.solve(root, covariance[interior]).T  # (parameters, r)
        return covariance, jacobian @ sensitivity, sensitivity[objective.variance_count :]

    @cached_property
    def boundary_avoiding(self) -> Evaluation:
        """The REML fit with a boundary-avoiding prior (Chung et al. 2013) on the variance of each network's n*.

        The stations' standard errors come from this fit. That variance is often estimated as zero when it is not, and
        standard errors that take it as zero are far too small.
        """
        positions = [
            self._objective.pieces[network.station_block].parameters.start
            for network in self.networks.values()
            if len(np.unique(network.catchment.station)) >= MIN_STATIONS
        ]
        start = self._reml.parameters.copy()
        start[positions] = np.maximum(start[positions], MIN_START)
        objective = Objective(
            self.search.design.blocks, self._objective.design, restricted=True, boundary_avoiding=positions
        )
        return objective.minimise(start)

    def _variances(self, block: int, optimum: Evaluation) -> tuple[Vector, float]:
        """The prior variance of each coefficient of a block, and the block's α."""
        component = self._objective.pieces[block]
        parameters = optimum.parameters[component.parameters]
        return estimated_variances(component.block, parameters, optimum.likelihood.error_variance)

    def sd_and_alpha(self, block: int, n_stations: int, optimum: Evaluation) -> tuple[float, float]:
        """The standard deviation of a block's effect at a typical station, and the block's α."""
        variances, alpha = self._variances(block, optimum)
        return float(np.sqrt(variances.sum() / n_stations)), alpha

    @cached_property
    def error_factors(self) -> dict[str, Matrix]:
        """A low-rank factor F of the prediction error covariance F F', split by network.

        A network has a row for each station's effect, then for each eigenvector's coefficient, and last for its mean.
        """
        likelihood = self.boundary_avoiding.likelihood
        identity = np.eye(len(likelihood.coefficients))
        weights = []  # for each network, how the errors of its rows depend on those of the coefficients
        for network in self.networks.values():
            stations = network.full_loadings(len(identity))
            if network.absorbed:  # as in `Likelihood.variance_with_groups`
                stations -= likelihood.absorption.regression[:, :-1]
            weights.append(np.vstack([stations, identity[network.shared_columns]]))
        ends = np.cumsum([len(rows) for rows in weights])
        factors = _factors(np.vstack(weights), likelihood.covariance, exact=ends - 1)
        return dict(zip(self.networks, np.split(factors, ends[:-1])))

    @property
    def effects(self) -> Vector:
        """The solver's coefficients, then its group effects."""
        return _effects(self.likelihood)

    @cached_property
    def posterior(self) -> Posterior:
        """The estimates and covariance of all terms but the networks."""
        structure = self.candidates.structure
        predictors = self.search.design.predictor_columns
        columns = np.append(np.arange(structure.dense_count), predictors)
        from_ranges = self.effect_sensitivity[columns] @ self.effect_sensitivity[columns].T
        covariance = self.likelihood.covariance[np.ix_(columns, columns)] + from_ranges
        posterior = Posterior(structure, self.effects[: structure.dense_count], self.effects[predictors], covariance)
        return self.residuals.with_fine_scale(posterior) if self.residuals else posterior

    def mean_z(self, name: str) -> float:
        return self.networks[name].mean_z(self.likelihood)

    @cached_property
    def fit(self) -> Fit:
        details = {name: self._network_details(name) for name in self.networks}
        coefficients = {name: coefficient_row(*estimate) for name, estimate in self._fixed_effects.items()}
        return Fit(model_name(self.search.subset), coefficients, self._statistics(), details={"networks": details})

    @cached_property
    def _fixed_effects(self) -> dict[str, tuple[float, float, float]]:
        """The estimate, standard error and degrees of freedom of each predictor, and then of each network's mean.

        Intervals use Satterthwaite's degrees of freedom, since the variance of a mean over few stations is uncertain.
        """
        sample = self.candidates.sample
        predictors = self.search.design.predictor_columns
        columns = np.append(predictors, [network.columns[-1] for network in self.networks.values()]).astype(int)
        to_terms = np.eye(len(columns))  # undoes the orthonormalisation of the predictors
        to_terms[: len(predictors), : len(predictors)] = self.candidates.structure.linear.to_terms

        def variances_at_known_ranges(likelihood: Likelihood) -> Vector:
            return np.diag(to_terms @ likelihood.covariance[np.ix_(columns, columns)] @ to_terms.T)

        from_ranges = np.square(to_terms @ self.effect_sensitivity[columns]).sum(axis=1)
        variances = variances_at_known_ranges(self.likelihood) + from_ranges

        # Satterthwaite: 1 / df = Var(v) / (2 v²) for an estimated variance v. By the delta method, the variance
        # parameters give Var(v_i) = J_i C J_i'. The residual variance adds 1 / (n - k) to 1 / df.
        covariance, jacobian = self._objective.covariance_and_jacobian(self._reml, variances_at_known_ranges)
        variance_of_variances = np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)  # (k,)
        inverse_df = variance_of_variances / (2 * variances**2) + 1 / (len(sample) - len(columns))
        dfs = np.maximum(1 / inverse_df, 1)

        estimates = np.append(self.posterior.additive.beta, self.effects[columns[len(predictors) :]])
        names = [*sample.names, *(f"network[{name}]" for name in self.networks)]
        return dict(zip(names, zip(estimates, np.sqrt(variances), dfs)))

    def _statistics(self) -> dict[str, float]:
        sample = self.candidates.sample
        structure = self.candidates.structure
        n_ranges = len(self.search.range_positions) + len(self.smoothed)
        n_parameters = self.likelihood.products.fixed + self._objective.variance_count + n_ranges + 1  # 1 for σ²
        statistics = {
            **information_criteria(-self._ml.deviance / 2, n_parameters, len(sample)),
            "restricted_log_likelihood": -(self.likelihood.deviance + structure.linear.log_determinant) / 2,
            **accuracy(sample, self.likelihood.residual_squares),
            "sigma": float(np.sqrt(self.likelihood.error_variance)),
            "spatial_df": self._spatial_df(),
            "eigenvectors": len(structure.basis),
            "kernel_range": structure.basis.kernel_range,
        }
        for block, part in enumerate(structure.parts):
            variances, alpha = self._variances(block, self._reml)
            statistics.update(structure.spreads(part, variances, alpha))
        for name, network in self.networks.items():
            statistics[f"range[{name}]"] = self.ranges[name]
            if network.dependence_block is not None:
                sd, alpha = self.sd_and_alpha(network.dependence_block, network.n_stations, self._reml)
                statistics[f"dependence_sd[{name}]"] = sd
                statistics[f"dependence_alpha[{name}]"] = alpha
            sd, _ = self.sd_and_alpha(network.station_block, network.n_stations, self._reml)
            statistics[f"station_sd[{name}]"] = sd
        return self.residuals.statistics(statistics) if self.residuals else statistics

    def _spatial_df(self) -> float:
        """The effective number of parameters of the spatial effect and the stations' random effects."""
        likelihood = self.likelihood
        structure = self.candidates.structure
        products = likelihood.products
        all_random = products.rows - likelihood.residual_squares / likelihood.error_variance - products.fixed
        return float(all_random - likelihood.effective_df[len(structure.basis) : structure.dense_count].sum())

    def _network_details(self, name: str) -> dict[str, Any]:
        catchment = self.networks[name].catchment
        network = catchment.network
        scales = network.scale[np.unique(catchment.station)]  # of the stations that serve a site
        median_scale = float(np.median(scales))
        distance = near_distance(catchment.station, catchment.scaled_distance * network.scale[catchment.station])
        fixed_source = "smoothed" if name in self.smoothed else "given"
        near_typical = self._mean_effect_at(name, distance / median_scale)
        changes = np.array([near_typical["estimate"], self.effects[self.networks[name].columns[-1]]])
        near_change, change_at_station = np.abs(np.expm1(changes) if self.candidates.sample.log_target else changes)
        return {
            "stations": len(network),
            "largest_station": network.ids[int(network.scale.argmax())],
            "median_scale": median_scale,
            "largest_has_sites": bool(scales.max() == 1),
            "fades": bool(self.ranges[name] < catchment.fading_limit),
            "range_source": "estimated" if name in self.search.range_positions else fixed_source,
            "near_distance": distance,
            "near_typical": near_typical,
            "extrapolated": bool(near_change < change_at_station / 2),
            "near_largest": self._mean_effect_at(name, distance),
            **({"mean_z": self.mean_z(name)} if self.residuals else {}),
        }

    def _mean_effect_at(self, name: str, scaled_distance: float) -> dict[str, float]:
        """The row of a coefficient table for b w, where w = exp(-d / (R A)) and `scaled_distance` is d / A."""
        column = self.networks[name].columns[-1]
        mean = self.effects[column]
        exponent = scaled_distance / self.ranges[name]
        # The delta method, with ∂w / ∂ log R = w d / (R A). The factor w is applied below.
        range_sensitivity = self.log_range_sensitivity[self.search.subset.index(name)]
        sensitivity = self.effect_sensitivity[column] + mean * exponent * range_sensitivity
        std_error = np.sqrt(self.likelihood.covariance[column, column] + sensitivity @ sensitivity)
        weight = float(decay(np.array(exponent)))
        _, _, df = self._fixed_effects[f"network[{name}]"]
        return coefficient_row(weight * mean, weight * std_error, df)


def _factors(weights: Matrix, covariance: Matrix, exact: Indices) -> Matrix:
    """A randomised Nyström approximation F F' of V = weights @ covariance @ weights.T.

    F = V Q (Q'V Q)^-½, where Q spans about the leading eigenvectors of V. F F' never exceeds V, and equals it in the
    rows `exact`.
    """

    def times_v(columns: Matrix) -> Matrix:
        return dense.product(weights, dense.product(covariance, dense.product(weights.T, columns)))

    size = len(weights)
    probes = np.random.default_rng(0).normal(size=(size, min(size, MAX_FACTORS)))
    probes = times_v(times_v(probes))  # two power iterations
    probes[:, : len(exact)] = np.arange(size)[:, None] == exact  # unit vectors
    q = linalg.qr(probes, mode="economic")[0]  # (size, rank)
    v_q = times_v(q)
    eigenvalues, eigenvectors = np.linalg.eigh(dense.product(q.T, v_q))
    kept = eigenvalues > 1e-12 * eigenvalues[-1]  # the others are rounding error
    return dense.product(v_q, eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))


def _effects(likelihood: Likelihood) -> Vector:
    return np.append(likelihood.coefficients, likelihood.group_effects)
