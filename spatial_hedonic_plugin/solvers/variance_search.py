"""Maximises a mixed model's likelihood over its variances, and over any parameters of its design."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Callable, Protocol

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from . import newton
from .mixed_model import CrossProducts, Likelihood, WorkingVariates
from .variance_components import HIGHEST_ALPHA, HIGHEST_LEVEL, ZERO_LEVEL, VarianceComponent, is_zero, pieces

GAIN = 1e-8  # in deviance, below which a search ends
ALPHAS = (0.0, 1.0, 4.0, HIGHEST_ALPHA)


class Design(Protocol):
    """Cross-products that depend on parameters of their own, such as the logarithms of ranges."""

    bounds: Sequence[tuple[float, float]]

    def products(self, parameters: Vector) -> CrossProducts: ...

    def slopes(self, parameters: Vector, likelihood: Likelihood) -> tuple[Vector, WorkingVariates]:
        """Of the deviance and of the fitted values, in each parameter."""


class FixedDesign:
    """Cross-products that depend on nothing."""

    bounds: Sequence[tuple[float, float]] = ()

    def __init__(self, products: CrossProducts) -> None:
        self._products = products

    def products(self, parameters: Vector) -> CrossProducts:
        return self._products

    def slopes(self, parameters: Vector, likelihood: Likelihood) -> tuple[Vector, WorkingVariates]:
        return np.zeros(0), WorkingVariates.zeros(self._products, 0)


class Evaluation:
    """The model at some parameters: the blocks', then the design's."""

    converged = False  # set by the search that ends here

    def __init__(self, objective: Objective, parameters: Vector) -> None:
        self._pieces, self._design, self.parameters = objective.pieces, objective.design, parameters
        self._of_design = parameters[objective.variance_count :]
        variances = np.concatenate([block.variances(parameters[own]) for block, own, _ in self._pieces])
        self.likelihood = Likelihood(
            self._design.products(self._of_design),
            variances,
            restricted=objective.restricted,
            check_cancelled=objective.check_cancelled,
        )
        self._lifted = list(objective.lifted)
        self.deviance = self.likelihood.deviance - float(np.log(np.expm1(parameters[self._lifted])).sum())

    @cached_property
    def _log_slopes(self) -> Matrix:
        return linalg.block_diag(*(block.log_slopes(self.parameters[own]) for block, own, _ in self._pieces))

    @cached_property
    def _design_slopes(self) -> tuple[Vector, WorkingVariates]:
        return self._design.slopes(self._of_design, self.likelihood)

    @cached_property
    def gradient(self) -> Vector:
        gradient = np.append(self.likelihood.variance_gradient @ self._log_slopes, self._design_slopes[0])
        gradient[self._lifted] += 1 / np.expm1(-self.parameters[self._lifted])
        return gradient

    @cached_property
    def curvature(self) -> Matrix:
        curvature = self.likelihood.average_information(self._log_slopes, self._design_slopes[1])
        curvature[self._lifted, self._lifted] += (2 * np.sinh(self.parameters[self._lifted] / 2)) ** -2.0
        return curvature

    @property
    def strides(self) -> Vector:
        strides = np.ones(len(self.parameters))
        for block, own, _ in self._pieces:
            strides[own] = block.strides(self.parameters[own])
        return strides


class Objective:
    """The deviance as a function of all parameters. The blocks cover the columns of Z and then of W.

    `check_cancelled` is called at every evaluation. The likelihood is multiplied by the standard deviation of
    each block whose level's position is in `lifted`, which keeps it off zero (Chung et al. 2013).
    """

    def __init__(
        self,
        blocks: Sequence[VarianceComponent],
        design: Design,
        *,
        restricted: bool,
        lifted: Sequence[int] = (),
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self.design, self.restricted, self.lifted, self.check_cancelled = design, restricted, lifted, check_cancelled
        self.pieces = list(pieces(blocks))
        self.variance_count = self.pieces[-1][1].stop
        limits = [(ZERO_LEVEL, HIGHEST_LEVEL), (0.0, HIGHEST_ALPHA)]
        own = [limit for block in blocks for limit in limits[: 1 + block.shaped]]
        self.lower, self.upper = np.array([*own, *design.bounds]).T

    def start(self, design_parameters: Sequence[float] = ()) -> Vector:
        own = [value for block, _, _ in self.pieces for value in (3.0, 1.0)[: 1 + block.shaped]]
        return np.array([*own, *design_parameters])

    def at(self, parameters: Vector) -> Evaluation:
        return Evaluation(self, parameters)

    def deviance(self, parameters: Vector) -> float:
        """Infinite where the columns cannot be told apart."""
        try:
            return self.at(parameters).deviance
        except np.linalg.LinAlgError:
            return np.inf

    def minimise(self, start: Vector, *, hold: Sequence[int] = (), gain: float = GAIN) -> Evaluation:
        """The best parameters near `start`, with those at the positions `hold` unchanged."""
        optimum = self.descend(start, hold=hold, gain=gain)
        for _ in self.pieces:
            revived = self._revived(optimum)
            if revived is None:
                break
            optimum = self.descend(revived, hold=hold, gain=gain)
        return optimum

    def descend(self, start: Vector, *, hold: Sequence[int] = (), gain: float = GAIN) -> Evaluation:
        """One run of the search."""
        lower, upper, held = self.lower.copy(), self.upper.copy(), list(hold)
        lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        optimum, converged = newton.descend(self.at, start, lower, upper, gain)
        optimum.converged = bool(converged)
        return optimum

    def _revived(self, optimum: Evaluation) -> Vector | None:
        """A better start, if a block of zero variance would grow under another alpha, which the slope cannot show."""
        zero = [own for block, own, _ in self.pieces if block.shaped and is_zero(optimum.parameters[own])]
        for alpha in ALPHAS if zero else ():
            trial = optimum.parameters.copy()
            for own in zero:
                trial[own] = ZERO_LEVEL, alpha
            if self.at(trial).gradient[[own.start for own in zero]].min() < -0.01:
                return trial
        return None

    def sensitivity(self, optimum: Evaluation, outputs: Callable[[Likelihood], Vector]) -> tuple[Matrix, Matrix]:
        """The covariance of the parameters, and the slope of `outputs` in each, by differences of the gradient.

        A parameter on a bound counts as known. One that the data leave open gets a standard error of 3.
        """
        centre, nudge = optimum.parameters, 1e-4
        inside = (centre > self.lower + nudge) & (centre < self.upper - nudge)
        for _, own, _ in self.pieces:
            inside[own] &= not is_zero(centre[own])
        values = outputs(optimum.likelihood)
        hessian, jacobian = np.zeros((len(centre), len(centre))), np.zeros((len(values), len(centre)))
        for position in np.flatnonzero(inside):
            moved = self.at(centre + nudge * np.eye(len(centre))[position])
            hessian[position] = (moved.gradient - optimum.gradient) / nudge
            jacobian[:, position] = (outputs(moved.likelihood) - values) / nudge
        covariance, square = np.zeros(hessian.shape), np.ix_(inside, inside)
        information, axes = np.linalg.eigh((hessian + hessian.T)[square] / 4)
        covariance[square] = axes / np.maximum(information, 1 / 9) @ axes.T
        return covariance, jacobian
