"""Exact quantile regression, with weights on the rows and a lasso penalty for each column.

    minimise  Σ_i w_i ρ_τ(y_i - x_i'b) + Σ_j λ_j |b_j|,   with the check loss ρ_τ(r) = r (τ - [r < 0])

There are n rows and p columns. A row's dual variable a_i, the derivative of its loss, lies from w_i (τ - 1) to w_i τ.
Each penalty is written as one more row, with x = the j-th unit vector, y = 0, and a dual from -λ_j to λ_j. So a lasso,
a refit on some columns (λ_j is 0 or infinite) and a bootstrap draw differ only in the bounds of the duals. They have
the same vertices, and the solution of one is a warm start for any other.

Newton steps come close to the solution. The simplex method then runs on the rows near the fit, while the other rows
keep the signs of their residuals. This is like the preprocessing of Portnoy & Koenker (1997).
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Indices, Matrix, Vector, chunks
from ..errors import InputError
from ..language import tr
from ..progress import Progress, part, silent
from . import dense
from .quantile_newton import nearest_basis, proximal_newton_step
from .quantile_simplex import LinearProgram, Simplex

JITTER = 1e-9  # of the scaled response
ZERO_TOLERANCE = 1e-11  # a smaller scaled coefficient is rounding error
MIN_LEVERAGE = 1e-30  # keeps a row of zeros from causing a division by zero
CHUNK_ROWS = 2048
CACHED_ITERATES = 4  # solutions whose residuals are kept, since a path starts from its last lasso and its last refit
MAX_UPDATED_SHARE = 0.1  # if more of the duals change, computing the score again is faster than updating it
RADIUS_SAMPLE_ROWS = 60  # a radius is estimated from a sample of the rows that has about this many inside it

# The working set: the rows that the simplex method sees.
WORKING_ROWS = 300  # at first
ROWS_PER_COLUMN = 6  # added to WORKING_ROWS and to BAND_ROWS
WORKING_SET_GROWTH = 3  # the factor by which it grows when it proves too small
MAX_RESETS = 3  # after this many new working sets, rows are only added, so that the search must end
BASIS_CANDIDATES = 4  # rows for each column, from which the first basis is chosen

# Newton steps. The size of a step is the number of residuals whose sign it changes.
BAND_ROWS = 600  # the rows from which the density of the residuals at 0 is estimated
UNIFORM_SHARE = 0.1  # of the Hessian is spread over all rows, since the band may lack a rare category
MAX_NEWTON_STEPS = 30
SMALL_STEP = 15  # plus one for each column: for a step this small, the simplex method is faster
LAST_STEP_FACTOR = 4  # a step below this many times SMALL_STEP is the last, since the next would be small
BACKTRACKING_FACTOR = 3  # a step that does not lower the objective is divided by this

UNSOLVABLE = tr(
    "The quantile regression cannot be solved, because its columns are nearly collinear. Let fewer predictors vary, "
    "or use fewer eigenvectors."
)


@dataclass(frozen=True, eq=False)
class Vertex:
    """A warm start. It holds no array of length n, so a path can keep many."""

    basis: Indices  # (p,): i for a row, and n + j for the penalty of column j
    coefficients: Vector  # (p,), for the scaled design and the jittered response


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimum under one set of penalties."""

    coefficients: Vector  # in the units of the data; exactly 0 for a column that the penalty leaves out
    entry_penalties: Vector  # for each column that is left out, the penalty below which it would enter; otherwise 0
    vertex: Vertex


def check_loss(residuals: Vector, quantile: float) -> Vector:
    """ρ_τ of each residual, also called the pinball loss (Peng & Inoue, eq. 6)."""
    return residuals * (quantile - (residuals < 0))


