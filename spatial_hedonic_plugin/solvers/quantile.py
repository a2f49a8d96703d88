"""Exact quantile regression, with a lasso penalty of its own on each column.

A penalty is one more row, whose response is 0 and whose slopes are ± the penalty. So a lasso, a refit on some columns
(no penalty on those, and a prohibitive one on the others) and a bootstrap's reweighting differ only in their slopes,
and any solution is a vertex from which to start any other.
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
from .quantile_newton import lasso_step, nearest_basis
from .quantile_simplex import Rows, Simplex

TIE_BREAK = 1e-9  # of the response's spread
ROUNDING = 1e-11  # a standardised coefficient below this is zero
NEAR_ROWS = 300  # which the simplex sees at first
BAND_ROWS = 600  # from which the density of the residuals is estimated
ROWS_PER_COLUMN = 6  # more of both
NEWTON_STEPS = 30
FEW_CROSSINGS = 15  # and one for each column: across so few rows, the simplex is quicker than Newton
LAST_STEP = 4  # times as many: such a step leaves few
EVEN_SHARE = 0.1  # of the curvature, which is spread over all rows, since the band may lack a rare category
CHUNK_ROWS = 2048
FRESH_STARTS = 3
REMEMBERED = 4  # solutions whose residuals are kept, since a path starts from its last lasso and its last refit
UNSOLVABLE = tr(
    "The quantile regression cannot be solved, because its columns nearly follow from each other. Let fewer "
    "predictors vary, or use fewer eigenvectors."
)


@dataclass(frozen=True, eq=False)
class Vertex:
    """In the solver's own scale. It holds nothing as long as the rows, so that a path can keep many."""

    basis: Indices  # among the rows and then the penalties
    coefficients: Vector


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Vector  # exactly 0 for a column that the penalty leaves out
    scores: Vector  # for each column that is left out, the penalty that it takes to keep it out
    vertex: Vertex


def check_loss(residuals: Vector, quantile: float) -> Vector:
    """Peng & Inoue, eq. 6."""
    return residuals * (quantile - (residuals < 0))


class QuantileSolver:
    """Ties are broken by a minute, fixed shift of each response. It chooses the vertex, and enters no estimate.

    The design is neither copied nor changed, and no solution changes the solver.
    """

    def __init__(self, design: Matrix, response: Vector, progress: Progress = silent) -> None:
        self.design, (self.count, self.width) = design, design.shape
        pieces = chunks(self.count, part(progress, 0, 0.4), CHUNK_ROWS)
        products = dense.summed_gram((design[rows] for rows in pieces), self.width)
        self.scales = np.sqrt(products.diagonal() / self.count)
        self.scales[self.scales == 0] = 1.0
        deviations = np.abs(response - np.median(response))
        self.unit = float(np.median(deviations[deviations > 0])) if deviations.any() else 1.0
        self.response = response / self.unit
        self.shifted = self.response + TIE_BREAK * np.random.default_rng(0).uniform(-1, 1, self.count)
        self.metric = products / np.outer(self.scales, self.scales) + np.eye(self.width)
        inverse = dense.cholesky_inverse(dense.cholesky(self.metric)) / np.outer(self.scales, self.scales)
        pieces = chunks(self.count, part(progress, 0.4, 1), CHUNK_ROWS)
        leverages = [dense.quadratic_forms(design[rows], inverse) for rows in pieces]
        self.mobility = np.sqrt(np.maximum(np.concatenate(leverages), 1e-30))

    def loss(self, quantile: float, solution: Solution) -> float:
        """The sum of check losses, without the penalty."""
        residuals = self.response - dense.apply(self.design, solution.coefficients / self.unit)
        return self.unit * float(check_loss(residuals, quantile).sum())

    def fitted(self, coefficients: Vector) -> Vector:
        return dense.apply(self.design, coefficients / self.scales)

    def rows(self, kept: Indices) -> tuple[Matrix, Indices]:
        """Some rows in the solver's own scale and then the penalties' rows, with their numbers."""
        rows = np.empty((len(kept) + self.width, self.width))
        np.take(self.design, kept, axis=0, out=rows[: len(kept)], mode="clip")  # a mode that needs no buffer
        rows[: len(kept)] /= self.scales
        rows[len(kept) :] = np.eye(self.width)
        return rows, np.append(kept, self.count + np.arange(self.width))


