"""A scenario of changed stations as a summary and as a page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..language import counted, joined, tr
from ..valuation.doubts import sentences_of
from ..valuation.scenario import LEGENDS, Scenario
from ..valuation.totals import ENDS, LEVEL
from . import drawing, formats
from .colours import colours_for
from .drawing import Picture
from .effects import PriceScale
from .fonts import plot_label
from .maps import Frame, View, draw_grid
from .page import render_page
from .repeat import Repeat
from .reporter import Reporter
from .summary import Json, run_summary

MAX_CHANGES_SHOWN = 100
MAX_PARCELS_PLOTTED = 1000
MAP_MARGIN_RANGES = 3  # around the changed stations: exp(-3), or 5% of an effect, is left there
MAP_MIN_ASPECT = 0.5  # the map's shorter side over its longer one
SMALL_PERCENT = 0.1  # a smaller change gets two decimals, in place of two significant digits
MONEY_DIGITS = 5  # no amount is shown more finely than this significant digit of the largest one
CHANGE_NAMES = {
    "added": tr("added"),
    "removed": tr("removed"),
    "moved": tr("moved"),
    "resized": tr("resized"),
    "moved and resized": tr("moved and resized"),
}
NEW_STATION_NOTE = tr(
    "A new station gets its network's mean effect, plus the effect that it shares with stations a short ride away "
    "(network dependence). Its station-specific effect is unknown. That is taken as zero, and widens the interval."
)
LINES_NOTE = tr("Existing stations keep their fitted effects, so new or faster lines alone change nothing.")
DOUBTS_LEAD = tr("Read this scenario with care: the model has doubts about its own estimates.")
CAUTION = tr(
    "This is the model's scenario, not a causal estimate: it assumes that the premium near today's stations appears "
    "when a station opens and disappears when it closes, and that nothing else changes."
)


def scenario_summary(scenario: Scenario, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    return run_summary(
        scenario.columns["left_out"].fillna("").to_numpy(dtype=object),
        settings,
        [*sentences_of(scenario.doubts), *warnings, *scenario.warnings],
        level=LEVEL,
        statistics={**scenario.total, "displaced": scenario.displaced},
        bands=_distance_bands(scenario).to_dict("records"),
        changes=scenario.changes.drop(columns=["x", "y"]).to_dict("records"),
        doubts=[{"network": doubt.network, "code": doubt.code} for doubt in scenario.doubts],
    )


def scenario_findings(scenario: Scenario) -> list[str]:
    """The model's doubts come before the figures, so that no reader meets the figures alone."""
    lead = [DOUBTS_LEAD] if scenario.doubts else []
    return [*lead, *sentences_of(scenario.doubts), *_figures(scenario)]


def _figures(scenario: Scenario) -> list[str]:
    changes = scenario.changes
    if not len(changes):
        return [tr("No station differs in the networks that the model uses, so no value changes."), LINES_NOTE, CAUTION]
    counts = changes.groupby(["network", "change"], sort=False).size()
    phrases = [
        tr(
            '{stations} {changed} in "{network}"',
            stations=counted(count, "station"),
            changed=CHANGE_NAMES[change],
            network=network,
        )
        for (network, change), count in counts.items()
    ]
    sentences = [_total_change(scenario), tr("The scenario has {changes}.", changes=joined(phrases))]
    bands = _distance_bands(scenario).dropna(subset=["percent"]).to_dict("records")
    if bands:
        nearest = bands[0]
        sentences.append(
            tr(
                "At {band} from a changed station, the mean change is {change}.",
                band=_band_label(nearest),
                change=_with_interval(scenario, nearest, "percent"),
            )
        )
    if scenario.displaced:
        sentences.append(
            tr(
                "A new station lowers the value of {parcels}. In this model a parcel is affected by only its nearest "
                "station of each network, so a small new station can replace a larger or stronger one. This is a "
                "limit of the model, not a forecast of harm.",
                parcels=counted(scenario.displaced, "parcel"),
            )
        )
    has_new_station = (changes["change"] == "added").any()
    return [*sentences, formats.paragraph(NEW_STATION_NOTE if has_new_station else "", LINES_NOTE), CAUTION]


def _distance_bands(scenario: Scenario) -> pd.DataFrame:
    """Without the last row, which is the total."""
    return scenario.bands.iloc[:-1]


def _total_change(scenario: Scenario) -> str:
    total = scenario.total
    sentences = [
        tr(
            "Of {parcels}, {gain:,} gain and {lose:,} lose.",
            parcels=counted(total["parcels"], "parcel"),
            gain=total["gaining"],
            lose=total["losing"],
        )
    ]
    if total["valued"]:
        change = _with_interval(scenario, total, "uplift")
        sentences.append(tr("Their value changes by {change} in all, in the unit of the values.", change=change))
        unvalued = total["parcels"] - total["valued"]
        if unvalued:
            sentences.append(tr("That leaves out {parcels} with no value.", parcels=counted(unvalued, "parcel")))
    return formats.paragraph(*sentences)


