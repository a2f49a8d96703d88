"""Geographical weights, and weighted sums for many bandwidths at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Matrix, Vector
from ..solvers import dense

# Bandwidths beyond which a weight is zero, or below 1e-13.
REACHES = {"bisquare": 1.0, "gaussian": 7.8, "exponential": 30.0}
MANY_BANDWIDTHS = 12


@dataclass(frozen=True)
class Kernel:
    """An adaptive kernel's bandwidth is a number of sites, a place's own included. A fixed one's is metres."""

    shape: str
    adaptive: bool

    def weights(self, squared_distances: Matrix, squared_bandwidths: Vector | Matrix) -> Matrix:
        weights = squared_distances * (-1 / squared_bandwidths)
        if self.shape == "bisquare":
            weights += 1
            np.maximum(weights, np.zeros(weights.shape[-1]), out=weights)  # twice as fast as with a plain 0
            return np.square(weights, out=weights)
        weights = weights / 2 if self.shape == "gaussian" else -np.sqrt(-weights)
        np.exp(np.maximum(weights, -40, out=weights), out=weights)
        weights *= weights > 1e-13
        return weights

    def reached(self, squares: Matrix, limits: Vector) -> Vector:
        """Whether any place weights each site. Here and below, `limits` are squared bandwidths."""
        return (squares < limits[:, None] * REACHES[self.shape] ** 2).any(axis=0)

    def sums(self, squares: Matrix, limits: Matrix, values: Matrix, *, squared: bool) -> tuple[Matrix, Matrix]:
        """For each bandwidth and place: the weighted sums of the sites' `values`, and if `squared`, Σw²."""
        if self.shape == "bisquare" and len(limits) > MANY_BANDWIDTHS:
            rim = (squares >= limits.min(axis=0)[:, None]) & (squares < limits.max(axis=0)[:, None])
            if np.count_nonzero(rim) < rim.size / 8:
                return self._close_sums(squares, limits, values, rim)
        sums, own = np.empty((*limits.shape, values.shape[1])), np.zeros(limits.shape)
        widest = np.maximum.accumulate(limits)
        extents = widest.sum(axis=1)
        extent = extents[-1]
        for at in reversed(range(len(limits))):
            if extents[at] < 0.6 * extent:
                used, extent = self.reached(squares, widest[at]), extents[at]
                squares, values = squares.compress(used, axis=1), values[used]
            weights = self.weights(squares, limits[at][:, None])
            sums[at] = dense.product(weights, values)
            if squared:
                own[at] = np.einsum("ij,ij->i", weights, weights)
        return sums, own

    def _close_sums(self, squares: Matrix, limits: Matrix, values: Matrix, rim: Matrix) -> tuple[Matrix, Matrix]:
        """Within the narrowest bisquare, a weight is (depth + gain)² / limit², so three sums serve every bandwidth.

        No term is negative, so nothing cancels. The few sites on the `rim` are weighted one by one.
        """
        least = limits.min(axis=0)
        depths, gains = np.maximum(least[:, None] - squares, 0), limits - least
        powers = [np.sign(depths), depths, depths**2]
        factors = np.stack([gains**2, 2 * gains, np.ones_like(gains)]) / limits**2
        sums = np.einsum("mbp,mpv->bpv", factors, [dense.product(power, values) for power in powers])
        moments = [[np.einsum("ij,ij->i", first, second) for second in powers] for first in powers]
        own = np.einsum("mbp,mnp,nbp->bp", factors, moments, factors)
        place, site = np.divmod(np.flatnonzero(rim), rim.shape[1])
        weights = self.weights(squares[place, site], limits[:, place]).ravel()
        slots = (place + len(least) * np.arange(len(limits))[:, None]).ravel()
        starts = np.searchsorted(slots, np.arange(limits.size + 1))
        outer = sparse.csr_matrix((weights, np.tile(site, len(limits)), starts), (limits.size, len(values)))
        sums += (outer @ values).reshape(sums.shape)
        return sums, own + np.bincount(slots, weights**2, limits.size).reshape(own.shape)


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
