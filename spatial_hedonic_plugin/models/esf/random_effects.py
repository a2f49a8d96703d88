"""RE-ESF: the parts of a structure as random effects, with BIC deciding which coefficients vary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

import numpy as np

from ...errors import InputError
from ...language import tr
from ...solvers.mixed_model import CrossProducts
from ...solvers.variance_components import estimated_variances
from ...solvers.variance_search import Evaluation, FixedDesign, Objective
from ..result import Fit, accuracy, coefficient_row, information_criteria
from .posterior import Posterior
from .structure import MixedModelStructure, Part

ROUGH = 0.05  # the error in deviance at which models are compared
LEAST_FREEDOM = 0.1  # of the residuals, below which a fit merely repeats the prices


def check_residual_df(*optima: Evaluation) -> None:
    if any(own.likelihood.residual_squares < LEAST_FREEDOM * own.likelihood.error_variance for own in optima):
        raise InputError(
            tr(
                "The model passes through every price, so its errors cannot be estimated. Use more rows, or fewer "
                "predictors, smooth terms, varying terms or groups."
            )
        )


def convergence_warning(model: str) -> str:
    return tr("The search for the model {model} did not settle, so its figures are rough.", model=model)


class Model:
    """Some of a structure's parts, at their maximum likelihood. The search starts where `near` ended."""

    def __init__(
        self,
        structure: MixedModelStructure,
        whole: CrossProducts,
        parts: Sequence[Part],
        check_cancelled: Callable[[], None],
        near: Model | None = None,
    ) -> None:
        self.structure, self.parts, self._whole, self._check_cancelled = structure, list(parts), whole, check_cancelled
        self._random = np.concatenate([np.arange(part.columns.start, part.columns.stop) for part in parts])
        self._dense = self._random[self._random < structure.dense_count]
        kept = np.append(self._dense, np.arange(structure.dense_count, structure.width))
        self._design = FixedDesign(
            CrossProducts(
                whole.rows, whole.fixed, whole.gram[np.ix_(kept, kept)], whole.group_cross[:, kept], whole.group_squares
            )
        )
        self._objective = self._likelihood(restricted=False)
        start = self._objective.start()
        for part, (_, own, _) in zip(parts, self._objective.pieces):
            if near and part in near.parts:
                start[own] = near.optimum.parameters[near._objective.pieces[near.parts.index(part)][1]]
        self.optimum: Evaluation = self._objective.descend(start, gain=ROUGH)

    def _likelihood(self, *, restricted: bool) -> Objective:
        return Objective(
            [part.block for part in self.parts],
            self._design,
            restricted=restricted,
            check_cancelled=self._check_cancelled,
        )

    @property
    def bic(self) -> float:
        return float(self.optimum.deviance + self._parameters * np.log(self._whole.rows))

    @property
    def _parameters(self) -> int:
        return self._whole.fixed + self._objective.variance_count + 1

    def with_parts(self, parts: Sequence[Part]) -> Model:
        return Model(self.structure, self._whole, parts, self._check_cancelled, self)

    def pruned(self) -> tuple[Model, dict[str, float]]:
        """Drops the varying term that BIC misses least, for as long as it misses none.

        Also gives, for each term, how much lower BIC was with it varying when that was last tried.
        """
        model, gains = self, {}
        while True:
            candidates = [part for part in model.parts if part.kind == "varying"]
            without = {
                part.name: model.with_parts([own for own in model.parts if own is not part]) for part in candidates
            }
            gains.update({name: smaller.bic - model.bic for name, smaller in without.items()})
            best = min([model, *without.values()], key=lambda each: each.bic)
            if best is model:
                return model, gains
            model = best

    def finish(self, name: str) -> tuple[Fit, Posterior, bool]:
        """The REML fit, and whether the searches settled."""
        structure, sample, count = self.structure, self.structure.sample, len(self._dense)
        full, objective = (
            self._objective.minimise(self.optimum.parameters, gain=1e-5),
            self._likelihood(restricted=True),
        )
        optimum = objective.minimise(full.parameters)
        check_residual_df(full, optimum)
        likelihood, linear = optimum.likelihood, structure.linear
        random, covariance = np.zeros(structure.parts[-1].columns.stop), np.zeros((structure.width - 1,) * 2)
        random[self._random] = np.append(likelihood.coefficients[:count], likelihood.group_effects)
        kept = np.append(self._dense, np.arange(structure.dense_count, structure.width - 1))
        covariance[np.ix_(kept, kept)] = likelihood.covariance
        posterior = Posterior(structure, random, likelihood.coefficients[count:], covariance)
        errors = np.sqrt(np.diag(linear.to_terms @ likelihood.covariance[count:, count:] @ linear.to_terms.T))
        rows = zip(sample.names, posterior.additive.beta, errors)
        statistics = {
            **information_criteria(-full.deviance / 2, self._parameters, len(sample)),
            "restricted_log_likelihood": -(likelihood.deviance + linear.log_determinant) / 2,
            **accuracy(sample, likelihood.residual_squares),
            "sigma": float(np.sqrt(likelihood.error_variance)),
        }
        for part, (block, own, _) in zip(self.parts, objective.pieces):
            statistics.update(
                structure.spreads(part, *estimated_variances(block, optimum.parameters[own], likelihood.error_variance))
            )
        fit = Fit(name, {term: coefficient_row(value, error, linear.df) for term, value, error in rows}, statistics)
        return fit, posterior, full.converged and optimum.converged
