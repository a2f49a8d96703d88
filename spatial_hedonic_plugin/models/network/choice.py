"""Which networks to keep, where the residuals are correlated: backward elimination by a test of the mean effect.

BIC would keep too few there. It charges for five parameters, although a network shows mostly in one, its mean.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Callable, NamedTuple

from ..result import Fit
from .candidates import NetworkSubset
from .estimate import Estimate

EstimateOf = Callable[[NetworkSubset], Estimate]

# More than the usual 1.96, because the range was chosen to suit the data. benchmarks/network_markets.py measures how
# many made-up networks pass.
CRITICAL_Z = 3.0


def passes_test(mean_z: float, likelihood_ratio: float) -> bool:
    """Both a Wald test of the mean effect, and a test of the whole network by the fall in deviance.

    The first alone would pass two networks whose effects cancel each other. The second alone would pass a network for
    the odd prices beside one of its stations.
    """
    return bool(abs(mean_z) >= CRITICAL_Z and likelihood_ratio >= CRITICAL_Z**2)


class NetworkTest(NamedTuple):
    """One network of a model, against the model `without` it."""

    without: NetworkSubset
    likelihood_ratio: float
    passes: bool
    lowers_bic: bool


def network_tests(subset: NetworkSubset, estimate_of: EstimateOf) -> dict[str, NetworkTest]:
    estimate = estimate_of(subset)
    statistics = estimate.fit.statistics
    tests = {}
    for name in subset:
        without = tuple(other for other in subset if other != name)
        smaller = estimate_of(without).fit.statistics
        ratio = 2 * (statistics["log_likelihood"] - smaller["log_likelihood"])
        lowers_bic = statistics["bic"] < smaller["bic"]
        tests[name] = NetworkTest(without, ratio, passes_test(estimate.mean_z(name), ratio), lowers_bic)
    return tests


def backward_elimination(full: NetworkSubset, estimate_of: EstimateOf) -> NetworkSubset:
    """Of the networks that fail the test, drops the one that adds least to the likelihood, until none fails.

    A network also stays if BIC would keep it, as where its stations' effects are large but cancel on average.
    """
    kept = full
    while failing := [
        test for test in network_tests(kept, estimate_of).values() if not (test.passes or test.lowers_bic)
    ]:
        kept = min(failing, key=lambda test: test.likelihood_ratio).without
    return kept


def with_tests(fit: Fit, tests: Mapping[str, NetworkTest]) -> Fit:
    networks = {
        name: {**details, "likelihood_ratio": tests[name].likelihood_ratio, "passes_test": tests[name].passes}
        for name, details in fit.details["networks"].items()
    }
    return replace(fit, details={**fit.details, "networks": networks})
