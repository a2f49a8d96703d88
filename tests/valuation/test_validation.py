import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import spatial_hedonic_plugin as hedonic
from spatial_hedonic_plugin import InputError, Model, Neighbours, compare_models, make_sample, simulate_city
from spatial_hedonic_plugin.report.comparison import comparison_findings
from spatial_hedonic_plugin.valuation.folds import block_folds, latest_fold, random_folds

CITY = simulate_city(sales=160, seed=2)
SALES, POINTS = CITY.sales.assign(year=2010 + np.arange(160) % 4), CITY.coordinates
NEAREST = Neighbours.nearest(6)


def regression(model="ols", sales=SALES, **fields):
    fields = {"target": "price", "log_predictors": ["floor_area"], **fields}
    return Model.of(hedonic.fit_spatial_regression(make_sample(sales, POINTS, **fields), NEAREST, model=model))


def network_model(sample):
    networks = hedonic.build_networks(
        CITY.stations,
        CITY.station_coordinates,
        station_id="name",
        station_size="passengers",
        lines=CITY.lines,
        line_fields=CITY.line_fields,
    )
    return hedonic.fit_network_model(sample, networks, ranges={"all": 1000.0}, eigenvectors=8)


KINDS = {
    **{
        name: lambda sample, name=name: hedonic.fit_spatial_regression(sample, NEAREST, model=name)
        for name in ("ols", "lag", "error", "durbin", "lag+error", "slx", "durbin_error", "auto")
    },
    "esf": lambda sample: hedonic.fit_esf(sample, eigenvectors=8),
    "lasso": lambda sample: hedonic.fit_esf(sample, estimator="lasso", eigenvectors=8),
    "valuation": lambda sample: hedonic.fit_valuation(sample, eigenvectors=8),
    "varying": lambda sample: hedonic.fit_esf(sample, varying=["floor_area"], smooth=["age"], eigenvectors=8),
    "gwr": hedonic.fit_gwr,
    "gwr with a lag": lambda sample: hedonic.fit_gwr(sample, bandwidth=60, spatial_lag=NEAREST),
    "quantile": lambda sample: hedonic.fit_quantiles(sample, quantiles=[0.5], varying=[], eigenvectors=5),
    "network": network_model,
}


@pytest.mark.parametrize("kind", KINDS)
def test_changing_held_out_prices_changes_no_held_out_value(kind):
    sample = make_sample(SALES, POINTS, target="price", predictors=["age"], log_predictors=["floor_area"])
    models = {kind: Model.of(KINDS[kind](sample))}
    before = compare_models(models, SALES, POINTS, fold_count=2)
    held = before.fold == 1
    factors = np.where(held, np.random.default_rng(0).lognormal(0.3, 0.3, len(held)), 1)
    after = compare_models(models, SALES.assign(price=SALES["price"] * factors), POINTS, fold_count=2)

    first, second = before.predictions[kind], after.predictions[kind]
    assert first["value"].notna().all()
    pd.testing.assert_frame_equal(first[held], second[held], rtol=1e-7)  # runs differ in their last bits
    assert not np.allclose(first["value"][~held], second["value"][~held])


def test_scores_equal_least_squares_by_hand():
    models = {"plain": regression(log_target=False), "logged": regression(predictors=["age"])}
    found = compare_models(models, SALES, POINTS)
    design, price = (
        np.column_stack([np.ones(160), np.log(SALES["floor_area"]), SALES["age"]]),
        SALES["price"].to_numpy(),
    )
    plain, logged = np.empty((2, 160))
    for held in (found.fold == fold for fold in range(1, 6)):
        plain[held] = design[held, :2] @ np.linalg.lstsq(design[~held, :2], price[~held], rcond=None)[0]
        logged[held] = np.exp(design[held] @ np.linalg.lstsq(design[~held], np.log(price[~held]), rcond=None)[0])
    assert_allclose(found.held_out[["held_out_1", "held_out_2", "held_out"]].T, [plain, logged, logged])

    scored = plain > 0
    errors, count = np.log(np.array([logged, plain])[:, scored] / price[scored]), scored.sum()
    assert found.not_predicted("plain") == {"no value above zero": 160 - count}
    assert_allclose(found.ranking["rmse"], np.sqrt((errors**2).mean(axis=1)))
    assert_allclose(found.ranking["mae"], np.abs(errors).mean(axis=1))
    assert_allclose(found.ranking["median_ape"], 100 * np.median(np.abs(np.expm1(errors)), axis=1))
    assert abs(found.ranking["coverage"][0] - 90) < 3 * 100 * stats.binom.std(count, 0.9) / count
    draws = np.sqrt((errors[:, np.random.default_rng(0).integers(count, size=(2000, count))] ** 2).mean(axis=2))
    assert found.ranking["behind_se"][1] == pytest.approx(np.std(draws[1] - draws[0]), rel=0.1)


