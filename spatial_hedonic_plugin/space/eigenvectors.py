"""Moran eigenvectors of the kernel exp(-d/r): map patterns from broad to fine, which are defined at any point.

Notation: n distinct places, m knots, L eigenvectors. K(A, B) holds exp(-d/r) between the points A and B. C is
K(places, places) with a zero diagonal, and M = I - 11'/n centres a vector. The eigenvectors E (n, L) are those of MCM
with positive eigenvalues λ. The Nyström extension gives them at any points:

    E(points) = (K(points, knots) - kernel_means) · loadings

Up to MAX_EXACT places, the knots are the places themselves and E is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Matrix, Points, Vector, as_points, chunks, is_located
from ..errors import InputError, check_choice
from ..language import tr
from ..parallel import run_cancellable
from ..progress import Progress, part, silent
from ..solvers import dense
from ..stored import stored
from .knots import place_knots
from .moran import SMALLEST_EIGENVALUE, centred_eigenpairs
from .spacing import connecting_link, distinct_places, longest_ordinary_link, spanning_tree_lengths

MIN_PLACES = 4
MAX_EXACT = 2000  # distinct places
MAX_EIGENVECTORS = 2000
MIN_KNOTS = 200
KNOT_SPACINGS = 2.5  # with knots, the automatic range is this many times their median spacing
_RANGE_WARNING_RATIO = 2  # a published range that is this many times the automatic one gets a warning
_CACHE_CELLS = 50_000  # kernel values computed at once: 400 kB, which stays in the processor's cache
_JITTER = 1e-10  # added to the diagonal of K(knots, knots), to keep it positive definite


@stored("eigenvectors", "values", "kernel_range", "exact", "places", "knots", "kernel_means", "loadings", "warnings")
@dataclass(frozen=True, eq=False)
class Eigenvectors:
    """A basis of L Moran eigenvectors, as `moran_eigenvectors` returns it. `len()` gives L.

    Over the distinct places that they were built on, the eigenvectors have mean 0 and length 1, and are uncorrelated.

    Attributes
    ----------
    values : ndarray of shape (L,)
        The eigenvalues, largest first. A larger one belongs to a broader pattern.
    kernel_range : float
        The range r of the kernel exp(-d/r), in metres.
    exact : bool
        False if the Nyström approximation was used.
    places : int
        The number of distinct places.
    knots : ndarray of shape (m, 2)
        The centres of the kernels. If `exact`, they are the distinct places.
    kernel_means : ndarray of shape (m,)
        The mean of each knot's kernel over the places.
    loadings : ndarray of shape (m, L)
        The matrix that turns the centred kernels into eigenvectors.
    warnings : tuple of str
        Warnings about the kernel range.
    """

    values: Vector
    kernel_range: float
    exact: bool
    places: int
    knots: Points
    kernel_means: Vector
    loadings: Matrix
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def at(self, points: Points) -> Matrix:
        """The values of the eigenvectors at any points.

        Parameters
        ----------
        points : array-like of shape (n, 2)
            x and y in metres.

        Returns
        -------
        ndarray of shape (n, L)
            One column for each eigenvector.
        """
        points = as_points(points)
        pieces = [dense.product(self.kernels(points[rows]), self.loadings) for rows in chunks(len(points))]
        return pieces[0] if len(pieces) == 1 else np.vstack([np.empty((0, len(self))), *pieces])

    def sums(self, points: Points, weights: Matrix) -> Matrix:
        """Linear combinations of the eigenvectors: `at(points) @ weights`, but faster.

        Parameters
        ----------
        points : ndarray of shape (n, 2)
            x and y in metres.
        weights : ndarray of shape (L, k)
            The coefficients of each of k combinations.

        Returns
        -------
        ndarray of shape (n, k)
            One column for each combination.
        """
        return dense.product(self.kernels(points), dense.product(self.loadings, weights))

    def kernels(self, points: Points) -> Matrix:
        """The centred kernel of each knot: exp(-d/r) minus `kernel_means`.

        Parameters
        ----------
        points : ndarray of shape (n, 2)
            x and y in metres.

        Returns
        -------
        ndarray of shape (n, m)
            Multiplied by `loadings`, it gives `at(points)`.
        """
        return _kernel(points, self.knots, self.kernel_range, offset=self.kernel_means)


def moran_eigenvectors(
    coordinates: Points,
    *,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Eigenvectors:
    """Computes Moran eigenvectors: uncorrelated map patterns with positive spatial dependence, from broad to fine.

    They are the eigenvectors of the doubly centred kernel exp(-d/r) between the distinct places. They are exact up to
    2,000 places. Above that, they come from the Nyström approximation on k-means knots.

    Parameters
    ----------
    coordinates : array-like of shape (n, 2)
        x and y in metres. Points that are NaN are ignored, and points at the same place count once.
    eigenvectors : int, default 200
        The most to return, from 1 to 2,000. There are fewer if fewer eigenvalues are positive.
    range_rule : {"automatic", "longest_link"}, default "automatic"
        How the range r is chosen. "longest_link" is the published rule: the longest link of the places' minimum
        spanning tree. "automatic" is not affected by remote places; docs/esf.md defines it.
    kernel_range : float, optional
        The range r in metres. If it is given, `range_rule` is not used.
    seed : int, default 0
        Matters only above 50,000 places, where a random sample of them sets the knots.
    progress : callable, optional
        Is called with the fraction done. It may raise `Cancelled` to stop.

    Returns
    -------
    Eigenvectors
        The eigenvalues in `values`. The method `at` gives the eigenvectors at any points.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> grid = [(100 * x, 100 * y) for x in range(10) for y in range(8)]
    >>> basis = sh.moran_eigenvectors(grid, eigenvectors=5)
    >>> basis.kernel_range
    100.0
    >>> basis.at(grid).shape
    (80, 5)
    """
    _check_options(eigenvectors, range_rule, kernel_range)
    points = as_points(coordinates)
    places = distinct_places(points[is_located(points)])
    if len(places) < MIN_PLACES:
        raise InputError(
            tr(
                "The rows lie at only {count} different places, and spatial patterns need at least 4. Check the "
                "layer's geometry.",
                count=len(places),
            )
        )
    exact = len(places) <= MAX_EXACT
    knots = places if exact else place_knots(places, max(eigenvectors, MIN_KNOTS), seed, part(progress, 0, 0.5))
    warnings: tuple[str, ...] = ()
    if kernel_range is None:
        kernel_range, warnings = _range_by_rule(range_rule, places, knots, progress)
    progress(0.5)
    if exact:
        basis = _exact_basis(places, kernel_range, eigenvectors)
    else:
        basis = _nystrom_basis(places, knots, kernel_range, eigenvectors, part(progress, 0.5, 1))
    if len(basis) == 0:
        raise InputError(
            tr(
                "The {count:,} places show no pattern of positive spatial dependence at a kernel range of "
                "{kernel_range:,.6g} m. Use more places, or another kernel range.",
                count=len(places),
                kernel_range=kernel_range,
            )
        )
    progress(1.0)
    return replace(basis, warnings=warnings)


def _check_options(eigenvectors: int, range_rule: str, kernel_range: float | None) -> None:
    check_choice("range_rule", range_rule, ("automatic", "longest_link"))
    if not 1 <= eigenvectors <= MAX_EIGENVECTORS:
        raise InputError(
            tr(
                "The number of eigenvectors must be from 1 to {most_eigenvectors:,}, but is {eigenvectors}.",
                most_eigenvectors=MAX_EIGENVECTORS,
                eigenvectors=eigenvectors,
            )
        )
    if kernel_range is not None and not 0 < kernel_range < np.inf:
        raise InputError(
            tr(
                "The kernel range must be a positive number of metres, or empty, but is {kernel_range}.",
                kernel_range=kernel_range,
            )
        )


def _range_by_rule(rule: str, places: Points, knots: Points, progress: Progress) -> tuple[float, tuple[str, ...]]:
    """The kernel range r, and any warning."""
    lengths = spanning_tree_lengths(knots)
    # With knots, r follows their spacing, because a narrower kernel cannot interpolate between them.
    automatic = longest_ordinary_link(lengths) if knots is places else KNOT_SPACINGS * float(np.median(lengths))
    automatic = max(automatic, connecting_link(knots))
    if rule == "automatic":
        return automatic, ()
    longest = float(run_cancellable(lambda: spanning_tree_lengths(places), lambda: progress(0.5))[-1])
    warning = tr(
        "A remote place sets the kernel range to {longest:,.0f} m, which hides local patterns. The automatic rule "
        "gives {ordinary:,.0f} m.",
        longest=longest,
        ordinary=automatic,
    )
    return longest, (warning,) if longest > _RANGE_WARNING_RATIO * automatic else ()


def _kernel(points: Points, knots: Points, kernel_range: float, offset: Vector | float = 0.0) -> Matrix:
    """K(points, knots) - `offset`, computed in place and in small pieces."""
    kernel = np.empty((len(points), len(knots)))
    for rows in chunks(len(points), size=max(_CACHE_CELLS // len(knots), 1)):
        piece = cdist(points[rows], knots, "sqeuclidean", out=kernel[rows])
        np.sqrt(piece, out=piece)
        piece *= -1 / kernel_range
        np.exp(piece, out=piece)
        piece -= offset
    return kernel


def _exact_basis(places: Points, kernel_range: float, max_count: int) -> Eigenvectors:
    """K = C + I, so MKE = E(λ + 1). The loadings E / (λ + 1) therefore give E back at the places."""
    kernel = _kernel(places, places, kernel_range)  # (n, n)
    eigenvalues, eigenvectors = centred_eigenpairs(kernel, max_count)
    return Eigenvectors(
        values=eigenvalues,
        kernel_range=kernel_range,
        exact=True,
        places=len(places),
        knots=places,
        kernel_means=kernel.mean(axis=0),
        loadings=eigenvectors / (eigenvalues + 1),
    )


def _nystrom_basis(
    places: Points, knots: Points, kernel_range: float, max_count: int, progress: Progress
) -> Eigenvectors:
    """The exact eigenvectors of the Nyström approximation to the kernel.

    With Z = M K(places, knots) (n, m) and G = K(knots, knots) (m, m), the approximation is MKM ≈ Z G⁻¹ Z'. Its
    eigenpairs follow from the small generalised eigenproblem

        Z'Z v = μ G v,  with v'Gv = 1.

    The unit eigenvector is Zv / √μ. Its eigenvalue is λ = μ - 1, because K = C + I.
    """
    n = len(places)
    knot_kernel = _kernel(knots, knots, kernel_range)  # G

    # Z'Z, summed over chunks of places. Rough means are subtracted first, so that exact centring cancels few digits.
    rough_means = knot_kernel.mean(axis=0)  # (m,)
    sums = np.zeros(len(knots))
    gram = np.zeros(knot_kernel.shape)
    for rows in chunks(n, progress):
        kernel = _kernel(places[rows], knots, kernel_range, offset=rough_means)  # (rows, m)
        sums += kernel.sum(axis=0)
        gram += dense.gram(kernel)
    gram -= np.outer(sums, sums) / n
    kernel_means = rough_means + sums / n

    knot_kernel[np.diag_indices(len(knots))] += _JITTER
    mu, v = dense.generalised_eigenpairs(gram, knot_kernel, lambda: progress(1.0))  # smallest first
    kept = np.flatnonzero(mu - 1 > SMALLEST_EIGENVALUE)[::-1][:max_count]
    loadings = v[:, kept] / np.sqrt(mu[kept])  # (m, L)

    # Signs are arbitrary. Make each eigenvector positive at the knot where its absolute value is largest.
    at_knots = dense.product(knot_kernel - kernel_means, loadings)  # (m, L)
    largest = np.abs(at_knots).argmax(axis=0)
    loadings *= np.sign(at_knots[largest, np.arange(len(kept))])
    return Eigenvectors(
        values=mu[kept] - 1,
        kernel_range=kernel_range,
        exact=False,
        places=n,
        knots=knots,
        kernel_means=kernel_means,
        loadings=loadings,
    )