class QuantileData:
    """A design and a response with their scales, shared by all quantiles, penalties and weights.

    The design is neither copied nor changed, and solving changes nothing here. Each response gets a tiny, fixed jitter,
    so that tied prices cause no degenerate vertices. The jitter affects only the choice of the basis: the coefficients
    are then computed without it.
    """

    def __init__(self, design: Matrix, response: Vector, progress: Progress = silent) -> None:
        self.design = design
        self.n_rows, self.n_columns = design.shape
        blocks = (design[rows] for rows in chunks(self.n_rows, part(progress, 0, 0.4), CHUNK_ROWS))
        cross_products = dense.summed_gram(blocks, self.n_columns)
        self.column_scales = np.sqrt(cross_products.diagonal() / self.n_rows)  # root mean squares
        self.column_scales[self.column_scales == 0] = 1.0

        deviations = np.abs(response - np.median(response))
        self.response_scale = float(np.median(deviations[deviations > 0])) if deviations.any() else 1.0
        self.response = response / self.response_scale
        self.jittered_response = self.response + JITTER * np.random.default_rng(0).uniform(-1, 1, self.n_rows)

        # G = X'X + I: the Gram matrix of the scaled rows and the penalties' rows. The leverage is h_i = x_i'G⁻¹x_i.
        scale_products = np.outer(self.column_scales, self.column_scales)
        self.gram = cross_products / scale_products + np.eye(self.n_columns)
        inverse = dense.cholesky_inverse(dense.cholesky(self.gram)) / scale_products
        blocks = (design[rows] for rows in chunks(self.n_rows, part(progress, 0.4, 1), CHUNK_ROWS))
        leverage = np.concatenate([dense.quadratic_forms(block, inverse) for block in blocks])
        self.root_leverage = np.sqrt(np.maximum(leverage, MIN_LEVERAGE))

    def loss(self, quantile: float, solution: Solution) -> float:
        """The sum of check losses, in the units of the response and without the penalty."""
        residuals = self.response - dense.apply(self.design, solution.coefficients / self.response_scale)
        return self.response_scale * float(check_loss(residuals, quantile).sum())

    def residuals(self, coefficients: Vector) -> Vector:
        """The residuals of the jittered response, for coefficients of the scaled design."""
        return self.jittered_response - dense.apply(self.design, coefficients / self.column_scales)

    def augmented_design(self, rows: Indices) -> tuple[Matrix, Indices]:
        """These rows of the scaled design, followed by the penalties' rows. Also their numbers, as in a `Vertex`."""
        m = len(rows)
        design = np.empty((m + self.n_columns, self.n_columns))
        np.take(self.design, rows, axis=0, out=design[:m], mode="clip")  # the default mode would copy to a buffer
        design[:m] /= self.column_scales
        design[m:] = np.eye(self.n_columns)
        return design, np.append(rows, self.n_rows + np.arange(self.n_columns))


