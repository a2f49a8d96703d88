"""A scenario of changed stations as a summary and as a page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..valuation.ledger import ENDS, LEVEL
from ..valuation.scenario import LEGENDS, Scenario
from . import drawing, formats
from .drawing import Picture
from .html import page_template
from .maps import Frame, colour_bar, colours_for
from .ratios import run_summary
from .summary import Json

MOST_CHANGES_SHOWN = 100
NEW_STATION = (
    "A new station gets its network's mean effect, plus the network dependence of the stations near it in travel time. "
    "Its own effect is unknown, so it is taken as zero and widens the interval."
)
LINES = "Stations that stay keep their fitted effects, so new or faster lines alone change nothing."
CAUTION = (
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
    changes, total = scenario.changes, scenario.total
    if not len(changes):
        return ["No station differs in the networks that the model uses, so no value changes.", LINES, CAUTION]
    counts = changes.groupby(["network", "change"], sort=False).size()
    what = formats.listed(f'{formats.counted(n, "station")} {kind} in "{name}"' for (name, kind), n in counts.items())
    found = [
        f"Of {formats.counted(total['parcels'], 'parcel')}, {total['gaining']:,} gain and {total['losing']:,} lose."
    ]
    if total["valued"]:
        found[0] += f" Their value changes by {_stated(total, 'uplift')} in all, in the unit of the values."
    if 0 < total["valued"] < total["parcels"]:
        found[0] += f" That leaves out {formats.counted(total['parcels'] - total['valued'], 'parcel')} with no value."
    found.append(f"The scenario has {what}.")
    for band in scenario.bands.iloc[:-1].dropna(subset=["percent"]).head(1).to_dict("records"):
        found.append(f"At {band['band']} from a changed station, the mean change is {_stated(band, 'percent')}.")
    if scenario.displaced:
        found.append(
            f"A new station lowers the value of {formats.counted(scenario.displaced, 'parcel')}. In this model a "
            "parcel feels only its nearest station of each network, so a small new one can take over from a larger or "
            "stronger one. Read that as a limit of the model, not as a forecast of harm."
        )
    return [*found, f"{NEW_STATION} {LINES}" if (changes["change"] == "added").any() else LINES, CAUTION]


def _amount(name: str, value: float | None) -> str:
    if name == "percent":
        return formats.signed(formats.percent(value))
    return formats.signed(formats.number(value and float(f"{value:.3g}")))


def _stated(row: Mapping[str, Any], name: str) -> str:
    return "{} (95% interval {} to {})".format(*(_amount(name, row[name + end]) for end in ENDS))


def scenario_report(scenario: Scenario, summary: Json, command: str | None = None) -> str:
    measure = "percent" if scenario.predictor.log_target else "effect"
    return page_template("scenario").render(
        fit=scenario.predictor,
        summary=summary,
        findings=scenario_findings(scenario),
        amount=_amount,
        most=MOST_CHANGES_SHOWN,
        plots=[_map(scenario, measure), _by_distance(scenario, measure)] if len(scenario.changes) else [],
        command=command,
        version=__version__,
    )


def _map(scenario: Scenario, measure: str) -> Picture:
    places = scenario.changes[["x", "y"]].to_numpy(dtype=float)
    half = np.ptp(places, axis=0) / 2 + 3 * scenario.changes["range"].max()
    frame = Frame((places.min(axis=0) + places.max(axis=0)) / 2, np.maximum(half, 0.5 * half.max()))
    parcels = scenario.coordinates[np.isfinite(scenario.coordinates).all(axis=1)]
    centres = frame.centres(np.vstack([scenario.predictor.places, parcels, places]))
    shown, cells = np.isfinite(centres[:, 0]), np.full(len(centres), np.nan)
    cells[shown] = scenario.uplift.estimate(centres[shown])
    cells = 100 * np.expm1(cells) if measure == "percent" else cells
    axes, colours = frame.axes(), colours_for([cells[cells != 0]], LEGENDS[measure])
    image = axes.imshow(cells.reshape(frame.rows, -1), origin="lower", extent=frame.extent, **colours)
    axes.scatter(places[:, 0], places[:, 1], s=10, facecolors="none", edgecolors="black", linewidths=0.6)
    colour_bar(axes, image, None)
    note = "Circles are the changed stations. Edges lie midway between stations."
    return drawing.picture(axes, LEGENDS[measure].label, note)


def _by_distance(scenario: Scenario, measure: str) -> Picture:
    touched = scenario.columns[scenario.columns["effect"].abs() > 0]
    touched = touched.iloc[:: 1 + len(touched) // 1000]
    axes = drawing.canvas((3.5, 3.5), x="Kilometres to a changed station", y=LEGENDS[measure].label)
    distance, (middle, low, high) = touched["distance"] / 1000, (touched[measure + end] for end in ENDS)
    drawing.zero_line(axes)
    axes.vlines(distance, low, high, color=drawing.PALE, linewidth=0.8, zorder=0)
    axes.scatter(distance, middle, s=6, color=drawing.BLUE, linewidths=0)
    return drawing.picture(axes, "Parcels that change", "Up to 1,000 of them, each with its 95% interval.")
