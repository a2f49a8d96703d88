"""One model of the ladder, refitted by REML at its ranges, with errors that allow for those being estimated."""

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
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .candidates import CandidateModels, Search, model_name
from .design import NetworkColumns

MIN_STATIONS = 4  # with sites, for their variance to be lifted off zero
MAX_FACTORS = 100  # that describe how the stations' errors go together


class Estimate:
    """`smoothed` names the networks whose fixed ranges came from the data all the same."""

    def __init__(self, ladder: CandidateModels, search: Search, smoothed: Collection[str], progress: Progress) -> None:
        self.ladder, self.search, self.smoothed = ladder, search, smoothed
        self.tiers = dict(zip(search.rung, search.design.tiers))
        self.ranges = {
            name: ladder.given[search.rung].get(name, float(np.exp(log_range)))
            for name, log_range in zip(search.rung, search.log_ranges)
        }
        self._objective, self._restricted = self._refit(True, progress)
        self._full = self._refit(False, progress)[1] if search.objective.restricted else search.optimum
        check_residual_df(self._full, self._restricted)
        self.likelihood = self._restricted.likelihood
        self.converged = search.optimum.converged and self._restricted.converged and self._full.converged
        self.parameter_covariance, self.shifts, self.range_shifts = self._range_uncertainty()

    def _refit(self, restricted: bool, progress: Progress) -> tuple[Objective, Evaluation]:
        search = self.search
        design = FixedDesign(search.optimum.likelihood.products)
        objective = Objective(
            search.design.blocks, design, restricted=restricted, check_cancelled=lambda: progress(0.0)
        )
        return objective, objective.minimise(search.optimum.parameters[: objective.variance_count])

    def _range_uncertainty(self) -> tuple[Matrix, Matrix, Matrix]:
        """The delta method, as independent shifts of one standard error, one column for each searched range.

        Gives the covariance of all parameters, the shifts of `effects`, and those of the ranges' logarithms.
        """
        objective, searched = self.search.objective, list(self.search.searched.values())
        if not searched:
            return np.zeros((0, 0)), np.zeros((len(self.effects), 0)), np.zeros((len(self.tiers), 0))
        covariance, slopes = objective.sensitivity(self.search.optimum, _effects)
        inside = [position for position in searched if covariance[position, position] > 0]
        root = np.linalg.cholesky(covariance[np.ix_(inside, inside)])
        moves = np.linalg.solve(root, covariance[inside]).T
        return covariance, slopes @ moves, moves[objective.variance_count :]

    @cached_property
    def cautious(self) -> Evaluation:
        """The model with no station variance at zero, under which the stations' errors are judged.

        That variance is often estimated as zero when it is not, and errors that trust it are far too small.
        """
        lifted = [
            self._objective.pieces[tier.station_block][1].start
            for tier in self.tiers.values()
            if len(np.unique(tier.catchment.station)) >= MIN_STATIONS
        ]
        start = self._restricted.parameters.copy()
        start[lifted] = np.maximum(start[lifted], 0.3)
        objective = Objective(self.search.design.blocks, self._objective.design, restricted=True, lifted=lifted)
        return objective.minimise(start)

    def cautious_variances(self, position: int) -> Vector:
        """Of each coefficient of a block, before the data."""
        block, own, _ = self._objective.pieces[position]
        return estimated_variances(block, self.cautious.parameters[own], self.cautious.likelihood.error_variance)[0]

    @cached_property
    def factors(self) -> dict[str, Matrix]:
        """For each network, how the errors of its stations' effects, patterns and mean load on shared factors."""
        likelihood, rows = self.cautious.likelihood, []
        products, identity = likelihood.products, np.eye(len(likelihood.coefficients))
        for tier in self.tiers.values():
            stations = np.zeros((len(tier.loadings), len(identity)))
            stations[:, tier.columns] = tier.loadings
            if tier.absorbed:
                prior = self.cautious_variances(tier.station_block) / likelihood.error_variance
                stations -= (prior / (1 + prior * products.group_squares))[:, None] * products.group_cross[:, :-1]
            rows.append(np.vstack([stations, identity[self.shared_columns(tier)]]))
        ends = np.cumsum([len(each) for each in rows])
        return dict(zip(self.tiers, np.split(_factors(np.vstack(rows), likelihood.covariance, ends - 1), ends[:-1])))

    @staticmethod
    def shared_columns(tier: NetworkColumns) -> Indices:
        """Of the coefficients that a network's stations share: its patterns, then its mean."""
        return np.append(tier.columns[: len(tier.catchment.network.eigenvalues)], tier.columns[-1])

    @property
    def effects(self) -> Vector:
        """The solver's coefficients, then its group effects."""
        return _effects(self.likelihood)

    @cached_property
    def posterior(self) -> Posterior:
        """Of all but the networks."""
        structure, fixed = self.ladder.structure, self.search.design.fixed_columns
        own = np.append(np.arange(structure.dense_count), fixed)
        covariance = self.likelihood.covariance[np.ix_(own, own)] + self.shifts[own] @ self.shifts[own].T
        return Posterior(structure, self.effects[: structure.dense_count], self.effects[fixed], covariance)

    @cached_property
    def fit(self) -> Fit:
        details = {name: self._network_details(name) for name in self.tiers}
        return Fit(
            model_name(self.search.rung), self._coefficients(), self._statistics(), details={"networks": details}
        )

    def _coefficients(self) -> dict[str, dict[str, float]]:
        """Intervals use Satterthwaite's degrees of freedom: a mean over few stations is known only roughly."""
        linear, fixed = self.ladder.structure.linear, self.search.design.fixed_columns
        columns = np.append(fixed, [tier.columns[-1] for tier in self.tiers.values()]).astype(int)
        to_terms = np.eye(len(columns))
        to_terms[: len(fixed), : len(fixed)] = linear.to_terms

        def variances(likelihood: Likelihood) -> Vector:
            return np.diag(to_terms @ likelihood.covariance[np.ix_(columns, columns)] @ to_terms.T)

        covariance, slopes = self._objective.sensitivity(self._restricted, variances)
        given_ranges = variances(self.likelihood)
        total = given_ranges + np.square(to_terms @ self.shifts[columns]).sum(axis=1)
        doubt = np.einsum("ij,jk,ik->i", slopes, covariance, slopes) / (2 * total**2)
        df = np.maximum(1 / (doubt + 1 / (len(self.ladder.sample) - len(columns))), 1)
        estimates = np.append(self.posterior.additive.beta, self.effects[columns[len(fixed) :]])
        names = [*self.ladder.sample.names, *(f"network[{name}]" for name in self.tiers)]
        return {name: coefficient_row(*row) for name, *row in zip(names, estimates, np.sqrt(total), df)}

    def _statistics(self) -> dict[str, float]:
        sample, structure = self.ladder.sample, self.ladder.structure
        ranges = len(self.search.searched) + len(self.smoothed)
        parameters = self.likelihood.products.fixed + self._objective.variance_count + ranges + 1
        statistics = {
            **information_criteria(-self._full.deviance / 2, parameters, len(sample)),
            "restricted_log_likelihood": -(self.likelihood.deviance + structure.linear.log_determinant) / 2,
            **accuracy(sample, self.likelihood.residual_squares),
            "sigma": float(np.sqrt(self.likelihood.error_variance)),
            "eigenvectors": len(structure.basis),
            "kernel_range": structure.basis.kernel_range,
        }
        for position, part in enumerate(structure.parts):
            statistics.update(structure.spreads(part, *self._estimated(position)))
        for name, tier in self.tiers.items():
            stations = len(tier.loadings)
            statistics[f"range[{name}]"] = self.ranges[name]
            if tier.dependence_block is not None:
                spread = self._spread(tier.dependence_block, stations)
                statistics[f"dependence_sd[{name}]"], statistics[f"dependence_alpha[{name}]"] = spread
            statistics[f"station_sd[{name}]"] = self._spread(tier.station_block, stations)[0]
        return statistics

    def _estimated(self, position: int) -> tuple[Vector, float]:
        block, own, _ = self._objective.pieces[position]
        return estimated_variances(block, self._restricted.parameters[own], self.likelihood.error_variance)

    def _spread(self, position: int, stations: int) -> tuple[float, float]:
        """A block's standard deviation at a typical station, and its alpha."""
        variances, alpha = self._estimated(position)
        return float(np.sqrt(variances.sum() / stations)), alpha

    def _network_details(self, name: str) -> dict[str, Any]:
        catchment = self.tiers[name].catchment
        network, served = catchment.network, catchment.network.scale[np.unique(catchment.station)]
        fixed = "smoothed" if name in self.smoothed else "given"
        return {
            "stations": len(network),
            "largest_station": network.ids[int(network.scale.argmax())],
            "median_scale": float(np.median(served)),
            "largest_has_sites": bool(served.max() == 1),
            "fades": bool(self.ranges[name] < catchment.fading_limit),
            "range_source": "estimated" if name in self.search.searched else fixed,
        }


def _factors(weights: Matrix, covariance: Matrix, exact: Indices) -> Matrix:
    """F with FF' at most W C W', and equal to it in the rows `exact` (Nyström's method, on its leading directions)."""

    def times(columns: Matrix) -> Matrix:
        return dense.product(weights, dense.product(covariance, dense.product(weights.T, columns)))

    probes = times(times(np.random.default_rng(0).normal(size=(len(weights), min(len(weights), MAX_FACTORS)))))
    probes[:, : len(exact)] = np.arange(len(weights))[:, None] == exact
    basis = linalg.qr(probes, mode="economic")[0]
    image = times(basis)
    values, vectors = np.linalg.eigh(dense.product(basis.T, image))
    kept = values > 1e-12 * values[-1]
    return dense.product(image, vectors[:, kept] / np.sqrt(values[kept]))


def _effects(likelihood: Likelihood) -> Vector:
    return np.append(likelihood.coefficients, likelihood.group_effects)