@dataclass(frozen=True, eq=False)
class _Point:
    """Any coefficients, and the rows' side of them."""

    coefficients: Vector
    residuals: Vector
    slopes: Vector
    pull: Vector  # of all rows on the coefficients
    distances: Vector  # from the fit, allowing for leverage

    def objective(self, bounds: Vector) -> float:
        return float(np.einsum("i,i", self.slopes, self.residuals) + bounds @ np.abs(self.coefficients))

    def reach(self, size: int) -> float:
        """The distance within which about `size` rows lie."""
        if 2 * size >= len(self.distances):
            return np.inf
        stride = max(size // 60, 1)
        return float(np.partition(self.distances[::stride], size // stride)[size // stride])


class QuantileProblem:
    """One quantile, with weights on the rows, under any penalties.

    Only the rows near the fit may change side, and the others are folded into one constant pull.
    """

    def __init__(
        self,
        solver: QuantileSolver,
        quantile: float,
        weights: Vector | None = None,
        check_cancelled: Callable[[], None] = lambda: None,
    ) -> None:
        self.solver, self.quantile, self.check_cancelled = solver, quantile, check_cancelled
        self.weights = np.ones(solver.count) if weights is None else weights
        self._prohibitive = 2 * solver.count * self.weights.max()  # no score can reach that
        self._recent: deque[_Point] = deque(maxlen=REMEMBERED)

    def solve(self, penalties: Vector, start: Solution | None = None) -> Solution:
        """Minimises the weighted check losses plus `penalties` × |coefficients|. Infinity leaves a column out."""
        solver, bounds = self.solver, np.minimum(penalties / self.solver.scales, self._prohibitive)
        vertex = start.vertex if start else Vertex(solver.count + np.arange(solver.width), np.zeros(solver.width))
        known = (point for point in self._recent if point.coefficients is vertex.coefficients)
        first = next(known, None) or self._point(vertex.coefficients)
        point = self._approach(first, bounds)
        return self._finish(point, vertex.basis if point is first else self._basis(point), bounds)

    def _finish(self, point: _Point, basis: Indices, bounds: Vector) -> Solution:
        """If no folded row changes side, the simplex's optimum is that of all rows."""
        solver = self.solver
        size = first_size = NEAR_ROWS + ROWS_PER_COLUMN * solver.width
        near, moves = np.zeros(solver.count, dtype=bool), 0
        while True:
            near |= point.distances <= point.reach(size)
            near[basis[basis < solver.count]] = True
            rows, numbers = self._folded(point, np.flatnonzero(near), bounds)
            simplex = Simplex(rows, np.searchsorted(numbers, basis))
            solved = simplex.run(self.check_cancelled)
            residuals = solver.shifted - solver.fitted(simplex.coefficients)
            wrong = ((residuals < 0) != (point.residuals < 0)) & ~near
            if not solved or np.count_nonzero(wrong) > size:
                if near.all():
                    raise InputError(UNSOLVABLE)
                size *= 3
            elif not wrong.any():
                solution = self._solution(simplex, numbers[simplex.basis])
                self._recent.append(self._point(solution.vertex.coefficients, point, residuals))
                return solution
            else:
                point = self._point(simplex.coefficients, point, residuals)
                basis, moves = numbers[simplex.basis], moves + 1
                if moves <= FRESH_STARTS:  # afterwards the near rows only grow, so the search must end
                    size, near = first_size, np.zeros_like(near)
                near |= wrong

    def _point(self, coefficients: Vector, before: _Point | None = None, residuals: Vector | None = None) -> _Point:
        self.check_cancelled()
        solver = self.solver
        residuals = solver.shifted - solver.fitted(coefficients) if residuals is None else residuals
        slopes = self.weights * (self.quantile - (residuals < 0))
        if before is None or 10 * len(changed := np.flatnonzero(slopes != before.slopes)) > solver.count:
            pull = dense.apply(solver.design.T, slopes) / solver.scales
        else:
            changes = slopes[changed] - before.slopes[changed]
            pull = before.pull + dense.apply(solver.design.take(changed, axis=0).T, changes) / solver.scales
        return _Point(coefficients, residuals, slopes, pull, np.abs(residuals) / solver.mobility)

    def _approach(self, point: _Point, bounds: Vector) -> _Point:
        """Newton's steps, shortened until they go downhill, for as long as one would cross many rows."""
        size, few = BAND_ROWS + ROWS_PER_COLUMN * self.solver.width, FEW_CROSSINGS + self.solver.width
        for _ in range(NEWTON_STEPS if 2 * size < self.solver.count else 0):
            step, crossings = self._newton(point, size, bounds)
            while few < crossings < np.inf:
                moved = self._point(point.coefficients + step, point)
                if moved.objective(bounds) < point.objective(bounds):
                    break
                step, crossings = step / 3, crossings / 3
            else:
                break
            point = moved
            if crossings < LAST_STEP * few:
                break
        return point

    def _newton(self, point: _Point, size: int, bounds: Vector) -> tuple[Vector, float]:
        """The step, and about how many rows it crosses. The curvature is Powell's, from a band of `size` rows."""
        solver, reach = self.solver, max(point.reach(size), TIE_BREAK)
        band = np.flatnonzero(point.distances <= reach)
        densities = self.weights[band] / (2 * reach * solver.mobility[band])
        rows, density = solver.design.take(band, axis=0), densities.sum()
        rows *= np.sqrt(densities)[:, None]
        curvature = (1 - EVEN_SHARE) * dense.gram(rows) / np.outer(solver.scales, solver.scales)
        curvature += EVEN_SHARE * density / solver.count * solver.metric
        self.check_cancelled()
        step = lasso_step(curvature, point.pull, bounds, point.coefficients)
        return step, np.sqrt(density * abs(step @ dense.apply(curvature, step)))

    def _basis(self, point: _Point) -> Indices:
        """Of a vertex near the point."""
        kept = np.flatnonzero(point.distances <= point.reach(4 * self.solver.width))
        design, numbers = self.solver.rows(kept)
        return numbers[nearest_basis(design, np.append(point.residuals[kept], point.coefficients))]

    def _folded(self, point: _Point, kept: Indices, bounds: Vector) -> tuple[Rows, Indices]:
        self.check_cancelled()
        solver, weights = self.solver, self.weights[kept]
        design, numbers = solver.rows(kept)
        response = np.append(solver.shifted[kept], np.zeros(solver.width))
        low = np.append((self.quantile - 1) * weights, -bounds)
        high = np.append(self.quantile * weights, bounds)
        folded = point.pull - dense.apply(design[: len(kept)].T, point.slopes[kept])
        return Rows(design, response, low, high, folded, solver.metric), numbers

    def _solution(self, simplex: Simplex, basis: Indices) -> Solution:
        """The vertex's coefficients for the responses as they were given."""
        solver = self.solver
        held, scores, shifts = basis >= solver.count, np.zeros(solver.width), np.zeros(solver.width)
        shifts[~held] = solver.response[basis[~held]] - solver.shifted[basis[~held]]
        vertex = Vertex(basis, simplex.coefficients.copy())
        coefficients = simplex.coefficients + dense.apply(simplex.edges, shifts)
        coefficients[basis[held] - solver.count] = vertex.coefficients[basis[held] - solver.count] = 0.0
        coefficients[np.abs(coefficients) < ROUNDING] = 0.0
        scores[basis[held] - solver.count] = np.abs(simplex.slopes[held])
        return Solution(coefficients * solver.unit / solver.scales, scores * solver.scales, vertex)
