"""The kernels of geographically weighted regression (GWR), and kernel-weighted sums for many bandwidths at once.

A site at the distance d from a regression point has, at the bandwidth h, the weight

    bisquare      w = (1 - d²/h²)² if d < h, and otherwise 0
    gaussian      w = exp(-d² / 2h²)
    exponential   w = exp(-d / h)

Shapes: b bandwidths, p regression points, s sites, v values at each site.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Vector
from ..solvers import dense

NEGLIGIBLE_WEIGHT = 1e-13  # a smaller weight is set to 0
# The kernel's support: the d/h beyond which the weight is 0 or negligible. -ln(1e-13) = 29.9, and √(2 · 29.9) = 7.74.
REACHES = {"bisquare": 1.0, "gaussian": 7.8, "exponential": 30.0}
_MIN_EXPONENT = -40  # exp(-40) is negligible already, so exp is never asked for values that underflow

# `_bisquare_sums` is used for more bandwidths than this, if less than this share of the pairs is on the rim.
MANY_BANDWIDTHS = 12
_MAX_RIM_SHARE = 1 / 8
_SHRINKAGE = 0.6  # sites out of range are dropped each time that the kernels' area has shrunk to this share


@dataclass(frozen=True)
class Kernel:
    """A kernel function, and how its bandwidth is given.

    An adaptive bandwidth is a number of nearest sites, which includes a site at the regression point. A fixed bandwidth
    is in metres. The methods always take h² in square metres.
    """

    shape: str  # a key of REACHES
    adaptive: bool

    def weights(self, squared_distances: Matrix, squared_bandwidths: Vector | Matrix) -> Matrix:
        """The weights w, from d² and h², which are broadcast against each other."""
        weights = squared_distances * (-1 / squared_bandwidths)  # -d²/h²
        if self.shape == "bisquare":
            weights += 1
            np.maximum(weights, np.zeros(weights.shape[-1]), out=weights)  # twice as fast as with a plain 0
            return np.square(weights, out=weights)
        weights = weights / 2 if self.shape == "gaussian" else -np.sqrt(-weights)  # the exponent
        np.maximum(weights, _MIN_EXPONENT, out=weights)
        np.exp(weights, out=weights)
        weights *= weights > NEGLIGIBLE_WEIGHT
        return weights

    def reached(self, squared_distances: Matrix, squared_bandwidths: Vector) -> Vector:
        """A mask (s,) of the sites in the support of any regression point's kernel, from d² (p, s) and h² (p,)."""
        return (squared_distances < squared_bandwidths[:, None] * REACHES[self.shape] ** 2).any(axis=0)

    def sums(
        self, squared_distances: Matrix, squared_bandwidths: Matrix, values: Matrix, *, squared: bool
    ) -> tuple[Matrix, Matrix]:
        """The sums over the sites of w · values (b, p, v) and of w² (b, p), from d² (p, s), h² (b, p), values (s, v).

        The sums of w² are valid only if `squared` is true.
        """
        if self.shape == "bisquare" and len(squared_bandwidths) > MANY_BANDWIDTHS:
            # The rim: pairs that are outside the narrowest kernel, but inside the widest.
            rim = squared_distances >= squared_bandwidths.min(axis=0)[:, None]  # (p, s)
            rim &= squared_distances < squared_bandwidths.max(axis=0)[:, None]
            if np.count_nonzero(rim) < _MAX_RIM_SHARE * rim.size:
                return self._bisquare_sums(squared_distances, squared_bandwidths, values, rim)

        sums = np.empty((*squared_bandwidths.shape, values.shape[1]))
        weight_squares = np.zeros(squared_bandwidths.shape)
        # From the last bandwidth to the first, so that sites can be dropped as the kernels become narrower.
        widest_left = np.maximum.accumulate(squared_bandwidths)  # (b, p)
        areas = widest_left.sum(axis=1)  # (b,)
        kept_area = areas[-1]
        for index in reversed(range(len(squared_bandwidths))):
            if areas[index] < _SHRINKAGE * kept_area:
                kept_area = areas[index]
                kept = self.reached(squared_distances, widest_left[index])
                squared_distances = squared_distances.compress(kept, axis=1)
                values = values[kept]
            weights = self.weights(squared_distances, squared_bandwidths[index][:, None])  # (p, s)
            sums[index] = dense.product(weights, values)
            if squared:
                weight_squares[index] = dense.row_dots(weights, weights)
        return sums, weight_squares

    def _bisquare_sums(
        self, squared_distances: Matrix, squared_bandwidths: Matrix, values: Matrix, rim: Matrix
    ) -> tuple[Matrix, Matrix]:
        """As `sums`, for many bisquare bandwidths that are close together.

        Let h₀ be a point's narrowest bandwidth, u = h₀² - d² and g = h² - h₀². For a site inside h₀,

            w = (u + g)² / h⁴ = c₀ + c₁u + c₂u²,   with c = (g², 2g, 1) / h⁴.

        Only c depends on the bandwidth, so three sums over the sites serve all bandwidths. No term is negative, so no
        digits cancel. The few sites on the `rim` are weighted directly.
        """
        n_bandwidths, n_points = squared_bandwidths.shape
        narrowest = squared_bandwidths.min(axis=0)  # h₀², (p,)
        u = np.maximum(narrowest[:, None] - squared_distances, 0)  # (p, s)
        g = squared_bandwidths - narrowest  # (b, p)
        powers = [np.sign(u), u, u**2]  # u^m for m = 0, 1, 2; all are 0 outside h₀
        c = np.stack([g**2, 2 * g, np.ones_like(g)]) / squared_bandwidths**2  # (3, b, p)

        # Σ_s w · values = Σ_m c_m Σ_s u^m · values
        power_sums = [dense.product(power, values) for power in powers]  # (3, p, v)
        sums = np.einsum("mbp,mpv->bpv", c, power_sums)
        # Σ_s w² = Σ_m Σ_n c_m c_n Σ_s u^m u^n
        moments = [[dense.row_dots(first, second) for second in powers] for first in powers]  # (3, 3, p)
        weight_squares = np.einsum("mbp,mnp,nbp->bp", c, moments, c)

        # The rim's weights form a sparse matrix (b · p, s), with a row for each bandwidth and point.
        point, site = np.divmod(np.flatnonzero(rim), rim.shape[1])
        weights = self.weights(squared_distances[point, site], squared_bandwidths[:, point]).ravel()
        n_rows = n_bandwidths * n_points
        row = (point + n_points * np.arange(n_bandwidths)[:, None]).ravel()
        row_starts = np.searchsorted(row, np.arange(n_rows + 1))
        rim_weights = sparse.csr_matrix((weights, np.tile(site, n_bandwidths), row_starts), (n_rows, len(values)))
        sums += (rim_weights @ values).reshape(sums.shape)
        weight_squares += np.bincount(row, weights**2, n_rows).reshape(weight_squares.shape)
        return sums, weight_squares


KERNELS = {
    f"{'adaptive' if adaptive else 'fixed'}_{shape}": Kernel(shape, adaptive)
    for shape, adaptive in (
        ("bisquare", True),
        ("gaussian", False),
        ("gaussian", True),
        ("bisquare", False),
        ("exponential", True),
        ("exponential", False),
    )
}
