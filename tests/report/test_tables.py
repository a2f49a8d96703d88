"""The numbers that a finding quotes can be found in the report's tables, and follow from the result's numbers."""

import re

import numpy as np
import pytest
from report.pages import Runs

from spatial_hedonic_plugin import summarise
from spatial_hedonic_plugin.report.findings import findings

CHANGE = r"[+−][\d.]+%"


@pytest.fixture(scope="module")
def runs():
    return Runs()


def as_numbers(cells):
    return [float(cell.replace("−", "-").rstrip("%")) for cell in cells]


@pytest.mark.parametrize("kind", ["spatialregression", "gwr", "esf", "quantile", "valuation"])
def test_each_change_in_the_finding_is_in_a_table(runs, read_page, kind):
    page = read_page(runs.page(kind))
    quoted = set(re.findall(CHANGE, " ".join(findings(summarise(getattr(runs, kind))))))
    assert quoted
    assert quoted <= {change for row in page.rows for cell in row for change in re.findall(CHANGE, cell)}
    assert ("html", {"lang": "en"}) in page.tags
    assert "machine-made" not in page.text
    if kind == "gwr":
        changes = 100 * np.expm1(10 * np.quantile(runs.gwr.values["b_age"], [0, 0.25, 0.5, 0.75, 1]))
        assert as_numbers(page.row("ageage higher by 10")[1:]) == pytest.approx(changes, abs=0.05)
        assert page.row("1")[0] == "1"


def test_a_scenario_has_no_digits_too_small_to_matter(runs, read_page):
    page = read_page(runs.page("scenario"))
    cells = " ".join(cell for row in page.rows for cell in row)
    assert not re.search(r"\de−|0\.000", cells)
    assert f"changes by {re.match(r'[+−][0-9,]+', page.row('All parcels')[-1])[0]} (95%" in page.text
