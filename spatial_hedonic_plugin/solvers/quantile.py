"""Exact quantile regression, with a lasso penalty of its own on each column.

A penalty is one more row, whose response is 0 and whose slopes are ± the penalty. So a lasso, a refit on some columns
(no penalty on those, and a prohibitive one on the others) and a bootstrap's reweighting differ only in their slopes,
and any solution is a vertex from which to start any other.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..arrays import Indices, Matrix, Vector, chunks
from ..errors import InputError
from . import dense
from .quantile_simplex import Rows, Simplex

TIE_BREAK = 1e-9  # of the response's spread
ROUNDING = 1e-11  # a standardised coefficient below this is zero
NEAR_ROWS, NEAR_ROWS_PER_COLUMN = 1000, 6
FRESH_STARTS = 3
UNSOLVABLE = (
    "The quantile regression cannot be solved, because its columns nearly follow from each other. "
    "Let fewer predictors vary, or use fewer eigenvectors."
)


@dataclass(frozen=True, eq=False)
class Vertex:
    """In the solver's own scale, over the rows and then the penalties."""

    basis: Indices
    sides: Vector  # 1 above the fit, -1 below it, 0 in the basis
    distances: Vector  # from the fit, allowing for leverage


@dataclass(frozen=True, eq=False)
class Solution:
    coefficients: Vector  # exactly 0 for a column that the penalty leaves out
    loss: float  # the sum of check losses, without the penalty
    scores: Vector  # for each column that is left out, the penalty that it takes to keep it out
    vertex: Vertex


def check_loss(residuals: Vector, quantile: float) -> Vector:
    """Peng & Inoue, eq. 6."""
    return residuals * (quantile - (residuals < 0))


class QuantileSolver:
    """Ties are broken by a minute, fixed shift of each response. It chooses the vertex, and enters no estimate."""

    def __init__(self, design: Matrix, response: Vector) -> None:
        self.count, self.width = design.shape
        self.scales = np.sqrt(np.einsum("ij,ij->j", design, design) / self.count)
        self.scales[self.scales == 0] = 1.0
        deviations = np.abs(response - np.median(response))
        self.unit = float(np.median(deviations[deviations > 0])) if deviations.any() else 1.0
        self.design = np.empty((self.count + self.width, self.width))
        np.divide(design, self.scales, out=self.design[: self.count])
        self.design[self.count :] = np.eye(self.width)
        self.response = np.append(response / self.unit, np.zeros(self.width))
        self.shifted = self.response.copy()
        self.shifted[: self.count] += TIE_BREAK * np.random.default_rng(0).uniform(-1, 1, self.count)
        self.metric = dense.gram(self.design)
        inverse = dense.cholesky_inverse(dense.cholesky(self.metric))
        leverages = [dense.quadratic_forms(self.design[rows], inverse) for rows in chunks(len(self.design))]
        self.mobility = np.sqrt(np.maximum(np.concatenate(leverages), 1e-30))

    def solve(
        self,
        quantile: float,
        penalties: Vector,
        start: Solution | None = None,
        *,
        weights: Vector | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> Solution:
        """Minimises the weighted check losses plus `penalties` × |coefficients|. Infinity leaves a column out."""
        weights = np.ones(self.count) if weights is None else weights
        bounds = np.minimum(penalties / self.scales, 2 * self.count * weights.max())  # no score can reach that
        low, high = np.append((quantile - 1) * weights, -bounds), np.append(quantile * weights, bounds)
        vertex = start.vertex if start else self._origin()
        size = first_size = NEAR_ROWS + NEAR_ROWS_PER_COLUMN * self.width
        near, moves = np.zeros(len(low), dtype=bool), 0
        slopes = self._slopes(vertex, low, high)
        pull = dense.apply(self.design.T, slopes)
        while True:
            near |= self._nearest(vertex, size)
            kept = np.flatnonzero(near)
            design = self.design.take(kept, axis=0)
            folded = pull - dense.apply(design.T, slopes[kept])
            rows = Rows(design, self.shifted[kept], low[kept], high[kept], folded, self.metric)
            simplex = Simplex(rows, np.searchsorted(kept, vertex.basis), vertex.sides[kept])
            moved, wrong = self._unfolded(vertex, simplex, kept) if simplex.run(tick) else (None, kept)
            if moved is None or len(wrong) > size:
                if near.all():
                    raise InputError(UNSOLVABLE)
                size *= 3
            elif len(wrong) == 0:
                return self._solution(moved, simplex, quantile, weights)
            else:
                vertex, before, slopes, moves = moved, slopes, self._slopes(moved, low, high), moves + 1
                changed = np.flatnonzero(slopes != before)
                pull += dense.apply(self.design[changed].T, (slopes - before)[changed])
                if moves <= FRESH_STARTS:  # afterwards the near rows only grow, so the search must end
                    size, near = first_size, np.zeros_like(near)
                near[wrong] = True

    def _slopes(self, vertex: Vertex, low: Vector, high: Vector) -> Vector:
        """Of the rows that can be folded."""
        slopes = np.where(vertex.sides > 0, high, low)
        slopes[self.count :] = 0.0
        return slopes

    def _origin(self) -> Vertex:
        """Every coefficient is 0."""
        sides = np.append(np.where(self.shifted[: self.count] < 0, -1.0, 1.0), np.zeros(self.width))
        return Vertex(self.count + np.arange(self.width), sides, np.abs(self.shifted) / self.mobility)

    def _nearest(self, vertex: Vertex, size: int) -> Vector:
        if 2 * size >= self.count:
            return np.ones(len(self.design), dtype=bool)
        near = vertex.distances <= np.partition(vertex.distances, size)[size]
        near[vertex.basis] = near[self.count :] = True
        return near

    def _unfolded(self, start: Vertex, simplex: Simplex, kept: Indices) -> tuple[Vertex, Indices]:
        """Also gives the folded rows that have changed side. If none has, the simplex's optimum is that of all rows."""
        residuals = self.shifted - dense.apply(self.design, simplex.coefficients)
        sides = start.sides.copy()
        changed = residuals * sides < 0
        changed[kept] = False
        wrong = np.flatnonzero(changed)
        sides[wrong] *= -1
        sides[kept] = simplex.sides
        return Vertex(kept[simplex.basis], sides, np.abs(residuals) / self.mobility), wrong

    def _solution(self, vertex: Vertex, simplex: Simplex, quantile: float, weights: Vector) -> Solution:
        """The vertex's coefficients for the responses as they were given."""
        basis = vertex.basis
        coefficients = simplex.coefficients + dense.apply(simplex.edges, self.response[basis] - self.shifted[basis])
        held, scores = basis >= self.count, np.zeros(self.width)
        coefficients[basis[held] - self.count] = 0.0
        coefficients[np.abs(coefficients) < ROUNDING] = 0.0
        scores[basis[held] - self.count] = np.abs(simplex.slopes[held])
        residuals = (self.response - dense.apply(self.design, coefficients))[: self.count]
        loss = self.unit * float(np.sum(weights * check_loss(residuals, quantile)))
        return Solution(coefficients * self.unit / self.scales, loss, scores * self.scales, vertex)
