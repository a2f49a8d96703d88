"""Maximises a mixed model's likelihood over its variances, and over any parameters of its design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Callable, Protocol

import numpy as np
from scipy import optimize

from ..arrays import Matrix, Vector
from .blocks import HIGHEST_ALPHA, HIGHEST_LEVEL, ZERO_LEVEL, Block, is_zero, pieces
from .mixed import Likelihood, Products

TOLERANCE = 1e-4  # on the slope of the deviance per typical standard error
ALPHAS = (0.0, 1.0, 4.0, HIGHEST_ALPHA)


class Design(Protocol):
    """Cross-products that depend on parameters of their own, such as the logarithms of ranges."""

    bounds: Sequence[tuple[float, float]]

    def products(self, parameters: Vector) -> Products: ...

    def gradient(self, parameters: Vector, likelihood: Likelihood) -> Vector: ...


class FixedDesign:
    """Cross-products that depend on nothing."""

    bounds: Sequence[tuple[float, float]] = ()

    def __init__(self, products: Products) -> None:
        self._products = products

    def products(self, parameters: Vector) -> Products:
        return self._products

    def gradient(self, parameters: Vector, likelihood: Likelihood) -> Vector:
        return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Optimum:
    parameters: Vector  # the blocks', then the design's
    likelihood: Likelihood
    converged: bool

    @property
    def deviance(self) -> float:
        return self.likelihood.deviance


class Objective:
    """The deviance as a function of all parameters. The blocks cover the columns of Z and then of W.

    `tick` is called at every evaluation, and may cancel.
    """

    def __init__(
        self, blocks: Sequence[Block], design: Design, *, restricted: bool, tick: Callable[[], None] = lambda: None
    ) -> None:
        self.design, self.restricted, self._tick = design, restricted, tick
        self.pieces = list(pieces(blocks))
        self.variance_count = self.pieces[-1][1].stop
        limits, steps = [], []
        for block in blocks:
            limits += [(ZERO_LEVEL, HIGHEST_LEVEL), (0.0, HIGHEST_ALPHA)][: 1 + block.shaped]
            steps += [min(len(block), 200) ** -0.5] * (1 + block.shaped)
        self.lower, self.upper = np.array([*limits, *design.bounds]).T
        self.steps = np.array([*steps, *[0.1] * len(design.bounds)])  # about one standard error of each

    def start(self, design_parameters: Sequence[float] = ()) -> Vector:
        own = [value for block, _, _ in self.pieces for value in (2.0, 1.0)[: 1 + block.shaped]]
        return np.array([*own, *design_parameters])

    def likelihood(self, parameters: Vector) -> Likelihood:
        self._tick()
        variances = np.concatenate([block.variances(parameters[own]) for block, own, _ in self.pieces])
        products = self.design.products(parameters[self.variance_count :])
        return Likelihood(products, variances, restricted=self.restricted)

    def deviance(self, parameters: Vector) -> float:
        """Infinite where the columns cannot be told apart."""
        try:
            return self.likelihood(parameters).deviance
        except np.linalg.LinAlgError:
            return np.inf

    def gradient(self, parameters: Vector, likelihood: Likelihood) -> Vector:
        slopes = likelihood.variance_gradient
        own = [block.gradient(parameters[own], slopes[columns]) for block, own, columns in self.pieces]
        return np.concatenate([*own, self.design.gradient(parameters[self.variance_count :], likelihood)])

    def minimise(self, start: Vector, *, hold: Sequence[int] = (), tolerance: float = TOLERANCE) -> Optimum:
        """The best parameters near `start`, with those at the positions `hold` unchanged."""
        optimum = self.descend(start, hold=hold, tolerance=tolerance)
        for _ in self.pieces:
            revived = self._revived(optimum)
            if revived is None:
                break
            optimum = self.descend(revived, hold=hold, tolerance=tolerance)
        return optimum

    def descend(self, start: Vector, *, hold: Sequence[int] = (), tolerance: float = TOLERANCE) -> Optimum:
        """One run of the quasi-Newton search."""
        free = np.setdiff1d(np.flatnonzero(self.lower < self.upper), hold)
        start = np.clip(start, self.lower, self.upper)
        steps, lower, upper = self.steps[free], self.lower[free], self.upper[free]
        best: list[tuple[Vector, Likelihood, Vector]] = []

        def evaluate(scaled: Vector) -> tuple[float, Vector]:
            parameters = start.copy()
            parameters[free] = np.clip(scaled * steps, lower, upper)
            try:
                likelihood = self.likelihood(parameters)
            except np.linalg.LinAlgError:
                if not best:
                    raise
                return best[0][1].deviance + 1e3, np.zeros(len(free))  # a step too far: the search shortens it
            slopes = self.gradient(parameters, likelihood)[free] * steps
            if not best or likelihood.deviance < best[0][1].deviance:
                best[:] = [(parameters, likelihood, slopes)]
            return likelihood.deviance, slopes

        options = {"gtol": tolerance, "ftol": 1e-14, "maxcor": 30, "maxiter": 500}
        bounds = list(zip(lower / steps, upper / steps))
        optimize.minimize(evaluate, start[free] / steps, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        parameters, likelihood, slopes = best[0]
        remaining = np.clip(slopes, (parameters[free] - upper) / steps, (parameters[free] - lower) / steps)
        return Optimum(parameters, likelihood, bool(np.abs(remaining).max() <= max(tolerance, 0.05)))

    def _revived(self, optimum: Optimum) -> Vector | None:
        """A better start, if a block of zero variance would grow under another alpha, which the slope cannot show."""
        for block, own, columns in self.pieces:
            if not block.shaped or not is_zero(optimum.parameters[own]):
                continue
            for alpha in ALPHAS:
                trial = optimum.parameters.copy()
                trial[own] = ZERO_LEVEL, alpha
                slope = block.gradient(trial[own], self.likelihood(trial).variance_gradient[columns])[0]
                if slope * self.steps[own.start] < -0.01:
                    return trial
        return None

    def sensitivity(self, optimum: Optimum, outputs: Callable[[Likelihood], Vector]) -> tuple[Matrix, Matrix]:
        """The covariance of the parameters, and the slope of `outputs` in each, by differences of the gradient.

        A parameter on a bound counts as known. One that the data leave open gets a standard error of 3.
        """
        centre = optimum.parameters
        margin = 1e-3 * self.steps
        inside = (centre > self.lower + margin) & (centre < self.upper - margin)
        for _, own, _ in self.pieces:
            inside[own] &= not is_zero(centre[own])
        slopes, values = self.gradient(centre, optimum.likelihood), outputs(optimum.likelihood)
        hessian, jacobian = np.zeros((len(centre), len(centre))), np.zeros((len(values), len(centre)))
        for position in np.flatnonzero(inside):
            moved = centre.copy()
            moved[position] += margin[position]
            likelihood = self.likelihood(moved)
            hessian[position] = (self.gradient(moved, likelihood) - slopes) / margin[position]
            jacobian[:, position] = (outputs(likelihood) - values) / margin[position]
        covariance, square = np.zeros(hessian.shape), np.ix_(inside, inside)
        information, axes = np.linalg.eigh((hessian + hessian.T)[square] / 4)
        covariance[square] = axes / np.maximum(information, 1 / 9) @ axes.T
        return covariance, jacobian
