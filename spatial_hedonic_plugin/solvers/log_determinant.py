"""log|I - rho W| and solves with I - rho W, by sparse LU factors, for any W with no negative weight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, TypeVar

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, eigs

from ..arrays import Points, Vector
from ..parallel import parallel_map, run_cancellable
from ..progress import Progress
from .multifrontal import Elimination, LuFactors

NODE_STEP = 0.2  # in the stretched parameter, log((1 + r) / (1 - r)) with r = rho / limit
WINDOW = 3  # nodes on each side of a value that make it exact
FARTHEST = 9.0  # the stretched parameter's bound, at r = 0.99975

T = TypeVar("T", bound=Sequence[float])


def spectral_radius(matrix: sparse.csr_matrix) -> float:
    """Where it is 0 or cannot be found, the largest row sum, which is never less."""
    sums = np.asarray(matrix.sum(axis=1)).ravel()
    if np.allclose(sums[sums > 0], sums.max(), rtol=1e-9, atol=0):
        return float(sums.max())
    loops = _within_loops(matrix)
    if loops.nnz == 0:
        return float(sums.max())
    if len(sums) <= 200:
        return float(np.abs(np.linalg.eigvals(loops.toarray())).max())
    try:
        return float(eigs(loops, k=1, which="LR", v0=np.ones(len(sums)), tol=1e-8, return_eigenvectors=False)[0].real)
    except ArpackError:
        return float(sums.max())


def _within_loops(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """Only the links from which a chain leads back. The others move no eigenvalue, but make ARPACK find false ones."""
    part = connected_components(matrix, connection="strong")[1]
    loops = matrix.copy()
    loops.data[np.repeat(part, np.diff(loops.indptr)) != part[loops.indices]] = 0
    loops.eliminate_zeros()
    return loops


class LogDeterminant:
    """log|I - rho W| for -limit < rho < limit.

    It is computed exactly at the nodes of a lattice, only where a search comes near, and interpolated between them to
    five to eight digits. Elsewhere it is a rough guide. `check_cancelled` is called often during factorisations.
    Above some 300,000 rows, it comes in time only if the rows' `points` are given.
    """

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        check_cancelled: Callable[[], None] = lambda: None,
        *,
        node_step: float = NODE_STEP,
        points: Points | None = None,
    ) -> None:
        self._matrix, self._points, self.check_cancelled, self._step = matrix, points, check_cancelled, node_step
        self.limit = 1 / run_cancellable(lambda: spectral_radius(matrix), check_cancelled)
        self.square_trace = float(run_cancellable(lambda: matrix.multiply(matrix.T).sum(), check_cancelled))  # of W²
        squares = max(self.square_trace, np.square(matrix.data).sum() / 10)
        self._spread = min(squares * self.limit**2 / matrix.shape[0], 1.0)
        self._ratios: dict[int, float] = {}
        self._ratio: Callable[[Vector], Vector] = np.ones_like
        self._plan: Elimination | None = None
        self._latest: dict[float, LuFactors] = {}

    @property
    def _elimination(self) -> Elimination:
        self._plan = self._plan or Elimination(self._matrix, self._points, self.check_cancelled)
        return self._plan

    def factors(self, rho: float) -> LuFactors:
        """The latest are kept until `release`. They are large: hold no others while asking for new ones."""
        if rho not in self._latest:
            self.release()
            self._latest[rho] = self._elimination.factors(rho, self.check_cancelled)
        return self._latest[rho]

    def release(self) -> None:
        self._latest.clear()

    def rho(self, stretched: Vector | float) -> Vector:
        return self.limit * np.tanh(np.asarray(stretched) / 2)

    def stretched(self, rho: Vector | float) -> Vector:
        return 2 * np.arctanh(np.asarray(rho) / self.limit)

    def __call__(self, rho: Vector | float) -> Vector:
        return self._guide(rho) * self._ratio(self.stretched(rho))

    def traces(self, rho: float) -> tuple[float, float]:
        """Of G and G², with G = W (I - rho W)⁻¹: minus the first two derivatives."""
        self.settle(lambda: [rho])
        step = 1e-3 * (self.limit - abs(rho))
        below, here, above = self(rho + step * np.arange(-1, 2))
        return (below - above) / (2 * step), (2 * here - below - above) / step**2

    def settle(self, search: Callable[[], T]) -> T:
        """Repeats a search for values of rho, adding nodes around its answer, until it was exact there."""
        while True:
            found = search()
            missing = [self._missing(rho) for rho in found]
            if not any(missing):
                return found
            self._add([node for nodes in missing for node in (nodes[:2] if len(nodes) > 2 * WINDOW - 2 else nodes)])

    def tabulate(self, lowest: float, highest: float) -> None:
        """Makes it exact between two values of rho."""
        ends = [node for rho in (lowest, highest) for node in self._window(rho)]
        self._add(range(min(ends), max(ends) + 1))

    def _guide(self, rho: Vector | float) -> Vector:
        """The determinant if W had only its largest eigenvalue and one other, with the right mean and spread."""
        share, scaled = self._spread / (1 + self._spread), np.asarray(rho) / self.limit
        return self._matrix.shape[0] * (share * np.log1p(-scaled) + (1 - share) * np.log1p(self._spread * scaled))

    def _window(self, rho: float) -> list[int]:
        """Nearest first. Node k lies at k + ½ steps, so none is at rho = 0, where the ratio is 0 / 0."""
        place = float(self.stretched(rho)) / self._step - 0.5
        below = int(np.floor(place))
        return sorted(range(below - WINDOW + 1, below + WINDOW + 1), key=lambda node: abs(node - place))

    def _missing(self, rho: float) -> list[int]:
        return [node for node in self._window(rho) if node not in self._ratios]

    def _add(self, nodes: Sequence[int]) -> None:
        elimination, new = self._elimination, sorted(set(nodes) - set(self._ratios))

        def ratio(node: int, progress: Progress) -> float:
            rho = float(self.rho((node + 0.5) * self._step))
            return elimination.log_determinant(rho, lambda: progress(0.0)) / float(self._guide(rho))

        self._ratios.update(zip(new, parallel_map(ratio, new, progress=lambda _: self.check_cancelled())))
        known, ratios = np.array(sorted(self._ratios.items())).T
        places = (known + 0.5) * self._step
        spline = make_interp_spline(places, ratios, k=5 if len(known) > 5 else 3 if len(known) > 3 else 1)
        self._ratio = lambda stretched: spline(np.clip(stretched, places[0], places[-1]))
