"""Moran eigenvectors of the kernel exp(-d/r): map patterns from broad to fine, defined at any place."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Matrix, Points, Vector, as_points, chunks
from ..errors import InputError, check_choice
from ..language import tr
from ..parallel import run_cancellable
from ..progress import Progress, part, silent
from ..solvers import dense
from ..stored import stored
from .knots import place_knots
from .moran import SMALLEST_EIGENVALUE, centred_eigenpairs
from .spacing import connecting_link, distinct_places, longest_ordinary_link, tree_links

MAX_EXACT = 2000  # distinct places
MAX_EIGENVECTORS = 2000
CACHED = 50_000  # numbers
MIN_KNOTS = 200
KNOT_SPACINGS = 2.5  # in the automatic range


@stored("eigenvectors", "values", "kernel_range", "exact", "places", "knots", "kernel_means", "loadings", "warnings")
@dataclass(frozen=True, eq=False)
class Eigenvectors:
    """Patterns that have mean 0 and unit length, and are uncorrelated, over the distinct places they were built on."""

    values: Vector  # eigenvalues, falling
    kernel_range: float
    exact: bool
    places: int
    knots: Points
    kernel_means: Vector  # of each knot's kernel, over the places
    loadings: Matrix  # from centred kernels to patterns
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    def at(self, points: Points) -> Matrix:
        """One row for each point and one column for each pattern."""
        points = as_points(points)
        pieces = [dense.product(self.kernels(points[rows]), self.loadings) for rows in chunks(len(points))]
        return pieces[0] if len(pieces) == 1 else np.vstack([np.empty((0, len(self))), *pieces])

    def sums(self, points: Points, weights: Matrix) -> Matrix:
        """`at(points) @ weights`, without making the patterns."""
        return dense.product(self.kernels(points), dense.product(self.loadings, weights))

    def kernels(self, points: Points) -> Matrix:
        """The centred kernel of each knot, which `loadings` turn into the patterns."""
        return _kernel(points, self.knots, self.kernel_range, self.kernel_means)


def moran_eigenvectors(
    coordinates: Points,
    *,
    eigenvectors: int = 200,
    range_rule: str = "automatic",
    kernel_range: float | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Eigenvectors:
    """Up to `eigenvectors` patterns with positive spatial dependence: exact up to 2,000 places, by Nyström above.

    The kernel's range is `kernel_range` metres or, by `range_rule`, the minimum spanning tree's "longest_link"
    (as published) or a length that no remote place sets ("automatic"). Points that are NaN are ignored.
    """
    _check_options(eigenvectors, range_rule, kernel_range)
    points = as_points(coordinates)
    places = distinct_places(points[np.isfinite(points).all(axis=1)])
    if len(places) < 4:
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
        basis = _exact(places, kernel_range, eigenvectors)
    else:
        basis = _nystrom(places, knots, kernel_range, eigenvectors, part(progress, 0.5, 1))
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
    """With knots, the automatic rule follows their spacing: a kernel no wider than that sags between them."""
    links = tree_links(knots)
    ordinary = longest_ordinary_link(links) if knots is places else KNOT_SPACINGS * float(np.median(links))
    ordinary = max(ordinary, connecting_link(knots))
    if rule == "automatic":
        return ordinary, ()
    longest = float(run_cancellable(lambda: tree_links(places), lambda: progress(0.5))[-1])
    warning = tr(
        "A remote place sets the kernel range to {longest:,.0f} m, which hides local patterns. The automatic rule "
        "gives {ordinary:,.0f} m.",
        longest=longest,
        ordinary=ordinary,
    )
    return longest, (warning,) if longest > 2 * ordinary else ()


def _kernel(points: Points, knots: Points, kernel_range: float, less: Vector | float = 0.0) -> Matrix:
    """exp(-d/r) - `less`, in pieces that stay in the processor's cache."""
    kernel = np.empty((len(points), len(knots)))
    for rows in chunks(len(points), size=max(CACHED // len(knots), 1)):
        piece = cdist(points[rows], knots, "sqeuclidean", out=kernel[rows])
        np.sqrt(piece, out=piece)
        piece *= -1 / kernel_range
        np.exp(piece, out=piece)
        piece -= less
    return kernel


def _exact(places: Points, kernel_range: float, most: int) -> Eigenvectors:
    """The kernel has ones on its diagonal where C has zeros, so its eigenvalues are larger by 1."""
    kernel = _kernel(places, places, kernel_range)
    values, vectors = centred_eigenpairs(kernel, most)
    return Eigenvectors(values, kernel_range, True, len(places), places, kernel.mean(axis=0), vectors / (values + 1))


def _nystrom(places: Points, knots: Points, kernel_range: float, most: int, progress: Progress) -> Eigenvectors:
    """The exact eigenvectors of Nyström's approximation to the kernel, K(places, knots) K(knots)⁻¹ K(knots, places)."""
    among_knots = _kernel(knots, knots, kernel_range)
    guess = among_knots.mean(axis=0)  # taking it off first keeps the digits that centring would cancel
    sums, products = np.zeros(len(knots)), np.zeros(among_knots.shape)
    for rows in chunks(len(places), progress):
        kernel = _kernel(places[rows], knots, kernel_range, guess)
        sums += kernel.sum(axis=0)
        products += dense.gram(kernel)
    products -= np.outer(sums, sums) / len(places)
    among_knots[np.diag_indices(len(knots))] += 1e-10
    spreads, loadings = dense.generalised_eigenpairs(products, among_knots, lambda: progress(1.0))
    kept = np.flatnonzero(spreads - 1 > SMALLEST_EIGENVALUE)[::-1][:most]
    loadings = loadings[:, kept] / np.sqrt(spreads[kept])
    means = guess + sums / len(places)
    at_knots = dense.product(among_knots - means, loadings)
    loadings *= np.sign(at_knots[np.abs(at_knots).argmax(axis=0), np.arange(len(kept))])
    return Eigenvectors(spreads[kept] - 1, kernel_range, False, len(places), knots, means, loadings)
