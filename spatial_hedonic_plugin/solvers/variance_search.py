"""ML and REML estimation: maximises a mixed model's likelihood over its variances and any parameters of its design.

The parameter vector holds (t, α) or (t,) for each block, as `variance_components` defines them, and then the design's.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Callable, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from ..arrays import Matrix, Vector
from . import newton
from .mixed_model import CrossProducts, Likelihood, WorkingVariates
from .variance_components import MAX_ALPHA, MIN_LOG1P_VARIANCE, VarianceComponent, is_zero, place_components

TOLERANCE = 1e-8  # a search ends when the next step would lower the deviance by less
RESTART_ALPHAS = (0.0, 1.0, 4.0, MAX_ALPHA)  # tried for a block whose variance is zero
RESTART_GRADIENT = -0.01  # a gradient in t below this shows that the variance should grow
DIFFERENCE_STEP = 1e-4  # of the finite differences
MAX_STANDARD_ERROR = 3.0  # of a parameter about which the data say nothing


class DesignDerivatives(NamedTuple):
    """Derivatives in each parameter of a design."""

    gradient: Vector  # of the deviance
    working_variates: WorkingVariates  # of the fitted values


class Design(Protocol):
    """Cross-products that depend on parameters, such as the logarithms of ranges."""

    bounds: Sequence[tuple[float, float]]

    def products(self, parameters: Vector) -> CrossProducts: ...

    def derivatives(self, parameters: Vector, likelihood: Likelihood) -> DesignDerivatives: ...


class FixedDesign:
    """A design without parameters."""

    bounds: Sequence[tuple[float, float]] = ()

    def __init__(self, products: CrossProducts) -> None:
        self._products = products

    def products(self, parameters: Vector) -> CrossProducts:
        return self._products

    def derivatives(self, parameters: Vector, likelihood: Likelihood) -> DesignDerivatives:
        return DesignDerivatives(np.zeros(0), WorkingVariates.zeros(self._products, 0))


class Evaluation:
    """An `Objective` at one parameter vector: the deviance and, when asked for, its derivatives."""

    converged = False  # set by the search that ends here

    def __init__(self, objective: Objective, parameters: Vector) -> None:
        self.parameters = parameters
        self._components = objective.pieces
        self._design = objective.design
        self._design_parameters = parameters[objective.variance_count :]
        variances = np.concatenate([block.variances(parameters[positions]) for block, positions, _ in self._components])
        self.likelihood = Likelihood(
            self._design.products(self._design_parameters),
            variances,
            restricted=objective.restricted,
            check_cancelled=objective.check_cancelled,
        )
        # The boundary-avoiding prior adds -2 log(sd) = -log(e^t - 1) + a constant.
        self._with_prior = list(objective.boundary_avoiding)
        self.deviance = self.likelihood.deviance - float(np.log(np.expm1(parameters[self._with_prior])).sum())

    @cached_property
    def _log_variance_jacobian(self) -> Matrix:
        """(random coefficients, variance parameters)."""
        jacobians = [
            block.log_variance_jacobian(self.parameters[positions]) for block, positions, _ in self._components
        ]
        return linalg.block_diag(*jacobians)

    @cached_property
    def _design_derivatives(self) -> DesignDerivatives:
        return self._design.derivatives(self._design_parameters, self.likelihood)

    @cached_property
    def gradient(self) -> Vector:
        in_variances = self.likelihood.variance_gradient @ self._log_variance_jacobian
        gradient = np.append(in_variances, self._design_derivatives.gradient)
        t = self.parameters[self._with_prior]
        gradient[self._with_prior] += 1 / np.expm1(-t)  # the derivative of -log(e^t - 1)
        return gradient

    @cached_property
    def hessian(self) -> Matrix:
        """An approximation: the average information."""
        variates = self._design_derivatives.working_variates
        hessian = self.likelihood.average_information(self._log_variance_jacobian, variates)
        t = self.parameters[self._with_prior]
        hessian[self._with_prior, self._with_prior] += (2 * np.sinh(t / 2)) ** -2.0  # that of -log(e^t - 1)
        return hessian

    @property
    def max_steps(self) -> Vector:
        """The longest step in each parameter, which is 1 for those of the design."""
        steps = np.ones(len(self.parameters))
        for block, positions, _ in self._components:
            steps[positions] = block.max_steps(self.parameters[positions])
        return steps


class Objective:
    """The deviance as a function of all parameters. The `blocks` cover the columns of Z and then of W.

    `restricted` chooses REML rather than ML. `boundary_avoiding` holds the position of t for each block that gets the
    boundary-avoiding prior of Chung et al. (2013): the likelihood is multiplied by the block's standard deviation, so
    that its estimate is never zero. `check_cancelled` is called at every evaluation.
    """

    def __init__(
        self,
        blocks: Sequence[VarianceComponent],
        design: Design,
        *,
        restricted: bool,
        boundary_avoiding: Sequence[int] = (),
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self.design = design
        self.restricted = restricted
        self.boundary_avoiding = boundary_avoiding
        self.check_cancelled = check_cancelled
        self.pieces = list(place_components(blocks))
        self.variance_count = self.pieces[-1].parameters.stop  # the number of variance parameters
        variance_bounds = [bounds for block in blocks for bounds in block.bounds]
        self.lower, self.upper = np.array([*variance_bounds, *design.bounds]).T

    def start(self, design_parameters: Sequence[float] = ()) -> Vector:
        """The default starting values of the variance parameters, followed by `design_parameters`."""
        variance_parameters = [value for component in self.pieces for value in component.block.start]
        return np.array([*variance_parameters, *design_parameters])

    def with_design(self, design: Design) -> Objective:
        """The same model for another design with the same parameters."""
        objective = copy(self)
        objective.design = design
        return objective

    def at(self, parameters: Vector) -> Evaluation:
        return Evaluation(self, parameters)

    def deviance(self, parameters: Vector) -> float:
        """The deviance, or infinity where the columns are collinear."""
        try:
            return self.at(parameters).deviance
        except np.linalg.LinAlgError:
            return np.inf

    def minimise(self, start: Vector, *, hold: Sequence[int] = (), gain: float = TOLERANCE) -> Evaluation:
        """As `descend`, but starts again wherever a variance has stopped at zero and should not have."""
        optimum = self.descend(start, hold=hold, gain=gain)
        for _ in self.pieces:
            restart = self._restart_from_zero(optimum)
            if restart is None:
                break
            optimum = self.descend(restart, hold=hold, gain=gain)
        return optimum

    def descend(self, start: Vector, *, hold: Sequence[int] = (), gain: float = TOLERANCE) -> Evaluation:
        """One Newton search from `start` to a local minimum, with the parameters at the positions `hold` fixed.

        It ends when the next step would lower the deviance by less than `gain`.
        """
        lower = self.lower.copy()
        upper = self.upper.copy()
        held = list(hold)
        lower[held] = upper[held] = np.clip(start, lower, upper)[held]
        optimum, converged = newton.minimise(self.at, start, lower, upper, tolerance=gain)
        optimum.converged = bool(converged)
        return optimum

    def _restart_from_zero(self, optimum: Evaluation) -> Vector | None:
        """A new start, if a variance of zero would grow under another α.

        At a variance of zero the deviance does not depend on α, so the search cannot find that α by itself.
        """
        zero_blocks = [
            positions
            for block, positions, _ in self.pieces
            if block.has_alpha and is_zero(optimum.parameters[positions])
        ]
        if not zero_blocks:
            return None
        t_positions = [positions.start for positions in zero_blocks]
        for alpha in RESTART_ALPHAS:
            trial = optimum.parameters.copy()
            for positions in zero_blocks:
                trial[positions] = MIN_LOG1P_VARIANCE, alpha
            if self.at(trial).gradient[t_positions].min() < RESTART_GRADIENT:
                return trial
        return None

    def covariance_and_jacobian(
        self, optimum: Evaluation, outputs: Callable[[Likelihood], Vector]
    ) -> tuple[Matrix, Matrix]:
        """What the delta method needs: the covariance of the parameters, and ∂ `outputs` / ∂ parameters.

        The covariance is the inverse of the observed information. That and the Jacobian come from forward differences.
        A parameter on a bound counts as known, and so does the α of a variance of zero.
        """
        estimate = optimum.parameters
        count = len(estimate)
        interior = (estimate > self.lower + DIFFERENCE_STEP) & (estimate < self.upper - DIFFERENCE_STEP)
        for _, positions, _ in self.pieces:
            interior[positions] &= not is_zero(estimate[positions])

        values = outputs(optimum.likelihood)
        hessian = np.zeros((count, count))
        jacobian = np.zeros((len(values), count))
        for position in np.flatnonzero(interior):
            moved = self.at(estimate + DIFFERENCE_STEP * np.eye(count)[position])
            hessian[position] = (moved.gradient - optimum.gradient) / DIFFERENCE_STEP
            jacobian[:, position] = (outputs(moved.likelihood) - values) / DIFFERENCE_STEP

        # The information is half of the deviance's Hessian, made symmetric.
        interior_block = np.ix_(interior, interior)
        eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T)[interior_block] / 4)
        covariance = np.zeros((count, count))
        covariance[interior_block] = eigenvectors / np.maximum(eigenvalues, 1 / MAX_STANDARD_ERROR**2) @ eigenvectors.T
        return covariance, jacobian
