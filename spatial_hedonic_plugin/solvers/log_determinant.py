"""The log-determinant log|I - rho W|, which is the Jacobian term in the likelihood of a spatial lag or error model.

It comes from sparse LU factors, for any W with no negative weight. These factors also solve systems with I - rho W.
"""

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
from .multifrontal import LuFactors, SymbolicFactorisation

# Nodes are evenly spaced on the logit scale, log((1 + r) / (1 - r)) with r = rho / limit: closer near the limits.
NODE_STEP = 0.2
MAX_LOGIT = 9.0  # the bound of a search, at r = 0.99975
WINDOW = 3  # nodes on each side of a value that make the interpolation accurate there
TRIAL_NODES = 2  # are added at first where a search ends far from all nodes, since it may then move on
DIFFERENCE_STEP = 1e-3  # of the central differences, as a share of the distance from rho to its limit
MAX_DENSE_ROWS = 200  # up to which all eigenvalues of W are computed

T = TypeVar("T", bound=Sequence[float])


def spectral_radius(matrix: sparse.csr_matrix) -> float:
    """The largest absolute eigenvalue. Where it is 0 or cannot be found, the largest row sum, which is never less."""
    row_sums = np.asarray(matrix.sum(axis=1)).ravel()
    upper_bound = float(row_sums.max())
    if np.allclose(row_sums[row_sums > 0], upper_bound, rtol=1e-9, atol=0):  # as for row-standardised weights
        return upper_bound
    cyclic = _links_in_cycles(matrix)
    if cyclic.nnz == 0:
        return upper_bound
    if len(row_sums) <= MAX_DENSE_ROWS:
        return float(np.abs(np.linalg.eigvals(cyclic.toarray())).max())
    try:
        # By Perron-Frobenius it is the eigenvalue with the largest real part. A fixed start makes it repeatable.
        (largest,) = eigs(cyclic, k=1, which="LR", v0=np.ones(len(row_sums)), tol=1e-8, return_eigenvectors=False)
    except ArpackError:
        return upper_bound
    return float(largest.real)


def _links_in_cycles(matrix: sparse.csr_matrix) -> sparse.csr_matrix:
    """The links within strongly connected components. The others change no eigenvalue, but mislead ARPACK."""
    _, component = connected_components(matrix, connection="strong")
    cyclic = matrix.copy()
    cyclic.data[np.repeat(component, np.diff(cyclic.indptr)) != component[cyclic.indices]] = 0
    cyclic.eliminate_zeros()
    return cyclic