@dataclass(frozen=True, eq=False)
class _Iterate:
    """Scaled coefficients, which need not be a vertex, and what follows from them."""

    coefficients: Vector  # b, (p,)
    residuals: Vector  # r, (n,)
    duals: Vector  # a_i = w_i (τ - [r_i < 0]), (n,)
    score: Vector  # X'a: minus the gradient of the loss, (p,)
    distances: Vector  # |r_i| / √h_i, (n,). The closer a row is, the more easily its residual changes sign.

    def objective(self, penalties: Vector) -> float:
        """a'r + λ'|b|."""
        return float(np.einsum("i,i", self.duals, self.residuals) + penalties @ np.abs(self.coefficients))

    def radius(self, size: int) -> float:
        """The distance within which about `size` rows lie. It is infinite if they would be half of all rows."""
        if 2 * size >= len(self.distances):
            return np.inf
        stride = max(size // RADIUS_SAMPLE_ROWS, 1)
        rank = size // stride
        return float(np.partition(self.distances[::stride], rank)[rank])


class QuantileSolver:
    """Solves the problem of one quantile and one set of weights, under any penalties."""

    def __init__(
        self,
        data: QuantileData,
        quantile: float,
        weights: Vector | None = None,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self._data = data
        self._quantile = quantile
        self._weights = np.ones(data.n_rows) if weights is None else weights
        self._check_cancelled = check_cancelled
        # A scaled column's score is at most n max(w), so this penalty acts as an infinite one.
        self._max_penalty = 2 * data.n_rows * self._weights.max()
        self._cache: deque[_Iterate] = deque(maxlen=CACHED_ITERATES)

    def solve(self, penalties: Vector, start: Solution | None = None) -> Solution:
        """The minimum under these λ. An infinite one leaves its column out. Without `start`, it starts from b = 0."""
        data = self._data
        scaled_penalties = np.minimum(penalties / data.column_scales, self._max_penalty)
        vertex = start.vertex if start else Vertex(data.n_rows + np.arange(data.n_columns), np.zeros(data.n_columns))
        cached = (iterate for iterate in self._cache if iterate.coefficients is vertex.coefficients)
        first = next(cached, None) or self._evaluate(vertex.coefficients)
        iterate = self._run_newton(first, scaled_penalties)
        basis = vertex.basis if iterate is first else self._nearest_basis(iterate)
        return self._run_simplex(iterate, basis, scaled_penalties)

    def _evaluate(
        self, coefficients: Vector, previous: _Iterate | None = None, residuals: Vector | None = None
    ) -> _Iterate:
        """The iterate at these coefficients. A `previous` iterate nearby, and known `residuals`, save time."""
        self._check_cancelled()
        data = self._data
        if residuals is None:
            residuals = data.residuals(coefficients)
        duals = self._weights * (self._quantile - (residuals < 0))
        return _Iterate(
            coefficients, residuals, duals, self._score(duals, previous), np.abs(residuals) / data.root_leverage
        )

    def _score(self, duals: Vector, previous: _Iterate | None) -> Vector:
        """X'a, for the scaled design."""
        data = self._data
        if previous is not None:
            changed = np.flatnonzero(duals != previous.duals)
            if len(changed) <= MAX_UPDATED_SHARE * data.n_rows:
                changes = duals[changed] - previous.duals[changed]
                return previous.score + dense.apply(data.design.take(changed, axis=0).T, changes) / data.column_scales
        return dense.apply(data.design.T, duals) / data.column_scales

    def _run_newton(self, iterate: _Iterate, penalties: Vector) -> _Iterate:
        """Takes Newton steps, with a backtracking line search, until they become small."""
        data = self._data
        band_size = BAND_ROWS + ROWS_PER_COLUMN * data.n_columns
        if 2 * band_size >= data.n_rows:  # with so few rows, the simplex method alone is fast
            return iterate
        small_step = SMALL_STEP + data.n_columns
        for _ in range(MAX_NEWTON_STEPS):
            step, sign_changes = self._newton_step(iterate, band_size, penalties)
            while True:
                if not small_step < sign_changes < np.inf:
                    return iterate
                trial = self._evaluate(iterate.coefficients + step, iterate)
                if trial.objective(penalties) < iterate.objective(penalties):
                    break
                step = step / BACKTRACKING_FACTOR
                sign_changes /= BACKTRACKING_FACTOR
            iterate = trial
            if sign_changes < LAST_STEP_FACTOR * small_step:
                break
        return iterate

    def _newton_step(self, iterate: _Iterate, band_size: int, penalties: Vector) -> tuple[Vector, float]:
        """The step d, and about how many residuals it makes change sign.

        The Hessian is Powell's kernel estimate H = Σ f_i x_i x_i', with f_i = w_i / (2 c_i) for the rows whose |r_i| is
        at most c_i = radius × √h_i. The sign changes are Σ f_i |x_i'd|, which is at most √(Σ f_i × d'Hd).
        """
        data = self._data
        radius = max(iterate.radius(band_size), JITTER)
        band = np.flatnonzero(iterate.distances <= radius)
        densities = self._weights[band] / (2 * radius * data.root_leverage[band])  # f
        total_density = densities.sum()
        weighted_rows = data.design.take(band, axis=0)
        weighted_rows *= np.sqrt(densities)[:, None]
        hessian = (1 - UNIFORM_SHARE) * dense.gram(weighted_rows) / np.outer(data.column_scales, data.column_scales)
        hessian += UNIFORM_SHARE * total_density / data.n_rows * data.gram
        self._check_cancelled()
        step = proximal_newton_step(hessian, iterate.score, penalties, iterate.coefficients)
        return step, np.sqrt(total_density * abs(step @ dense.apply(hessian, step)))

    def _nearest_basis(self, iterate: _Iterate) -> Indices:
        """The basis of a vertex near the iterate."""
        rows = np.flatnonzero(iterate.distances <= iterate.radius(BASIS_CANDIDATES * self._data.n_columns))
        design, row_numbers = self._data.augmented_design(rows)
        residuals = np.append(iterate.residuals[rows], iterate.coefficients)  # a penalty's residual has the size |b_j|
        return row_numbers[nearest_basis(design, residuals)]

    def _run_simplex(self, iterate: _Iterate, basis: Indices, penalties: Vector) -> Solution:
        """Solves on a working set of rows. If no residual outside it changes sign, that is the solution for all."""
        data = self._data
        first_size = WORKING_ROWS + ROWS_PER_COLUMN * data.n_columns
        size = first_size
        is_working = np.zeros(data.n_rows, dtype=bool)
        resets = 0
        while True:
            is_working |= iterate.distances <= iterate.radius(size)
            is_working[basis[basis < data.n_rows]] = True
            program, row_numbers = self._reduced_program(iterate, np.flatnonzero(is_working), penalties)
            simplex = Simplex(program, np.searchsorted(row_numbers, basis))
            solved = simplex.run(self._check_cancelled)
            residuals = data.residuals(simplex.coefficients)
            wrong_sign = ((residuals < 0) != (iterate.residuals < 0)) & ~is_working
            if not solved or np.count_nonzero(wrong_sign) > size:
                if is_working.all():
                    raise InputError(UNSOLVABLE)
                size *= WORKING_SET_GROWTH
                continue

            basis = row_numbers[simplex.basis]
            if not wrong_sign.any():
                solution = self._solution(simplex, basis)
                self._cache.append(self._evaluate(solution.vertex.coefficients, iterate, residuals))
                return solution
            iterate = self._evaluate(simplex.coefficients, iterate, residuals)
            if resets < MAX_RESETS:
                resets += 1
                size = first_size
                is_working[:] = False
            is_working |= wrong_sign

    def _reduced_program(self, iterate: _Iterate, rows: Indices, penalties: Vector) -> tuple[LinearProgram, Indices]:
        """The linear program in which all other rows keep the iterate's duals. Also the numbers of its rows."""
        self._check_cancelled()
        data = self._data
        weights = self._weights[rows]
        design, row_numbers = data.augmented_design(rows)
        program = LinearProgram(
            design=design,
            response=np.append(data.jittered_response[rows], np.zeros(data.n_columns)),
            lower=np.append((self._quantile - 1) * weights, -penalties),
            upper=np.append(self._quantile * weights, penalties),
            fixed_score=iterate.score - dense.apply(design[: len(rows)].T, iterate.duals[rows]),
            gram=data.gram,
        )
        return program, row_numbers

    def _solution(self, simplex: Simplex, basis: Indices) -> Solution:
        """The optimal vertex, without the jitter and in the units of the data."""
        data = self._data
        is_penalty = basis >= data.n_rows
        basis_rows = basis[~is_penalty]
        zero_columns = basis[is_penalty] - data.n_rows  # a penalty's row in the basis means b_j = 0

        vertex = Vertex(basis, simplex.coefficients.copy())
        vertex.coefficients[zero_columns] = 0.0

        # b = X_B⁻¹ y_B is linear in y, so the jitter can be subtracted.
        corrections = np.zeros(data.n_columns)
        corrections[~is_penalty] = data.response[basis_rows] - data.jittered_response[basis_rows]
        coefficients = simplex.coefficients + dense.apply(simplex.basis_inverse, corrections)
        coefficients[zero_columns] = 0.0
        coefficients[np.abs(coefficients) < ZERO_TOLERANCE] = 0.0

        entry_penalties = np.zeros(data.n_columns)
        entry_penalties[zero_columns] = np.abs(simplex.basis_duals[is_penalty])
        return Solution(
            coefficients * data.response_scale / data.column_scales, entry_penalties * data.column_scales, vertex
        )
