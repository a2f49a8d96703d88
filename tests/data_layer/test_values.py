import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from spatial_hedonic_plugin import InputError
from spatial_hedonic_plugin.data.periods import periods
from spatial_hedonic_plugin.data.terms import field_names
from spatial_hedonic_plugin.data.values import read_flags, read_labels, read_numbers


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["12", " 3.5 ", "-1e3", "+.5", "007"], [12, 3.5, -1000, 0.5, 7]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["1.234,5", "1.234", "0,125"], [1234.5, 1234, 0.125]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1 234 567", "1'234.5"], [1234567, 1234.5]),
        (["$1,200.50", "-€3", "１２３", "500円"], [1200.5, -3, 123, 500]),
        (["", "_", "NA", None, 4], [np.nan, np.nan, np.nan, np.nan, 4]),
    ],
)
def test_numbers_stored_as_text_are_read(texts, numbers):
    values, unreadable = read_numbers(pd.Series(texts, name="price"))
    assert_array_equal(values, numbers)
    assert not unreadable.any()


@pytest.mark.parametrize("values", [["3", "three", "1_000", "inf"], [3, np.inf, -np.inf, np.inf]])
def test_what_is_no_finite_number_is_marked(values):
    numbers, unreadable = read_numbers(pd.Series(values))
    assert_array_equal(numbers, [3, np.nan, np.nan, np.nan])
    assert unreadable.tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("texts", "message"),
    [(["1,234", "950"], "thousands or decimals"), (["250.000"], "thousands or decimals"), (["1,5", "2.5"], "mixes")],
)
def test_separators_are_never_guessed(texts, message):
    with pytest.raises(InputError, match=message):
        read_numbers(pd.Series(texts, name="price"))


def test_labels_are_trimmed_text():
    column = pd.Series([" a ", "a", 2013.0, None, np.nan, "_", datetime.datetime(2020, 1, 2)], dtype=object)
    assert read_labels(column).tolist() == ["a", "a", "2013", "", "", "", "2020-01-02"]


def test_flags_take_the_usual_spellings_and_refuse_others():
    assert read_flags(pd.Series(["Yes", "no", 1, 0.0, None, "TRUE"])).tolist() == [
        True,
        False,
        True,
        False,
        False,
        True,
    ]
    with pytest.raises(InputError, match=r'"rapid" must hold true/false.*"2"'):
        read_flags(pd.Series([1, 2], name="rapid"))


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["2011", "2013"], [2011, 2013]),
        (["price_m2_1983", "price_m2_2022"], [1983, 2022]),
        (["p00", "p98", "p99"], [2000, 1998, 1999]),
        (["2019Q4", "2020Q1"], [2019.75, 2020]),
        (["201912", "202001"], [2019 + 11 / 12, 2020]),
        (["p122019", "p012020"], [2019 + 11 / 12, 2020]),
        (["12019", "12020"], [12019, 12020]),
        (["2019.10", "2020.1"], [2019.75, 2020]),
        (["2020-01", "2020-07-02"], [2020, 2020.5]),
        (["north 2013", "south 2014"], None),
        (["east", "west"], None),
    ],
)
def test_times_are_read_from_labels(labels, times):
    assert periods(labels) == times


def test_field_names_stay_distinct():
    assert list(field_names(["log(size)", "log size", "Log_size", "?"]).values()) == [
        "log_size",
        "log_size_2",
        "Log_size_3",
        "x",
    ]
