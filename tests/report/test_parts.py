import math

import numpy as np
import pytest
from matplotlib import cbook

from spatial_hedonic_plugin.models.result import Legend
from spatial_hedonic_plugin.report import drawing, formats
from spatial_hedonic_plugin.report.coefficients import coefficient_rows
from spatial_hedonic_plugin.report.colour_rules import single_side
from spatial_hedonic_plugin.report.colours import colour_ticks, colours_for
from spatial_hedonic_plugin.report.effects import PriceScale
from spatial_hedonic_plugin.report.maps import Frame
from spatial_hedonic_plugin.report.trends import years_of
from spatial_hedonic_plugin.space.correlation import neighbour_correlation


@pytest.mark.parametrize(
    ("function", "value", "text"),
    [
        (formats.number, 0.00012345, "0.000123"),
        (formats.number, -1234567.8, "−1,234,568"),
        (formats.number, 9.9996, "10.0"),
        (formats.number, 2.5e-9, "2.50e−09"),
        (formats.number, None, "–"),
        (formats.fixed, -0.2, "0"),
        (formats.percent, -99.8, "−99.80%"),
        (formats.percent, 99.8, "100%"),
        (formats.signed, "0.00%", "0.00%"),
        (formats.signed, "0.05%", "+0.05%"),
        (formats.distance, 996, "1.0 km"),
        (formats.distance, 684, "680 m"),
        (formats.distance, 168_400, "168 km"),
        (formats.p_value, 0.0004, "< 0.001"),
        (formats.p_value, None, "–"),
    ],
)
def test_number_formats(function, value, text):
    assert function(value) == text


@pytest.mark.parametrize(
    ("term", "logged", "change", "words"),
    [
        (
            {"kind": "level", "level": "b", "base": "a"},
            True,
            100 * math.expm1(0.5 - 0.4**2 / 2),
            'x "b" rather than "a"',
        ),
        ({"kind": "number", "dummy": True, "step": 1.0}, True, 100 * math.expm1(0.5 - 0.4**2 / 2), "1 rather than 0"),
        ({"kind": "number", "dummy": False, "step": 0.1}, True, 100 * math.expm1(0.05), "x higher by 0.1"),
        ({"kind": "log"}, True, 100 * (1.1**0.5 - 1), "x 10% higher"),
        ({"kind": "log1p"}, True, 100 * (1.1**0.5 - 1), "1 + x 10% higher"),
        ({"kind": "level", "level": "b", "base": "a"}, False, 0.5, 'x "b" rather than "a"'),
        ({"kind": "log"}, False, 0.5 * math.log(1.1), "x 10% higher"),
    ],
)
def test_each_kind_of_term_has_its_own_price_effect(term, logged, change, words):
    coefficient = {"estimate": 0.5, "std_error": 0.4, "low": -0.3, "high": 1.3}
    fit = {"target": "price", "log_target": logged, "coefficients": {"t": coefficient}}
    (row,) = coefficient_rows(fit, {"terms": {"t": {"field": "x", **term}}})
    assert row.change == (f"+{change:.2g}%" if logged else f"+{change:#.3g}")
    assert words in row.comparison
    assert not row.clear


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        (["price_1983", "price_1990", "price_2022"], [1983, 1990, 2022]),
        (["2013", "2015"], [2013, 2015]),
        (["zone 1", "zone 2"], None),
        (["north 2013", "south 2014"], None),
    ],
)
def test_only_years_get_a_time_axis(labels, years):
    assert years_of(labels) == years


@pytest.mark.parametrize("text", ["$x$", r"$\frac$", r"\$a\$", "a $ b"])
def test_dollars_in_labels_are_not_mathematics(text):
    label = drawing.literal(text)
    assert not cbook.is_math_text(label)
    assert label.replace(r"\$", "$") == text


@pytest.mark.parametrize("limits", [(-0.3, 0.3), (-0.0821, -0.0819), (-9.0, 9.0), (2e5, 9e5)])
@pytest.mark.parametrize("scale", [None, PriceScale("price", False), PriceScale("price", True)])
def test_a_colour_bars_labels_say_where_they_stand(limits, scale):
    logged = scale is not None and scale.logged
    low, high = np.log(limits) if logged and limits[0] > 1 else limits
    ticks, labels = colour_ticks(low, high, 5, scale)
    read = [float(label.replace("−", "-").replace(",", "").rstrip("%")) for label in labels]
    assert read == pytest.approx(100 * np.expm1(ticks) if logged else ticks)
    assert (np.diff([low, *ticks, high]) > 0).all()