def test_models_are_scored_on_the_rows_that_all_could_value():
    sales = SALES.assign(age=SALES["age"].mask(SALES.index < 7), price=SALES["price"].mask(SALES.index == 9, 0))
    found = compare_models({"area": regression(), "age": regression(predictors=["age"])}, sales, POINTS)
    ranking = found.ranking.set_index("model")
    assert ranking["no_value"].to_dict() == {"area": 0, "age": 7}
    assert ranking["sales"].tolist() == [152, 152]
    assert found.held_out["left_out"].value_counts().to_dict() == {"age: age is empty": 7, "price is not above zero": 1}
    errors = np.log(found.held_out["held_out_1"] / SALES["price"])[7:].dropna()
    assert ranking["rmse"]["area"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert '"age" could not value: 7' in found.warnings[0]


def test_doubtful_values_are_counted_once():
    sales = SALES.assign(floor_area=SALES["floor_area"].mask(SALES.index == 0, 1e6))
    found = compare_models({"one": regression(), "other": regression()}, sales, POINTS, folds="latest", period="year")
    assert not any("floor_area" in warning for warning in found.warnings)
    sales.loc[0, "year"] = 2013
    found = compare_models({"one": regression(), "other": regression()}, sales, POINTS, folds="latest", period="year")
    assert sum("with a caution: 1 (most often: floor_area" in warning for warning in found.warnings) == 1


def test_a_model_does_not_clearly_beat_itself():
    found = compare_models({"one": regression(), "other": regression()}, SALES, POINTS, fold_count=2)
    assert 'Its lead over "other" could be chance' in comparison_findings(found)[1]


@pytest.mark.parametrize("options", [{}, {"folds": "blocks"}, {"folds": "latest", "period": "year"}])
def test_the_order_of_rows_changes_nothing(options):
    order, points, models = np.random.default_rng(0).permutation(160), POINTS.round(-3), {"ols": regression()}
    first = compare_models(models, SALES, points, **options)
    second = compare_models(models, SALES.iloc[order], points[order], **options)
    assert_array_equal(first.fold[order], second.fold)
    assert_allclose(first.held_out["held_out"].to_numpy()[order], second.held_out["held_out"])


def test_blocks_are_even_rectangles_that_do_not_overlap():
    points = np.random.default_rng(0).uniform(0, 1000, (500, 2))
    plan = block_folds(points, 5, 0)
    assert np.bincount(plan.fold).tolist() == [0, *[100] * 5]
    for block in range(25):
        in_block = points[plan.unit == block]
        assert_array_equal(
            ((points >= in_block.min(axis=0)) & (points <= in_block.max(axis=0))).all(axis=1), plan.unit == block
        )


def test_a_sale_listed_twice_stays_in_one_fold():
    plan = random_folds(pd.concat([SALES[["age"]]] * 2), np.vstack([POINTS] * 2), 5, 0)
    assert_array_equal(plan.fold[:160], plan.fold[160:])


@pytest.mark.parametrize(
    "periods",
    [
        [9, 10, 8],
        ["9", "10", "8"],
        [2013.25, 2013.5, 2012],
        ["2012Q4", "2013Q1", "2011Q1"],
        ["99", "01", "00"],
        ["2019.9", "2019.11", "2019.10"],
        ["2019.1", "2019.10", "2019.9"],
        [2019.9, 2019.11, 2019.8],
        [2019.12, 2020.1, 2019.11],
        [2019.09, 2019.1, 2019.08],
        [2019.11, 2019.9, 2019.25],
        [201912, 20201, 20199],
        ["122019", "012020", "112019"],
        [122019, 12020, 112019],
        ["12.2019", "1.2020", "11.2019"],
        [20191215, 20200120, 20191128],
    ],
)
def test_the_latest_period_is_found(periods):
    assert latest_fold(SALES[["age"]][:3], POINTS[:3], pd.Series(periods)).fold.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "periods", [[2019.9, 2019.10, 2019.11], [12.2019, 1.2020, 11.2019], [15122019, 2012020, 28112019]]
)
def test_periods_whose_order_is_unclear_are_refused(periods):
    with pytest.raises(InputError, match="order in time"):
        latest_fold(SALES[["age"]][:3], POINTS[:3], pd.Series(periods))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": "latest"}, "name the field"),
        ({"period": "year"}, "is used only when"),
        ({"folds": "latest", "period": "use"}, "order in time"),
        ({"fold_count": 161}, "from 2 to 160, the number of different sales"),
    ],
)
def test_impossible_folds_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        compare_models({"ols": regression()}, SALES, POINTS, **options)


def test_models_of_different_fields_are_refused():
    rent = regression(sales=SALES.assign(rent=SALES["price"] / 20), target="rent")
    with pytest.raises(InputError, match='"a" explains "price" and "b" explains "rent"'):
        compare_models({"a": regression(), "b": rent}, SALES, POINTS)
