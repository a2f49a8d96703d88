from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from benchmarks.valuation import MARKETS, held_out, market
from spatial_hedonic_plugin import fit_esf, fit_valuation, make_sample
from spatial_hedonic_plugin.models.esf.kriging import CovarianceParameters


@pytest.mark.parametrize(("name", "boosting"), [("Lucas County", 0.2458), ("Japan", 0.2966)])
def test_real_markets_are_valued_better_than_by_gradient_boosting(real_data, name, boosting):
    found = held_out(*market(name), **MARKETS[name])
    assert found["rmse"] < boosting
    assert 0.87 < found["covered"] < 0.93


def flats(blocks, per_block, seed=0):
    """Noise of 0.1 within a block; blocks differ by 0.2, and the price of a square metre falls with size."""
    rng = np.random.default_rng(seed)
    block = rng.permutation(np.repeat(np.arange(blocks), per_block))
    points = rng.uniform(0, 5000, (blocks, 2))[block]
    area = rng.lognormal(4, 0.5, len(block))
    floor = rng.integers(1, 15, len(block))
    level = rng.normal(0, 0.2, blocks)[block] + points[:, 0] / 10_000 + 0.8 * np.log(area) + 0.1 * np.sqrt(floor)
    return pd.DataFrame({"price": np.exp(level + rng.normal(0, 0.1, len(block))), "area": area, "floor": floor}), points


@pytest.mark.parametrize(("blocks", "per_block"), [(150, 20), (30, 100), (6, 300)])
def test_blocks_of_flats_are_valued_nearly_as_well_as_the_noise_allows(blocks, per_block):
    found = held_out(*flats(blocks, per_block), predictors=["area", "floor"])
    assert found["rmse"] < 0.11
    assert found["covered"] == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("rows", [40, 211])
def test_a_small_town_is_valued_no_worse_than_by_a_plain_regression(baltimore, rows):
    ours = []
    plain = []
    for shift in range(5):
        sales = baltimore.iloc[np.roll(np.arange(rows), shift)]
        fields = {"predictors": ["nroom", "age", "sqft", "lotsz"]}
        ours.append(held_out(sales, sales[["x", "y"]].to_numpy(), **fields)["rmse"] ** 2)
        sample = make_sample(sales, sales[["x", "y"]], target="price", **fields)
        held = np.arange(rows) % 5 == 0
        beta = np.linalg.lstsq(sample.design[~held], sample.response[~held], rcond=None)[0]
        plain.append(np.mean((sample.response - sample.design @ beta)[held] ** 2))
    assert np.sqrt(np.mean(ours)) < 1.05 * np.sqrt(np.mean(plain))


def test_a_long_tailed_predictor_is_logged():
    result = fit_valuation(make_sample(*flats(100, 5), target="price", predictors=["area", "floor"]))
    assert result.sample.names == ["intercept", "log(area)", "floor"]


def test_detail_is_simple_kriging_that_leaves_out_a_rows_own_price():
    sample = make_sample(*flats(8, 3), target="price", log_predictors=["area"])
    result = fit_esf(sample, local_detail=True)
    residuals = result.values["residual"] + result.values["detail"]
    detail = result.engine.detail
    theta = CovarianceParameters(*np.exp(detail.log_parameters))
    distances = cdist(sample.coordinates, sample.coordinates)
    sizes = sample.design[:, 1:] / sample.design[:, 1].std()
    covariance = theta.spatial_sill * np.exp(-distances / theta.spatial_range) + np.eye(24)
    covariance += theta.same_place_sill * (distances == 0)
    dissimilarities = cdist(sizes, sizes, "sqeuclidean")
    covariance += theta.similar_sill * np.exp(
        -distances / theta.similar_range - dissimilarities / theta.attribute_range
    )
    precision = np.linalg.inv(covariance)
    assert_allclose(result.values["residual"], precision @ residuals / precision.diagonal(), atol=1e-5)
    assert_allclose(residuals, fit_esf(sample).values["residual"])


def test_values_do_not_depend_on_the_order_of_the_rows():
    sample = make_sample(*flats(20, 40), target="price", predictors=["area", "floor"])
    turned = replace(sample, **{name: getattr(sample, name)[::-1] for name in ("response", "design", "coordinates")})
    assert_allclose(fit_valuation(turned).values["value"][::-1], fit_valuation(sample).values["value"], rtol=1e-3)


def test_a_product_of_logged_predictors_is_not_logged_too():
    frame, points = flats(160, 1)
    frame["area"] **= 2
    frame["depth"] = np.random.default_rng(1).lognormal(2, 0.7, 160)
    frame["volume"] = frame["area"] * frame["depth"]
    result = fit_valuation(make_sample(frame, points, target="price", predictors=["area", "depth", "volume"]))
    assert result.sample.names == ["intercept", "log(area)", "log(depth)", "volume"]
    assert result.coefficients["estimate"]["log(area)"] == pytest.approx(0.4, abs=0.1)


def test_without_predictors_the_attributes_add_nothing():
    result = fit_valuation(make_sample(*flats(30, 2), target="price"))
    assert result.details["spreads"]["attributes"] == 0


@pytest.mark.parametrize("seed", range(6))
def test_few_rows_with_many_numbers_are_not_simply_repeated(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 5000, (60, 2))
    frame = pd.DataFrame(rng.normal(size=(60, 8)), columns=list("abcdefgh"))
    frame["price"] = np.exp(0.2 * frame.sum(axis=1) + 0.3 * np.sin(points[:, 0] / 1000) + rng.normal(0, 0.2, 60))
    result = fit_valuation(make_sample(frame, points, target="price", predictors=list("abcdefgh")))
    assert result.statistics["sigma"] == pytest.approx(0.2, rel=0.4)