def _band_label(band: Mapping[str, Any]) -> str:
    start = band["from_m"]
    end = band["to_m"]
    if end is None or np.isnan(end):
        return tr("over {start:,.10g} m", start=start)
    return formats.span(f"{start:,.10g}", f"{end:,.10g} m")


def _estimate_texts(scenario: Scenario, band: Mapping[str, Any], column: str) -> list[str]:
    """The estimate of "percent" or "uplift" and the ends of its interval, with no digits too small to matter."""
    keys = [column + end for end in ENDS]
    values = np.array([band[key] for key in keys], dtype=float)
    if column == "percent":
        texts = [_percent_text(value) for value in values]
    else:
        largest = np.nan_to_num(scenario.bands[keys].abs().to_numpy(dtype=float)).max()
        texts = [_money_text(value, largest) for value in values]
    return [formats.signed(text) for text in texts]


def _percent_text(percent: float) -> str:
    return formats.fixed(percent, 2) + "%" if abs(percent) < SMALL_PERCENT else formats.percent(percent)


def _money_text(amount: float, largest: float) -> str:
    """`largest` is the largest amount in the table, which sets the most decimals that any amount gets."""
    max_decimals = max(MONEY_DIGITS - 1 - math.floor(math.log10(largest or 1)), 0)
    if abs(amount) < 10.0 ** (formats.AMOUNT_DIGITS - 1 - max_decimals):  # its usual digits would need more decimals
        return formats.fixed(amount, max_decimals)
    return formats.amount(amount)


def _with_interval(scenario: Scenario, band: Mapping[str, Any], column: str) -> str:
    change, low, high = _estimate_texts(scenario, band, column)
    return tr("{change} (95% interval {interval})", change=change, interval=formats.span(low, high))


def scenario_report(scenario: Scenario, summary: Json, command: Repeat | None = None) -> str:
    scale = PriceScale(scenario.predictor.target, scenario.predictor.log_target)
    return render_page(
        "scenario",
        summary,
        scenario_findings(scenario),
        command,
        scale=scale,
        estimate_texts=partial(_estimate_texts, scenario),
        band_label=_band_label,
        change_names=CHANGE_NAMES,
        max_changes=MAX_CHANGES_SHOWN,
        plots=[_effect_map(scenario, scale), _effect_by_distance(scenario, scale)] if len(scenario.changes) else [],
    )


def _effect_map(scenario: Scenario, scale: PriceScale) -> Picture:
    """The change in price around the changed stations."""
    stations = scenario.changes[["x", "y"]].to_numpy(dtype=float)
    centre = (stations.min(axis=0) + stations.max(axis=0)) / 2
    half_size = np.ptp(stations, axis=0) / 2 + MAP_MARGIN_RANGES * scenario.changes["range"].max()
    frame = Frame(centre, np.maximum(half_size, MAP_MIN_ASPECT * half_size.max()))

    parcels = scenario.coordinates[np.isfinite(scenario.coordinates).all(axis=1)]
    cell_centres = frame.centres(np.vstack([scenario.predictor.places, parcels, stations]))
    shown = np.isfinite(cell_centres[:, 0])
    effects = np.full(len(cell_centres), np.nan)
    effects[shown] = scenario.uplift.estimate(cell_centres[shown])

    colours = colours_for([effects[effects != 0]], LEGENDS["effect"])
    axes = draw_grid(View(frame, stations, scale), effects, colours)
    note = tr("Circles are the changed stations. Sharp edges are where the nearest station changes.")
    return drawing.picture(axes, tr("Where values change"), note)


def _effect_by_distance(scenario: Scenario, scale: PriceScale) -> Picture:
    affected = scenario.columns[scenario.columns["effect"].abs() > 0]
    plotted = affected.iloc[:: 1 + len(affected) // MAX_PARCELS_PLOTTED]
    kilometres = plotted["distance"] / 1000
    estimate, low, high = (scale.change(plotted[f"effect{end}"].to_numpy()) for end in ENDS)

    axes = drawing.canvas((3.5, 2.8), x=plot_label("Distance from a changed station (km)"), y=scale.label)
    drawing.zero_line(axes)
    axes.vlines(kilometres, low, high, color=drawing.BLUE, alpha=0.2, linewidth=0.8, zorder=0)
    axes.scatter(kilometres, estimate, s=6, color=drawing.BLUE, linewidths=0)
    note = tr("Up to {count:,} of them, each with its 95% interval.", count=MAX_PARCELS_PLOTTED)
    return drawing.picture(axes, tr("Parcels that change"), note)


SCENARIO_REPORTER = Reporter(summary=scenario_summary, findings=scenario_findings, page=scenario_report)
