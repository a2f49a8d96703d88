import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spatial_hedonic_plugin import InputError, make_sample, make_samples

POINTS = np.random.default_rng(0).uniform(0, 1000, (60, 2))


@pytest.fixture
def sales():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "price": rng.lognormal(10, 1, 60),
            "age": rng.integers(0, 50, 60).astype(float),
            "size": rng.uniform(30, 200, 60),
            "use": ["home"] * 30 + ["shop", "factory"] * 15,
            "year": [9, 10] * 30,
        }
    )


def test_design_has_logs_and_dummies_against_the_commonest_level(sales):
    sample = make_sample(
        sales, POINTS, target="price", predictors=["age", "size"], log_predictors=["size"], categories=["use"]
    )
    assert sample.names == ["intercept", "age", "log(size)", "use=factory", "use=shop"]
    expected = [np.ones(60), sales.age, np.log(sales["size"]), sales.use == "factory", sales.use == "shop"]
    assert_allclose(sample.design, np.column_stack(expected))
    assert_allclose(sample.response, np.log(sales.price))


def test_a_logged_predictor_with_zeros_becomes_log1p(sales):
    sales.loc[0, "size"] = 0
    sample = make_sample(sales, POINTS, target="price", log_predictors=["size"])
    assert sample.names[1] == "log1p(size)"
    assert_allclose(sample.design[:, 1], np.log1p(sales["size"]))
    assert '"size" is 0 in 1 row' in sample.warnings[0]


def test_each_left_out_row_has_its_reason(sales):
    points = POINTS.copy()
    sales.loc[0, "price"], sales.loc[1, "price"], sales.loc[2, "age"], sales.loc[3, "size"] = np.nan, 0, np.inf, -1
    sales.loc[4, "use"], points[5] = " ", np.nan
    sample = make_sample(sales, points, target="price", predictors=["age"], log_predictors=["size"], categories=["use"])
    assert sample.left_out[:7].tolist() == [
        "price is empty",
        "price is zero or negative",
        "age is not a number",
        "size is negative, so it has no logarithm",
        "use is empty",
        "no location",
        "",
    ]
    assert sample.rows.tolist() == list(range(6, 60))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda sales: 7, '"extra" is 7 in every usable row'),
        (lambda sales: sales["size"], '"extra" is the same as "size"'),
        (lambda sales: (sales["size"] * 10.764).astype("float32"), '"extra" is "size" times a constant'),
        (lambda sales: 2020 - sales.age, '"extra" follows exactly from "age",'),
        (lambda sales: sales.age + sales["size"], '"extra" follows exactly from "age" and "size"'),
        (lambda sales: None, r"No row can be used: extra is empty \(60 rows\)"),
        (lambda sales: [1, 2, 3] + [None] * 57, "Only 3 rows can be used.*extra is empty"),
    ],
)
def test_predictors_that_cannot_be_estimated_are_named(sales, extra, message):
    with pytest.raises(InputError, match=message):
        make_sample(sales.assign(extra=extra), POINTS, target="price", predictors=["age", "size", "extra"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predictors": ["sise"]}, 'no field "sise".*Did you mean "size"'),
        ({"predictors": ["age,size"]}, 'separate them with ";"'),
        ({"predictors": ["price"]}, "cannot also be a predictor"),
        ({"predictors": ["use"]}, "use is not a number"),
        ({"categories": ["year"], "split_by": "year"}, "constant in each"),
    ],
)
def test_misplaced_fields_are_named(sales, options, message):
    with pytest.raises(InputError, match=message):
        make_samples(sales, POINTS, target="price", **options)


def test_groups_come_in_natural_order_with_the_same_base_level(sales):
    samples = make_samples(sales, POINTS, target="price", categories=["use"], split_by="year")
    assert [(sample.group, sample.names[1:]) for sample in samples] == [("9", ["use=shop"]), ("10", ["use=factory"])]
    assert [sample.rows.tolist() for sample in samples] == [list(range(0, 60, 2)), list(range(1, 60, 2))]


def test_each_target_uses_its_own_rows(sales):
    sales["older"] = sales.price.where(sales.index >= 20) / 2
    samples = make_samples(sales, POINTS, target="price", other_targets=["older"])
    assert {sample.group: len(sample) for sample in samples} == {"price": 60, "older": 40}


def test_a_group_too_small_to_fit_is_left_out_with_a_warning(sales):
    sales.loc[:1, "year"] = 11
    samples = make_samples(sales, POINTS, target="price", predictors=["age"], split_by="year")
    assert [sample.group for sample in samples] == ["9", "10"]
    assert samples.warnings[0].startswith("11 was not fitted. Only 2 rows")
    assert samples.left_out["price"][:3].tolist() == ["11 could not be fitted"] * 2 + [""]
