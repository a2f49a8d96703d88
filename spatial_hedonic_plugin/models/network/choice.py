"""Which networks to keep, where the residuals are correlated: backward elimination by a test of the mean effect.

BIC would keep too few there. It charges for five parameters, although a network shows mostly in one, its mean.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Callable

from .candidates import NetworkSubset

if TYPE_CHECKING:
    from .estimate import Estimate

# More than the usual 1.96, because the range was chosen to suit the data. benchmarks/network_markets.py measures how
# many made-up networks pass.
CRITICAL_Z = 3.0


def backward_elimination(full: NetworkSubset, estimate_of: Callable[[NetworkSubset], Estimate]) -> NetworkSubset:
    """Drops one network at a time, the weakest first, until all that remain pass the test.

    A network also stays if BIC would keep it, as where its stations' effects are large but cancel on average.
    """
    kept = full
    while True:
        estimate = estimate_of(kept)
        weak = sorted((abs(estimate.mean_z(name)), name) for name in kept if abs(estimate.mean_z(name)) < CRITICAL_Z)
        for _, dropped in weak:
            smaller = tuple(name for name in kept if name != dropped)
            if estimate_of(smaller).fit.statistics["bic"] <= estimate.fit.statistics["bic"]:
                kept = smaller
                break
        else:
            return kept