class LogDeterminant:
    """log|I - rho W| for -limit < rho < limit, where limit is 1 over the spectral radius of W.

    It is computed exactly at nodes, but only at those that a search comes near. A spline interpolates its ratio to a
    closed-form approximation. That gives five to eight digits between the nodes, and only a rough value far from them.

    `check_cancelled` is called often during factorisations. Above about 300,000 rows, the calls are frequent enough
    only if the rows' `points` are given.
    """

    def __init__(
        self,
        matrix: sparse.csr_matrix,
        check_cancelled: Callable[[], None] = lambda: None,
        *,
        node_step: float = NODE_STEP,
        points: Points | None = None,
    ) -> None:
        self._matrix = matrix
        self._points = points
        self._node_step = node_step
        self.check_cancelled = check_cancelled
        self.limit = 1 / run_cancellable(lambda: spectral_radius(matrix), check_cancelled)
        self.square_trace = float(run_cancellable(lambda: matrix.multiply(matrix.T).sum(), check_cancelled))  # tr(W²)
        # tr(W²) is 0 if all links are one-way. A tenth of tr(W'W) then keeps the approximation away from 0.
        squared_eigenvalues = max(self.square_trace, np.square(matrix.data).sum() / 10)
        self._eigenvalue_variance = min(squared_eigenvalues * self.limit**2 / matrix.shape[0], 1.0)
        self._ratio_at_node: dict[int, float] = {}  # the exact value over the approximation
        self._ratio: Callable[[Vector], Vector] = np.ones_like  # their spline, on the logit scale
        self._cached_symbolic: SymbolicFactorisation | None = None
        self._cached_factors: dict[float, LuFactors] = {}

    @property
    def _symbolic(self) -> SymbolicFactorisation:
        if self._cached_symbolic is None:
            self._cached_symbolic = SymbolicFactorisation(self._matrix, self._points, self.check_cancelled)
        return self._cached_symbolic

    def factors(self, rho: float) -> LuFactors:
        """The LU factors of I - rho W. The latest are kept until `release`. They are large: hold one set at a time."""
        if rho not in self._cached_factors:
            self.release()
            self._cached_factors[rho] = self._symbolic.factors(rho, self.check_cancelled)
        return self._cached_factors[rho]

    def release(self) -> None:
        self._cached_factors.clear()

    def from_logit(self, logit: Vector | float) -> Vector:
        return self.limit * np.tanh(np.asarray(logit) / 2)

    def to_logit(self, rho: Vector | float) -> Vector:
        return 2 * np.arctanh(np.asarray(rho) / self.limit)

    def __call__(self, rho: Vector | float) -> Vector:
        return self._approximation(rho) * self._ratio(self.to_logit(rho))

    def traces(self, rho: float) -> tuple[float, float]:
        """tr(G) and tr(G²), with G = W (I - rho W)⁻¹. They are minus the first two derivatives of log|I - rho W|."""
        self.refine_search(lambda: [rho])
        step = DIFFERENCE_STEP * (self.limit - abs(rho))
        below, middle, above = self(rho + step * np.arange(-1, 2))
        return (below - above) / (2 * step), (2 * middle - below - above) / step**2

    def refine_search(self, search: Callable[[], T]) -> T:
        """Repeats a search for values of rho, and adds nodes around its answers, until it needs no more nodes."""
        while True:
            found = search()
            new_nodes = []
            for rho in found:
                missing = [node for node in self._window(rho) if node not in self._ratio_at_node]
                n_known = 2 * WINDOW - len(missing)
                new_nodes += missing[:TRIAL_NODES] if n_known < TRIAL_NODES else missing
            if not new_nodes:
                return found
            self._add_nodes(new_nodes)

    def tabulate(self, lowest: float, highest: float) -> None:
        """Makes it accurate everywhere between two values of rho."""
        ends = [*self._window(lowest), *self._window(highest)]
        self._add_nodes(range(min(ends), max(ends) + 1))

    def _approximation(self, rho: Vector | float) -> Vector:
        """Σ log(1 - rho ω) over the eigenvalues ω of W, as if ω * limit took only the values 1 and -v.

        With the shares v / (1 + v) and 1 / (1 + v), these have the true mean, 0, and the true variance, v.
        """
        variance = self._eigenvalue_variance
        share = variance / (1 + variance)
        r = np.asarray(rho) / self.limit
        return self._matrix.shape[0] * (share * np.log1p(-r) + (1 - share) * np.log1p(variance * r))

    def _node_logit(self, node: Vector | int) -> Vector | float:
        """Node k lies at k + ½ steps, so that none is at rho = 0, where the ratio is 0 / 0."""
        return (node + 0.5) * self._node_step

    def _window(self, rho: float) -> list[int]:
        """The nodes around rho, nearest first."""
        position = float(self.to_logit(rho)) / self._node_step - 0.5
        below = int(np.floor(position))
        return sorted(range(below - WINDOW + 1, below + WINDOW + 1), key=lambda node: abs(node - position))

    def _add_nodes(self, nodes: Sequence[int]) -> None:
        symbolic = self._symbolic  # made here, before the threads share it
        new_nodes = sorted(set(nodes) - set(self._ratio_at_node))

        def exact_ratio(node: int, progress: Progress) -> float:
            rho = float(self.from_logit(self._node_logit(node)))
            return symbolic.log_determinant(rho, lambda: progress(0.0)) / float(self._approximation(rho))

        new_ratios = parallel_map(exact_ratio, new_nodes, progress=lambda _: self.check_cancelled())
        self._ratio_at_node.update(zip(new_nodes, new_ratios))
        all_nodes, ratios = np.array(sorted(self._ratio_at_node.items())).T
        logits = np.asarray(self._node_logit(all_nodes))
        degree = next((degree for degree in (5, 3) if len(all_nodes) > degree), 1)
        spline = make_interp_spline(logits, ratios, k=degree)
        self._ratio = lambda logit: spline(np.clip(logit, logits[0], logits[-1]))
