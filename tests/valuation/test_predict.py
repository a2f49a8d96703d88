import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from valuation.kinds import FIELDS, KINDS, NEAREST, SALES, TOWN, fitted

from spatial_hedonic_plugin import (
    InputError,
    Model,
    Neighbours,
    diagnose,
    fit_each,
    fit_esf,
    fit_spatial_regression,
    load_model,
    make_sample,
    make_samples,
    save_model,
)
from spatial_hedonic_plugin.arrays import CHUNK_ROWS

NEW, PLACES = SALES[300:], TOWN.coordinates[300:]
each_kind = pytest.mark.parametrize("kind", KINDS)


@each_kind
def test_a_reloaded_model_predicts_the_same_and_predicting_changes_nothing(kind, tmp_path):
    model = Model.of(fitted(kind))
    save_model(model, tmp_path / "before")
    first = model.predict(NEW, PLACES)
    save_model(model, tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()
    reloaded = load_model(tmp_path / "before")
    pd.testing.assert_frame_equal(reloaded.predict(NEW, PLACES), first, rtol=1e-10)
    pd.testing.assert_frame_equal(reloaded.predict(NEW[::-7], PLACES[::-7]), first[::-7], rtol=1e-10)
    again = reloaded.refit(SALES[:300], TOWN.coordinates[:300]).predict(NEW, PLACES)
    assert_allclose(again["value"], first["value"], rtol=1e-6)


@each_kind
def test_many_rows_get_the_values_and_cautions_that_each_gets_among_few(kind):
    model, few = Model.of(fitted(kind)), NEW[:3].assign(age=[10, 900, np.nan])
    rows = np.arange(2 * CHUNK_ROWS) % 3
    many = model.predict(few.iloc[rows], PLACES[rows])
    pd.testing.assert_frame_equal(many, model.predict(few, PLACES[:3]).iloc[rows], rtol=1e-10)
    assert many["caution"].count() >= len(rows) // 3


@each_kind
def test_intervals_cover_new_sales_and_the_mean_value_is_unbiased(kind):
    values = Model.of(fitted(kind)).predict(NEW.drop(columns="price"), PLACES)
    # The interval rests on 300 residuals, and is judged on 900 sales: one standard error is 2 points.
    assert NEW["price"].between(values["value_low"], values["value_high"]).mean() == pytest.approx(0.9, abs=0.05)
    assert (NEW["price"] / values["value_mean"]).mean() == pytest.approx(1, abs=0.035)
    assert (values["value_mean"] > values["value"]).all()


@pytest.mark.parametrize("kind", ["diagnose", "gwr", "esf", "lasso", "quantile", "networkmodel"])
def test_a_model_without_neighbours_predicts_its_own_fitted_values(kind):
    values = Model.of(fitted(kind)).predict(SALES[:300], TOWN.coordinates[:300])
    assert_allclose(values["fitted"], fitted(kind).values["fitted"], rtol=1e-9)


def test_lag_and_error_models_use_the_neighbouring_sales():
    sample = fitted("lag").sample
    result = fit_spatial_regression(sample, NEAREST, model="lag+error")
    b, nearest = result.coefficients["estimate"].to_numpy(), np.argsort(cdist(PLACES, sample.coordinates))[:, :6]
    u = sample.response - b[5] * NEAREST.weights(sample.coordinates).matrix @ sample.response - sample.design @ b[:5]
    expected = make_sample(NEW, PLACES, **FIELDS).design @ b[:5] + (b[5] * sample.response + b[6] * u)[nearest].mean(
        axis=1
    )
    assert_allclose(Model.of(result).predict(NEW, PLACES)["fitted"], expected)


def test_a_place_with_no_neighbour_in_the_band_is_flagged_and_not_valued_at_a_lag_of_zero():
    sample = fitted("lag").sample
    model = Model.of(fit_spatial_regression(sample, Neighbours.band(), model="lag"))
    row = model.predict(NEW[:1], [[60_000, 0]]).iloc[0]
    assert row["caution"] == "far from every sale"
    assert 0.3 < row["value"] / NEW["price"].iloc[0] < 3


@each_kind
def test_what_the_model_has_not_seen_is_flagged(kind):
    new, places = NEW[:5].copy(), PLACES[:5].copy()
    new["use"], new["floor_area"] = ["castle", *new["use"][1:]], [90, 0, 90_000, 90, 90]
    places[3], places[4] = 200_000, np.nan
    values = Model.of(fitted(kind)).predict(new, places)
    assert values["value"].isna().tolist() == [True, True, False, False, True]
    assert values["left_out"].dropna().tolist() == [
        "use has a value that the model has not seen",
        "floor_area is too low to have a logarithm",
        "no location",
    ]
    assert values["caution"].dropna().tolist() == ["floor_area is beyond the sample's range", "far from every sale"]


def test_a_value_is_the_sum_of_its_parts():
    result, parts = fitted("valuation"), ["base", "attributes", "location", "transport"]
    for values in (result.columns, Model.of(result).predict(NEW, PLACES)):
        assert_allclose(values[parts].sum(axis=1), values["fitted"])
    at_sales = Model.of(result).predict(SALES[:300], TOWN.coordinates[:300])
    assert_allclose(at_sales[["attributes", "transport"]], result.columns[["attributes", "transport"]], atol=1e-9)


def test_each_row_takes_the_fit_of_its_own_group():
    sales = SALES.assign(earlier=SALES["price"] / 2)
    samples = make_samples(sales, TOWN.coordinates, split_by="side", other_targets=["earlier"], **FIELDS)
    study = fit_each(samples, lambda sample, _: fit_esf(sample, eigenvectors=10))
    values = Model.of(study).predict(sales.assign(side=["north", *sales["side"][1:]]), TOWN.coordinates)
    assert values["left_out"][0] == "the model has no fit for this side"
    assert_allclose(values["value"][1:], study.columns["value"][1:])
    assert_allclose(values["value_earlier"][1:], values["value"][1:] / 2)


def test_a_category_that_one_fit_could_not_learn_is_flagged():
    sales = SALES.assign(use=SALES["use"].where(SALES["side"] == "east", SALES["use"][0]))
    samples = make_samples(sales, TOWN.coordinates, split_by="side", **FIELDS)
    model = Model.of(fit_each(samples, lambda sample, _: fit_esf(sample, eigenvectors=10)))
    flagged = model.predict(SALES, TOWN.coordinates)["caution"].fillna("").str.contains("use is ignored")
    assert flagged.tolist() == (SALES["side"] == "west").tolist()


def test_intervals_from_thirty_sales_keep_their_level():
    random, covered = np.random.default_rng(0), []
    for _ in range(60):
        age, places = random.uniform(0, 50, 230), random.uniform(0, 5000, (230, 2))
        sales = pd.DataFrame({"age": age, "price": np.exp(12 - age / 100 + random.normal(0, 0.2, 230))})
        sample = make_sample(sales[:30], places[:30], target="price", predictors=["age"])
        values = Model.of(diagnose(sample, NEAREST)).predict(sales[30:], places[30:])
        covered.append(sales["price"][30:].between(values["value_low"], values["value_high"]).mean())
    assert np.mean(covered) == pytest.approx(0.9, abs=0.025)


def test_neighbours_that_hold_for_one_table_are_never_applied_to_another():
    sample = fitted("diagnose").sample
    given = Neighbours.from_matrix(NEAREST.weights(sample.coordinates).matrix)
    with pytest.raises(InputError, match="only for its own rows"):
        Model.of(diagnose(sample, [given])).refit(NEW[:300], PLACES[:300])
