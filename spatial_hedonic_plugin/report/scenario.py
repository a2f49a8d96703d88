"""A scenario of changed stations as a summary and as a page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..language import counted, joined, tr
from ..valuation.scenario import LEGENDS, Scenario
from ..valuation.totals import ENDS, LEVEL
from . import drawing, formats
from .colours import colours_for
from .drawing import Picture
from .effects import PriceScale
from .fonts import plot_label
from .maps import Frame, View, draw_grid
from .page import render_page
from .reporter import Reporter
from .summary import Json, run_summary

MAX_CHANGES_SHOWN = 100
KINDS = {
    "added": tr("added"),
    "removed": tr("removed"),
    "moved": tr("moved"),
    "resized": tr("resized"),
    "moved and resized": tr("moved and resized"),
}
NEW_STATION = tr(
    "A new station gets its network's mean effect, plus the network dependence of the stations near it in travel time. "
    "Its own effect is unknown, so it is taken as zero and widens the interval."
)
LINES = tr("Stations that stay keep their fitted effects, so new or faster lines alone change nothing.")
CAUTION = tr(
    "This is the model's scenario, not a causal estimate: it assumes that the premium seen near today's stations would "
    "come and go with them, and that nothing else changes."
)


def scenario_summary(scenario: Scenario, settings: Mapping[str, Any], warnings: Sequence[str] = ()) -> Json:
    return run_summary(
        scenario.columns["left_out"].fillna("").to_numpy(dtype=object),
        settings,
        [*warnings, *scenario.warnings],
        level=LEVEL,
        statistics={**scenario.total, "displaced": scenario.displaced},
        bands=scenario.bands.iloc[:-1].to_dict("records"),
        changes=scenario.changes.drop(columns=["x", "y"]).to_dict("records"),
    )


def scenario_findings(scenario: Scenario) -> list[str]:
    changes = scenario.changes
    if not len(changes):
        return [tr("No station differs in the networks that the model uses, so no value changes."), LINES, CAUTION]
    what = [
        tr('{stations} {changed} in "{network}"', stations=counted(count, "station"), changed=KINDS[kind], network=name)
        for (name, kind), count in changes.groupby(["network", "change"], sort=False).size().items()
    ]
    found = [_outcome(scenario), tr("The scenario has {changes}.", changes=joined(what))]
    for band in scenario.bands.iloc[:-1].dropna(subset=["percent"]).head(1).to_dict("records"):
        where, change = _band(band), _stated(scenario, band, "percent")
        found.append(tr("At {band} from a changed station, the mean change is {change}.", band=where, change=change))
    if scenario.displaced:
        found.append(
            tr(
                "A new station lowers the value of {parcels}. In this model a parcel feels only its nearest station of "
                "each network, so a small new one can take over from a larger or stronger one. Read that as a limit of "
                "the model, not as a forecast of harm.",
                parcels=counted(scenario.displaced, "parcel"),
            )
        )
    return [*found, formats.paragraph(NEW_STATION if (changes["change"] == "added").any() else "", LINES), CAUTION]


def _outcome(scenario: Scenario) -> str:
    total = scenario.total
    parcels, unvalued = counted(total["parcels"], "parcel"), total["parcels"] - total["valued"]
    sentences = [
        tr(
            "Of {parcels}, {gain:,} gain and {lose:,} lose.",
            parcels=parcels,
            gain=total["gaining"],
            lose=total["losing"],
        )
    ]
    if total["valued"]:
        change = _stated(scenario, total, "uplift")
        sentences.append(tr("Their value changes by {change} in all, in the unit of the values.", change=change))
        if unvalued:
            sentences.append(tr("That leaves out {parcels} with no value.", parcels=counted(unvalued, "parcel")))
    return formats.paragraph(*sentences)


def _band(row: Mapping[str, Any]) -> str:
    start, end = row["from_m"], row["to_m"]
    if end is None or np.isnan(end):
        return tr("over {start:,.10g} m", start=start)
    return formats.span(f"{start:,.10g}", f"{end:,.10g} m")


def _amounts(scenario: Scenario, row: Mapping[str, Any], name: str) -> list[str]:
    """The estimate of "percent" or "uplift" and the ends of its interval, with no digits too small to matter."""
    values = np.array([row[name + end] for end in ENDS], dtype=float)
    if name == "percent":
        texts = [formats.fixed(value, 2) + "%" if abs(value) < 0.1 else formats.percent(value) for value in values]
        return [formats.signed(text) for text in texts]
    largest = np.nan_to_num(scenario.bands[[name + end for end in ENDS]].abs().to_numpy(dtype=float)).max()
    finest = max(4 - math.floor(math.log10(largest or 1)), 0)  # decimals
    texts = [
        formats.fixed(value, finest) if abs(value) < 10.0 ** (2 - finest) else formats.number(float(f"{value:.3g}"))
        for value in values
    ]
    return [formats.signed(text) for text in texts]


def _stated(scenario: Scenario, row: Mapping[str, Any], name: str) -> str:
    change, low, high = _amounts(scenario, row, name)
    return tr("{change} (95% interval {interval})", change=change, interval=formats.span(low, high))


def scenario_report(scenario: Scenario, summary: Json, command: str | None = None) -> str:
    scale = PriceScale(scenario.predictor.target, scenario.predictor.log_target)
    return render_page(
        "scenario",
        summary,
        scenario_findings(scenario),
        command,
        scale=scale,
        amounts=partial(_amounts, scenario),
        band=_band,
        kinds=KINDS,
        most=MAX_CHANGES_SHOWN,
        plots=[_map(scenario, scale), _by_distance(scenario, scale)] if len(scenario.changes) else [],
    )


def _map(scenario: Scenario, scale: PriceScale) -> Picture:
    places = scenario.changes[["x", "y"]].to_numpy(dtype=float)
    half = np.ptp(places, axis=0) / 2 + 3 * scenario.changes["range"].max()
    frame = Frame((places.min(axis=0) + places.max(axis=0)) / 2, np.maximum(half, 0.5 * half.max()))
    parcels = scenario.coordinates[np.isfinite(scenario.coordinates).all(axis=1)]
    centres = frame.centres(np.vstack([scenario.predictor.places, parcels, places]))
    shown, cells = np.isfinite(centres[:, 0]), np.full(len(centres), np.nan)
    cells[shown] = scenario.uplift.estimate(centres[shown])
    axes = draw_grid(View(frame, places, scale), cells, colours_for([cells[cells != 0]], LEGENDS["effect"]))
    note = tr("Circles are the changed stations. Edges lie midway between stations.")
    return drawing.picture(axes, tr("Where values change"), note)


def _by_distance(scenario: Scenario, scale: PriceScale) -> Picture:
    touched = scenario.columns[scenario.columns["effect"].abs() > 0]
    touched = touched.iloc[:: 1 + len(touched) // 1000]
    axes = drawing.canvas((3.5, 2.8), x=plot_label("Distance from a changed station (km)"), y=scale.label)
    distance = touched["distance"] / 1000
    middle, low, high = (scale.change(touched[f"effect{end}"].to_numpy()) for end in ENDS)
    drawing.zero_line(axes)
    axes.vlines(distance, low, high, color=drawing.BLUE, alpha=0.2, linewidth=0.8, zorder=0)
    axes.scatter(distance, middle, s=6, color=drawing.BLUE, linewidths=0)
    return drawing.picture(axes, tr("Parcels that change"), tr("Up to 1,000 of them, each with its 95% interval."))


SCENARIO_REPORTER = Reporter(summary=scenario_summary, findings=scenario_findings, page=scenario_report)
