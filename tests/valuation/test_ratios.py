import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spatial_hedonic_plugin import InputError, ratio_study
from spatial_hedonic_plugin.report.ratios import ratio_findings, ratio_report, ratio_summary

DATA = Path(__file__).parents[1] / "data"
FIELDS = {"value": "value", "price": "price"}


@pytest.fixture
def sales():
    return pd.read_csv(DATA / "baltimore.csv").eval("value = 8 + 1.4 * sqft + 16 * citcou")


def test_statistics_equal_those_of_assesspy(sales):
    answers = json.loads((DATA / "assesspy.json").read_text())["groups"]
    table = ratio_study(sales, by=["citcou"], **FIELDS).table
    assert table["group"].fillna("all").tolist() == list(answers)
    for (_, row), peer in zip(table.iterrows(), answers.values()):
        for name in ("median_ratio", "cod", "prd", "prb"):
            assert row[name] == pytest.approx(peer[name], rel=1e-12)
        for name in ("prb_low", "prb_high"):  # an older scipy has the quantiles of t to eight digits
            assert row[name] == pytest.approx(peer[name], abs=1e-8)
        for name in ("cod", "prd"):  # two bootstraps, with different draws
            ends = [f"{name}_low", f"{name}_high"]
            width = peer[ends[1]] - peer[ends[0]]
            assert row[ends].tolist() == pytest.approx([peer[end] for end in ends], abs=0.15 * width)


@pytest.mark.parametrize("count", [6, 9, 17, 100])
def test_the_interval_of_the_median_is_the_narrowest_that_covers(count):
    found = ratio_study(pd.DataFrame({"value": np.arange(1, count + 1), "price": 1}), **FIELDS).overall
    rank = found["median_ratio_low"]
    assert found["median_ratio_high"] == count + 1 - rank
    assert 2 * stats.binom.cdf(rank - 1, count, 0.5) <= 0.05 < 2 * stats.binom.cdf(rank, count, 0.5)


def test_the_order_of_rows_changes_nothing(sales):
    first, second = (
        ratio_study(rows, by=["dwell"], **FIELDS) for rows in (sales, sales.sample(frac=1, random_state=1))
    )
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)


def test_unusable_rows_are_counted_and_tiny_groups_get_only_a_median(sales):
    sales = sales.astype({"value": object}).assign(area=["<b>x"] * 7 + [None] * 20 + ["rest"] * 184)
    sales.loc[:2, "value"] = [None, "pending", -1]
    sales.loc[3, "price"] = 0
    study = ratio_study(sales, by=["area"], **FIELDS)
    summary = ratio_summary(study, {})
    reasons = ["value is empty", "value is not a number", "value is not above zero", "price is not above zero"]
    assert summary["rows"] == {"used": 207, "left_out": dict.fromkeys(reasons, 1)}
    groups = [(row["group"], row["sales"], row["cod"] is None) for row in summary["groups"]]
    assert groups == [("<b>x", 3, True), ("rest", 184, False), ("(empty)", 20, False)]
    assert "&lt;b&gt;x" in ratio_report(study, summary)


@pytest.mark.parametrize(
    ("power", "level", "finding"),
    [(1, 1, "is within the usual"), (1, 0.8, "too low"), (0.8, 1, "regressive"), (1.2, 1, "progressive")],
)
def test_the_finding_names_the_fault(power, level, finding):
    rng = np.random.default_rng(0)
    price = rng.lognormal(0, 0.5, 300)
    frame = pd.DataFrame({"price": price, "value": level * price**power * rng.lognormal(0, 0.09, 300)})
    assert finding in ratio_findings(ratio_study(frame, **FIELDS))[0]


def test_values_equal_to_prices_are_too_uniform(sales):
    study = ratio_study(sales.assign(value=sales["price"]), **FIELDS)
    assert [study.overall[name] for name in ("median_ratio", "cod", "prd", "prb", "outside")] == [1, 0, 1, 0, "cod"]
    assert "more closely than is likely" in ratio_report(study, ratio_summary(study, {}))


def test_bad_input_is_refused(sales):
    with pytest.raises(InputError, match="two different fields"):
        ratio_study(sales, value="price", price="price")
    with pytest.raises(InputError, match=r"there are 0\. Left out \(value is not a number\): 211"):
        ratio_study(sales.assign(value="x"), **FIELDS)
