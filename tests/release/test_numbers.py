"""Every kind of fit gives the keys and numbers of release 0.1.0, and its saved models give their values.

A method that is meant to improve leaves `SAME_NUMBERS` case by case, and still keeps its keys. The `saved_` cases never
leave it.
"""

from fnmatch import fnmatch

import pytest
from release.fits import numbers
from release.record import changed_values, released

RECORD = released("numbers")
# In these the release's bandwidth search met one bandwidth twice, and rounding chose the side on which it went on.
CORRECTED = ("fit_gwr_fixed", "predict_gwr_fixed")
SAME_NUMBERS = [case for case in RECORD if case not in CORRECTED]
# Each tolerance is at least ten times the largest difference between numpy 1.20, 1.24 and 2.4, each with the scipy of
# its day, and between two of OpenBLAS's kernels. The first pattern that matches a case counts.
TOLERANCES = {
    # The likelihood is nearly flat in some of many variances, so scipy's versions stop at different points.
    "fit_network_varying fit_valuation_networks": 2e-3,
    # A search finds its optimum to the square root of the rounding error, and tests and p-values magnify that.
    "fit_valuation predict_valuation* predict_network_varying": 5e-5,
    "fit_regression_auto fit_regression_durbin fit_regression_durbin_error fit_regression_lag+error": 3e-5,
    # Nothing is searched for, so only rounding differs.
    "saved_* city moran* eigenvectors* *_diagnose *_ols *_slx": 1e-9,
    "*": 1e-6,
}


def tolerance(case):
    return next(limit for names, limit in TOLERANCES.items() if any(fnmatch(case, name) for name in names.split()))


@pytest.mark.parametrize("case", RECORD)
def test_no_key_or_column_is_lost(case):
    assert not [path for path in RECORD[case] if path not in numbers(case)]


@pytest.mark.parametrize("case", SAME_NUMBERS)
def test_the_numbers_are_those_of_the_release(case):
    changes = changed_values(RECORD[case], numbers(case), tolerance(case))
    assert not changes, "\n".join(changes)


def test_the_corrected_bandwidth_is_near_the_released_one_and_scores_better():
    was = RECORD["fit_gwr_fixed"]
    found = numbers("fit_gwr_fixed")
    assert found["statistics/bandwidth"] == pytest.approx(
        was["statistics/bandwidth"], rel=2e-3
    )  # the search's precision
    assert found["statistics/cv"] < was["statistics/cv"] - 1e-8
