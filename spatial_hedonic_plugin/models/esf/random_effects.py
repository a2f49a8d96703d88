"""Random-effects ESF (RE-ESF): a structure's parts as random effects, with BIC deciding which coefficients vary.

Models are compared by maximum likelihood (ML). The estimates that are reported are by restricted maximum likelihood
(REML).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np

from ...errors import InputError
from ...language import tr
from ...solvers.mixed_model import CrossProducts, Likelihood
from ...solvers.variance_components import estimated_variances
from ...solvers.variance_search import Evaluation, FixedDesign, Objective
from ..residuals.fitted import FittedResiduals
from ..residuals.scoring import RobustFit, fit_robustly
from ..residuals.whitened import WhitenedColumns, WhitenedDesign, WorkingResponse
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .posterior import Posterior
from .structure import MixedModelStructure, Part

# A search ends when it can lower the deviance by less than these.
SELECTION_TOLERANCE = 0.05  # while models are compared
REPORTED_TOLERANCE = 1e-5  # for the ML fit whose likelihood, AIC and BIC are reported
MIN_RESIDUAL_DF = 0.1  # with fewer residual degrees of freedom, a fit interpolates the prices


def check_residual_df(*optima: Evaluation) -> None:
    """Refuses a fit that interpolates the prices. Its residual degrees of freedom are RSS / σ²."""
    for optimum in optima:
        if optimum.likelihood.residual_squares < MIN_RESIDUAL_DF * optimum.likelihood.error_variance:
            raise InputError(
                tr(
                    "The model passes through every price, so its errors cannot be estimated. Use more rows, or fewer "
                    "predictors, smooth terms, varying terms or groups."
                )
            )


def convergence_warning(model: str) -> str:
    return tr("The estimation of the model {model} did not converge, so its figures are approximate.", model=model)


class RemlFit(NamedTuple):
    fit: Fit
    posterior: Posterior
    converged: bool
    residuals: FittedResiduals | None  # if they are correlated


class RandomEffectsModel:
    """The model with some of a structure's parts, fitted by ML to within `SELECTION_TOLERANCE`.

    `products` are the cross-products of the whole structure. Parts shared with `warm_start` start at its optimum.
    """

    def __init__(
        self,
        structure: MixedModelStructure,
        products: CrossProducts,
        parts: Sequence[Part],
        check_cancelled: Callable[[], None],
        warm_start: RandomEffectsModel | None = None,
    ) -> None:
        self.structure = structure
        self.parts = list(parts)
        self.robust: RobustFit | None = None  # set by `made_robust`
        self._products = products
        self._check_cancelled = check_cancelled

        # Where this model's coefficients stand among the structure's random coefficients, and among its columns.
        self._random = np.concatenate([np.arange(part.columns.start, part.columns.stop) for part in parts])
        self._dense = self._random[self._random < structure.dense_count]
        self._columns = np.append(self._dense, np.arange(structure.dense_count, structure.width))  # of [Z, X, y]
        self._design = FixedDesign(products.with_columns(self._columns))

        self._ml = self._objective(restricted=False)
        start = self._ml.start()
        for part in parts:
            if warm_start and part in warm_start.parts:
                start[self._parameters_of(part)] = warm_start.optimum.parameters[warm_start._parameters_of(part)]
        self.optimum: Evaluation = self._ml.descend(start, gain=SELECTION_TOLERANCE)

    def _objective(self, *, restricted: bool) -> Objective:
        return Objective(
            [part.block for part in self.parts],
            self._design,
            restricted=restricted,
            check_cancelled=self._check_cancelled,
        )

    def _parameters_of(self, part: Part) -> slice:
        """Where a part's variance parameters stand among this model's."""
        _, parameters, _ = self._ml.pieces[self.parts.index(part)]
        return parameters

    @property
    def _parameter_count(self) -> int:
        """The fixed coefficients, the parts' variance parameters, and σ²."""
        return self._products.fixed + self._ml.variance_count + 1

    @property
    def bic(self) -> float:
        return float(self.optimum.deviance + self._parameter_count * np.log(self._products.rows))

    def with_parts(self, parts: Sequence[Part]) -> RandomEffectsModel:
        """Fits the model with these parts instead, starting from this one."""
        return RandomEffectsModel(self.structure, self._products, parts, self._check_cancelled, warm_start=self)

    def made_robust(self, whitened: WhitenedColumns, response: WorkingResponse) -> RandomEffectsModel:
        """With correlated residuals: this model, for the working response that it settles on from `response`."""
        objective = self._ml.with_design(WhitenedDesign(whitened, response, self._columns))
        robust = fit_robustly(whitened, response, objective, objective.at(self.optimum.parameters))
        products = whitened.products(robust.response)
        model = RandomEffectsModel(self.structure, products, self.parts, self._check_cancelled, warm_start=self)
        model.robust = robust
        return model

    def backward_selection(self) -> tuple[RandomEffectsModel, dict[str, float]]:
        """Makes constant the varying coefficient whose removal lowers BIC most, until no removal lowers it.

        Also returns each term's BIC gain: BIC with it constant minus BIC with it varying, when that was last tried.
        """
        model = self
        bic_gains = {}
        while True:
            reduced = {
                removed.name: model.with_parts([part for part in model.parts if part is not removed])
                for removed in model.parts
                if removed.kind == "varying"
            }
            bic_gains.update({name: smaller.bic - model.bic for name, smaller in reduced.items()})
            best = min([model, *reduced.values()], key=lambda candidate: candidate.bic)
            if best is model:
                return model, bic_gains
            model = best

    def fit_reml(self, name: str, *, kriged: bool = True) -> RemlFit:
        """The REML fit under this name. `kriged` is as in `FittedResiduals`."""
        structure = self.structure
        sample = structure.sample
        linear = structure.linear
        ml = self._ml.minimise(self.optimum.parameters, gain=REPORTED_TOLERANCE)
        reml = self._objective(restricted=True).minimise(ml.parameters)
        check_residual_df(ml, reml)
        likelihood = reml.likelihood
        posterior = self._posterior(likelihood)
        residuals = None if self.robust is None else FittedResiduals(self.robust, likelihood, kriged)
        if residuals:
            posterior = residuals.with_fine_scale(posterior)

        # The solver's fixed coefficients are those of Q, where X = QR. So cov(β) = R⁻¹ V R⁻ᵀ.
        fixed = slice(len(self._dense), None)
        std_errors = np.sqrt(np.diag(linear.to_terms @ likelihood.covariance[fixed, fixed] @ linear.to_terms.T))
        coefficients = {
            term: coefficient_row(estimate, std_error, linear.df)
            for term, estimate, std_error in zip(sample.names, posterior.additive.beta, std_errors)
        }
        statistics = {
            **information_criteria(-ml.deviance / 2, self._parameter_count, len(sample)),
            "restricted_log_likelihood": -(likelihood.deviance + linear.log_determinant) / 2,
            **accuracy(sample, likelihood.residual_squares),
            "sigma": float(np.sqrt(likelihood.error_variance)),
            "spatial_df": float(likelihood.effective_df[: len(structure.basis)].sum()),
        }
        for part in self.parts:
            parameters = reml.parameters[self._parameters_of(part)]
            variances, alpha = estimated_variances(part.block, parameters, likelihood.error_variance)
            statistics.update(structure.spreads(part, variances, alpha))
        converged = ml.converged and reml.converged
        if residuals:
            statistics = residuals.statistics(statistics)
            converged &= residuals.robust.converged
        return RemlFit(Fit(name, coefficients, statistics), posterior, converged, residuals)

    def _posterior(self, likelihood: Likelihood) -> Posterior:
        """The posterior of the whole structure, with zeros for the parts that this model lacks."""
        structure = self.structure
        n_dense = len(self._dense)
        random = np.zeros(structure.parts[-1].columns.stop)
        random[self._random] = np.append(likelihood.coefficients[:n_dense], likelihood.group_effects)
        columns = self._columns[:-1]  # without y
        covariance = np.zeros((structure.width - 1, structure.width - 1))
        covariance[np.ix_(columns, columns)] = likelihood.covariance
        return Posterior(structure, random, likelihood.coefficients[n_dense:], covariance)
