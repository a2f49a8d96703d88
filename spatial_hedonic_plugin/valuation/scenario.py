"""What a network model says that parcels gain or lose if the stations change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..arrays import Points, Vector, as_points
from ..data.reasons import reason_column
from ..data.values import check_seed
from ..errors import InputError
from ..language import counted, examples, quoted, tr
from ..models.network.effects import StationEffects
from ..models.result import Legend
from ..network.networks import Networks
from ..progress import Progress, part, silent
from .changes import Change, find_changes
from .model import Model
from .predictor import Predictor
from .totals import ENDS, UpliftTotals, interval, named, read_worth
from .uplift import Uplift

BANDS = (500.0, 1000.0, 2000.0, 5000.0)  # metres
_MEASURES = {
    "percent": tr("Change in per cent"),
    "effect": tr("Change of the network effects"),
    "uplift": tr("Uplift in money"),
}
LEGENDS = {
    **{
        name + end: Legend(label, scale=name, visible=not end)
        for name, measure in _MEASURES.items()
        for end, label in zip(
            ENDS, (measure, tr("{measure}, low end", measure=measure), tr("{measure}, high end", measure=measure))
        )
    },
    "base_value": Legend(tr("Value before the change"), centre=None),
    "distance": Legend(tr("Metres to the nearest changed station"), centre=None),
    "left_out": Legend(tr("Why it has no uplift in money")),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """Made by `station_scenario`. Columns that end in _low and _high are the ends of a 95% interval."""

    predictor: Predictor  # the fit that was used
    coordinates: Points
    columns: pd.DataFrame  # a row for each parcel
    bands: pd.DataFrame  # a row for each band of distance, and a last one for all parcels
    changes: pd.DataFrame  # a row for each station that differs, in each network
    displaced: int  # parcels that lose because a new station takes over from one that gave them more
    warnings: tuple[str, ...]
    uplift: Uplift

    @property
    def total(self) -> dict[str, Any]:
        return self.bands.iloc[-1].drop(["band", "from_m", "to_m"]).to_dict()

    def at(self, points: Points) -> pd.DataFrame:
        """`effect` at any places, and `percent` if the model is of log prices, with their intervals."""
        points = as_points(points)
        located = np.flatnonzero(np.isfinite(points).all(axis=1))
        effect = np.full((len(points), 3), np.nan)
        effect[located] = 0
        for rows, draws in self.uplift.simulate(points[located]):
            effect[located[rows]] = interval(draws)
        percent = named("percent", 100 * np.expm1(effect)) if self.predictor.log_target else {}
        return pd.DataFrame({**percent, **named("effect", effect)})


def station_scenario(
    model: Model,
    frame: pd.DataFrame,
    coordinates: Points,
    networks: Networks,
    *,
    value: str | None = None,
    quantity: str | None = None,
    bands: Sequence[float] = BANDS,
    seed: int = 0,
    progress: Progress = silent,
) -> Scenario:
    """The uplift of the parcels in `frame` if the model's stations became `networks`, the whole changed system.

    Money rests on the field `value`, or else on the model's mean value, times the field `quantity` if there is one.
    `bands` are the outer edges, in metres from the nearest changed station, of the bands that are totalled.
    """
    fitted, edges, predictor = fitted_networks(model), _edges(bands), model.main
    check_seed(seed)
    points = as_points(coordinates, len(frame))
    located = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(located):
        raise InputError(tr("There are no parcels with a location. Check the input's filter and selection."))
    warnings: list[str] = []
    changes = find_changes(fitted, networks, warnings, part(progress, 0, 0.2))
    changes[-1].before.serving(points[located])  # stops if the parcels are far from every station
    worth = read_worth(predictor, frame, points, value, quantity, warnings, part(progress, 0.2, 0.5))
    uplift, distance = Uplift(changes, int(seed)), np.full(len(frame), np.nan)
    distance[located] = _distances(changes, points[located])
    band = np.searchsorted(edges, distance[located])
    ledger = UpliftTotals(worth, located, band, len(edges) + 1)
    for rows, draws in uplift.simulate(points[located], part(progress, 0.5, 1)):
        ledger.add(rows, draws)
    left_out = reason_column(worth.reasons, frame.index)
    columns = {**ledger.columns(), "base_value": worth.base, "distance": distance, "left_out": left_out}
    stations = pd.concat([own for own in (each.table() for each in changes) if len(own)] or [changes[0].table()])
    losing = uplift.displaced(points[located]) & (columns["effect"][located] < 0)
    warnings += _cautions(model, stations)
    return Scenario(
        *(predictor, points, pd.DataFrame(columns, index=frame.index), ledger.bands(edges)),
        *(stations.reset_index(drop=True), int(losing.sum()), tuple(warnings), uplift),
    )


def fitted_networks(model: Model) -> tuple[StationEffects, ...]:
    """Stops unless stations have an effect in the model's main fit."""
    networks = model.main.engine.networks
    if not networks:
        raise InputError(
            tr(
                'This model, from "{tool}", knows no stations. Use one from "networkmodel", or from "valuation" with '
                "stations.",
                tool=model.tool,
            )
        )
    if all(np.isnan(effects.reach) for effects in networks):
        raise InputError(
            tr(
                "This model kept no network, since stations did not improve it, so no change of them has an effect. "
                'To use them all the same, fit "networkmodel" with the full model chosen.'
            )
        )
    return networks


def _edges(bands: Sequence[float]) -> Vector:
    edges = np.array(bands, dtype=float).ravel()
    if not len(edges) or not np.isfinite(edges).all() or (np.diff(edges, prepend=0) <= 0).any():
        raise InputError(tr("The bands must be rising distances above 0, in metres, such as 500, 1000 and 2000."))
    return edges


def _distances(changes: Sequence[Change], points: Points) -> Vector:
    """To the nearest changed station. A moved one counts at both its places."""
    places = np.vstack(
        [change.table()[["x", "y"]].to_numpy(dtype=float) for change in changes]
        + [change.before.coordinates[change.origin[change.moved]] for change in changes]
    )
    return cKDTree(places).query(points)[0] if len(places) else np.full(len(points), np.nan)


def _cautions(model: Model, stations: pd.DataFrame) -> list[str]:
    predictor, cautions = model.main, []
    if len(model.predictors) > 1:
        fit = quoted(predictor.target)
        fit = tr("{fit} for {split}", fit=fit, split=predictor.split) if predictor.split else fit
        cautions.append(
            tr("The model has {count:,} fits. That of {fit} is used.", count=len(model.predictors), fit=fit)
        )
    added = stations[stations["change"] == "added"].drop_duplicates("station")
    far = cKDTree(predictor.places).query(added[["x", "y"]].to_numpy(dtype=float))[0] > predictor.farthest
    if far.any():
        cautions.append(
            tr(
                "The model has no sales near {stations}: {names}.",
                stations=counted(int(far.sum()), "new station"),
                names=examples(added["station"][far]),
            )
        )
    return cautions
