"""Past a limit, the refusal comes before the memory is taken, and says what to change."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import spatial_hedonic_plugin as sh

RANDOM = np.random.default_rng(0)


def sample(rows=3000, numbers=1, **fields):
    frame = pd.DataFrame(RANDOM.lognormal(size=(rows, numbers + 1))).add_prefix("x")
    frame = frame.assign(**{f"every{count}": np.arange(rows) % count for count in (60, 900, 1001, 1500, 2500, 100_000)})
    predictors = [f"x{at + 1}" for at in range(numbers)]
    return sh.make_samples(
        frame, RANDOM.uniform(0, 1e5, (rows, 2)), target="x0", predictors=predictors, **fields
    ).members[0]


def stations(count, **flags):
    return sh.build_networks(
        pd.DataFrame(flags, index=range(count)),
        RANDOM.uniform(0, 1e5, (count, 2)),
        networks=list(flags),
        merge_distance=0,
    )


def fields(count):
    return [f"x{at + 1}" for at in range(count)]


CASES = {
    "levels": (lambda: sample(categories=["every1001"]), "Merge them into fewer classes"),
    "terms": (lambda: sample(numbers=50, categories=["every900", "every60"]), "Use fewer categories"),
    "design": (lambda: sample(300_000, categories=["every900"]), "split the fit by region"),
    "fits": (lambda: sample(split_by="every1001"), "Choose one with fewer"),
    "regimes": (lambda: sh.fit_gwr(sample(labels=["every60"]), regime="every60"), "from 2 to 50 values"),
    "links": (lambda: sh.diagnose(sample(20_000), sh.Neighbours.band(1e5)), "neighbours"),
    "eigenvectors": (lambda: sh.fit_esf(sample(), eigenvectors=2001), "from 1 to 2,000"),
    "varying terms": (lambda: sh.fit_esf(sample(6000, 50), varying=fields(50)), "Let fewer terms vary"),
    "lasso terms": (
        lambda: sh.fit_esf(sample(numbers=9), estimator="lasso", varying=fields(9), eigenvalue_ratio=0),
        "Raise the",
    ),
    "quantile terms": (lambda: sh.fit_quantiles(sample(numbers=20), eigenvalue_ratio=0), "fewer"),
    "local terms": (lambda: sh.fit_gwr(sample(categories=["every60"])), "Use fewer categories"),
    "groups": (
        lambda: sh.fit_esf(
            sample(6000, labels=["every900", "every1500", "every2500"]), groups=["every900", "every1500", "every2500"]
        ),
        "Use fewer",
    ),
    "groups by columns": (
        lambda: sh.fit_esf(sample(120_000, 5, labels=["every100000"]), groups=["every100000"], varying=fields(5)),
        "Use coarser groups",
    ),
    "networks": (
        lambda: sh.fit_network_model(sample(), stations(9, **dict(zip("abcdefgh", np.eye(9))))),
        "Use fewer networks",
    ),
    "stations by columns": (
        lambda: sh.fit_network_model(sample(numbers=5), stations(12_000), varying=fields(5)),
        "Give the range",
    ),
    "stations with travel times": (
        lambda: sh.build_networks(
            pd.DataFrame(index=range(15_001)),
            np.outer(np.arange(15_001), [2000, 0]),
            lines=[np.array([[0, 0], [3e7, 0]])],
        ),
        "15,000",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_limit_is_refused_in_little_memory(case):
    attempt, advice = CASES[case]
    tracemalloc.start()
    try:
        with pytest.raises(sh.InputError, match=advice):
            attempt()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 250e6