def test_an_effect_of_one_sign_gets_the_whole_range_of_its_colour():
    negative = colours_for([np.linspace(-0.9, -0.7)], Legend("b"))
    assert (negative["vmin"], negative["vmax"]) == pytest.approx((-0.9, -0.7), abs=0.01)
    assert all(blue > red for red, _, blue, _ in negative["cmap"].colors)
    fading = colours_for([np.linspace(0, 0.9)], Legend("b"))
    assert fading["vmin"] == -fading["vmax"]


@pytest.mark.parametrize(
    ("low", "high", "outlier", "side"),
    [(5, 10, np.nan, 1), (-10, -5, -1, -1), (3, 10, 3, 0), (5, 10, -1, 0), (-5, 10, 0, 0), (0, 0, 0, 0)],
)
def test_one_hue_is_for_values_that_all_lie_far_to_one_side(low, high, outlier, side):
    values = np.append(np.linspace(low, high, 1000), outlier)
    assert single_side(values, low=low, high=high, centre=0.0) == side
    assert (colours_for([values], Legend("b"))["cmap"] != "RdBu_r") == bool(side)


@pytest.mark.parametrize("logarithmic", [True, False])
@pytest.mark.parametrize("limits", [(900, 1100), (0.003, 80), (2e7, 9e8), (1e-6, 1e9)])
def test_the_labels_of_an_axis_are_plain_and_apart(limits, logarithmic):
    axes = drawing.canvas(y="y")
    axes.plot(limits, limits)
    if logarithmic:
        drawing.logarithmic(axes, "x")
    drawing.picture(axes, "")
    labels = axes.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert [float(label.get_text().replace(",", "").replace("−", "-")) for label in labels] == pytest.approx(
        axes.get_xticks()
    )
    assert len(boxes) > 1
    assert all(left.x1 < right.x0 for left, right in zip(boxes, boxes[1:]))


def test_neighbour_correlation_is_morans_i():
    random = np.random.default_rng(0)
    points = random.uniform(size=(80, 2))
    values = points[:, 0] + random.normal(size=80) / 3
    ranks = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1).argsort(axis=1)
    weights = (ranks >= 1) & (ranks <= 8)
    centred = values - values.mean()
    moran = 80 / weights.sum() * (centred @ weights @ centred) / (centred @ centred)
    assert neighbour_correlation(points, values) == pytest.approx(moran)


def test_flats_on_one_spot_are_not_their_own_neighbours():
    random = np.random.default_rng(0)
    points = np.repeat(random.uniform(size=(1000, 2)), 9, axis=0)
    assert abs(neighbour_correlation(points, random.normal(size=9000))) < 0.02  # with them, 1/8


def test_a_map_ignores_a_remote_site_and_masks_empty_land():
    ring = np.exp(2j * np.pi * np.arange(500) / 500) * 10_000
    sites = np.vstack([np.column_stack([ring.real, ring.imag]), [[9e5, 9e5]]])
    frame = Frame.around(sites)
    centres = frame.centres(sites)
    radii = np.hypot(*centres[np.isfinite(centres[:, 0])].T)
    assert len(frame.inside(sites)) == 500
    assert "1 remote site" in frame.note
    assert 9_500 < radii.min() < radii.max() < 10_500


def test_the_dots_of_a_large_sample_keep_its_spread_and_extremes_whatever_its_order():
    values = np.random.default_rng(0).standard_t(3, 3 * drawing.MAX_DOTS)
    rows, note = drawing.dots_of(values)
    shares = [0, 0.01, 0.5, 0.99, 1]
    assert np.quantile(values[rows], shares) == pytest.approx(np.quantile(values, shares), abs=0.01)
    assert abs(np.corrcoef(np.arange(len(rows)), values[rows])[0, 1]) < 0.02
    assert np.array_equal(values[::-1][drawing.dots_of(values[::-1])[0]], values[rows])
    assert note == "It shows 50,000 of the 150,000 rows."
