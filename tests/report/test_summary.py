import json
import re
from pathlib import Path

import numpy as np

from spatial_hedonic_plugin import summarise


def test_a_summary_is_strict_json_and_holds_the_results_numbers(study):
    settings = {"SEED": np.int64(3), "RANGE": np.nan, "FIELDS": ("a", "b"), "PATH": Path("x"), "ON": np.bool_(True)}
    summary = summarise(study, settings=settings, warnings=["Careful.", "Careful."])

    assert json.loads(json.dumps(summary, allow_nan=False)) == summary
    assert summary["settings"] == {"SEED": 3, "RANGE": None, "FIELDS": ["a", "b"], "PATH": "x", "ON": True}
    assert summary["warnings"] == ["Careful.", *study.warnings]
    assert [fit["name"] for fit in summary["fits"]] == ["LM", "SM", "SM+major", "SM+all", "SM+major+all"]
    (chosen,) = (fit for fit in summary["fits"] if fit["chosen"])
    assert chosen["coefficients"] == study.main.chosen.coefficients
    assert chosen["statistics"]["range[all]"] == study.main.statistics["range[all]"]
    assert (chosen["target"], chosen["log_target"], chosen["rows"], chosen["group"]) == ("price", True, 2400, None)


def test_changing_a_summary_leaves_the_result_alone(study):
    summarise(study)["fits"][-1]["details"]["networks"].clear()
    assert list(study.main.fits[-1].details["networks"]) == ["major", "all"]


def test_a_lone_result_gives_the_summary_of_its_study(study):
    assert summarise(study.main) == summarise(study)


def test_terms_say_what_they_are_made_from(city, study):
    terms = summarise(study)["groups"][0]["terms"]
    base = city.sales["use"].mode()[0]
    assert terms["use=commercial"] == {"kind": "level", "field": "use", "level": "commercial", "base": base}
    assert terms["log(floor_area)"] == {"kind": "log", "field": "floor_area"}
    assert terms["age"]["step"] <= city.sales["age"].std() < 10 * terms["age"]["step"]


def test_rows_of_split_fits_add_up_to_the_input(city, years):
    summary = summarise(years)
    counts = city.sales.iloc[7:].groupby("year").size()
    assert summary["rows"] == {"target": "price", "used": 2393, "left_out": {"price is empty": 7}, "other_targets": {}}
    assert [(group["group"], group["rows"]) for group in summary["groups"]] == [(str(y), n) for y, n in counts.items()]
    assert [group["main"] for group in summary["groups"]] == [False, False, True]

    first = summarise(years.results[0])["rows"]
    assert first["used"] == counts.iloc[0]
    assert first["left_out"] == {"price is empty": 7, "in another group": counts.iloc[1:].sum()}


def test_each_target_has_its_own_rows(flat_city, fit_city):
    price = flat_city.sales["price"]
    sales = flat_city.sales.assign(rent=price.mask(price.index < 20, 0), tax=np.nan)
    summary = summarise(fit_city(flat_city, sales, sample={"other_targets": ["rent", "tax"]}))

    assert (summary["rows"]["used"], summary["rows"]["left_out"]) == (500, {})
    assert summary["rows"]["other_targets"] == {
        "rent": {"target": "rent", "used": 480, "left_out": {"rent is zero or negative": 20}},
        "tax": {"target": "tax", "used": 0, "left_out": {"tax is empty": 500}},
    }
    assert [(group["target"], group["main"]) for group in summary["groups"]] == [("price", True), ("rent", False)]


def test_the_manual_names_every_key(study, years, correlated):
    manual = (Path(__file__).parents[2] / "docs" / "summary.md").read_text(encoding="utf-8")
    for summary in map(summarise, (study, years, correlated)):
        group = summary["groups"][0]
        fit = summary["fits"][-1]
        parts = [summary, summary["rows"], group, group["details"], *group["terms"].values(), fit, fit["statistics"]]
        parts += [fit["coefficients"]["age"], fit["details"]["networks"]["all"]]
        keys = {re.sub(r"\[.*]", "[m]", key) for part in parts for key in part}
        assert [key for key in keys if not re.search(rf"`(details\.)?{re.escape(key)}(\[m])?`", manual)] == []
