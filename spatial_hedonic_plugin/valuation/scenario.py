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
from .changes import NetworkChange, find_changes
from .doubts import NetworkDoubt, doubts_of, is_priced, sentences_of
from .model import Model
from .predictor import Predictor
from .totals import ENDS, UpliftTotals, interval, interval_columns, read_parcel_values, zero_intervals
from .uplift import Uplift

BANDS = (500.0, 1000.0, 2000.0, 5000.0)  # metres


def _interval_legends(name: str, label: str) -> dict[str, Legend]:
    labels = (label, tr("{measure}, low end", measure=label), tr("{measure}, high end", measure=label))
    return {name + end: Legend(text, scale=name, visible=end == "") for end, text in zip(ENDS, labels)}


LEGENDS = {
    **_interval_legends("percent", tr("Change in per cent")),
    **_interval_legends("effect", tr("Change of the network effects")),
    **_interval_legends("uplift", tr("Uplift in money")),
    "base_value": Legend(tr("Value before the change"), centre=None),
    "distance": Legend(tr("Metres to the nearest changed station"), centre=None),
    "left_out": Legend(tr("Why it has no uplift in money")),
}


@dataclass(frozen=True, eq=False)
class Scenario:
    """What `station_scenario` returns. Columns that end in _low and _high are the ends of a 95% interval.

    Attributes
    ----------
    predictor : Predictor
        The fit that was used.
    coordinates : ndarray of shape (parcels, 2)
        x and y of each parcel.
    columns : pandas.DataFrame
        A row for each parcel: `percent`, `effect` and `uplift` with their intervals, `base_value`, `distance` and
        `left_out`.
    bands : pandas.DataFrame
        A row of counts and totals for each band of distance, and a last one for all parcels.
    changes : pandas.DataFrame
        A row for each station that differs, in each network.
    displaced : int
        How many parcels lose value because their nearest station is now a new one with a smaller effect.
    warnings : tuple of str
        What the user should check. The sentences of `doubts` come first.
    uplift : Uplift
        The simulation, which `at` uses.
    doubts : tuple of NetworkDoubt
        The model's doubts about the networks that change or are left out: each has `network`, `code` and `sentence`.
    """

    predictor: Predictor
    coordinates: Points
    columns: pd.DataFrame
    bands: pd.DataFrame
    changes: pd.DataFrame
    displaced: int
    warnings: tuple[str, ...]
    uplift: Uplift
    doubts: tuple[NetworkDoubt, ...] = ()

    @property
    def total(self) -> dict[str, Any]:
        """The counts and totals of all parcels: the last row of `bands`."""
        return self.bands.iloc[-1].drop(["band", "from_m", "to_m"]).to_dict()

    def at(self, points: Points) -> pd.DataFrame:
        """Gives the change at any places.

        Parameters
        ----------
        points : array_like of shape (places, 2)
            x and y in metres. A place with NaN gets NaN.

        Returns
        -------
        pandas.DataFrame
            `effect`, and `percent` if the model is of log prices, with their intervals.
        """
        points = as_points(points)
        located = np.flatnonzero(np.isfinite(points).all(axis=1))
        effect = zero_intervals(len(points), located)
        for rows, draws in self.uplift.simulate(points[located]):
            effect[located[rows]] = interval(draws)
        percent = interval_columns("percent", 100 * np.expm1(effect)) if self.predictor.log_target else {}
        return pd.DataFrame({**percent, **interval_columns("effect", effect)})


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
    """Estimates what parcels gain or lose, according to a network model, if the stations change.

    The intervals come from Monte Carlo draws of the model's errors. The result is not a causal estimate. A network
    whose effect does not fade with distance is left out, and a model that has no other is refused.

    Parameters
    ----------
    model : Model
        A model from `fit_network_model`, or from `fit_valuation` with networks. Of several fits, `model.main` is used.
    frame : pandas.DataFrame
        A row for each parcel.
    coordinates : array_like of shape (parcels, 2)
        x and y of each parcel, in metres.
    networks : Networks
        The whole system after the change, from `build_networks` with the same settings as for the model.
    value : str, optional
        The field with each parcel's value before the change. By default the model's mean value is used, for which
        `frame` needs the model's fields.
    quantity : str, optional
        A field by which the value is multiplied, such as the area if prices are per square metre.
    bands : sequence of float, default (500, 1000, 2000, 5000)
        The outer edges of the bands that are totalled, in metres from the nearest changed station.
    seed : int, default 0
        Seeds the draws.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the work.

    Returns
    -------
    Scenario
        Its `columns` have a row for each parcel, `bands` and `total` the sums, and `changes` the stations that differ.
        `at(points)` gives the change at any places. Read its `warnings`, which include the model's own doubts.

    Examples
    --------
    Close one station:

    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=300, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", log_predictors=["floor_area"])
    >>> before = sh.build_networks(city.stations, city.station_coordinates, lines=city.lines)
    >>> after = sh.build_networks(city.stations[1:], city.station_coordinates[1:], lines=city.lines)
    >>> result = sh.fit_network_model(sample, before, choose="full", ranges={"all": 1200}, eigenvectors=10)
    >>> scenario = sh.station_scenario(sh.Model.of(result), city.sales, city.coordinates, after, value="price")
    >>> scenario.changes["change"].tolist()
    ['removed']
    >>> print(scenario.total["parcels"])
    300
    """
    fitted = fitted_networks(model)
    edges = _band_edges(bands)
    check_seed(seed)
    points = as_points(coordinates, len(frame))
    located = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(located):
        raise InputError(tr("There are no parcels with a location. Check the input's filter and selection."))
    sites = points[located]

    warnings: list[str] = []
    changes = find_changes(fitted, networks, warnings, part(progress, 0, 0.2))
    changes[-1].before.serving(sites)  # stops if the parcels are far from every station
    stations = _changed_stations(changes)
    values = read_parcel_values(model.main, frame, points, value, quantity, warnings, part(progress, 0.2, 0.5))
    warnings += _model_warnings(model, stations)
    unchanged = {change.before.name for change in changes} - set(stations["network"])
    doubts = tuple(doubt for doubt in doubts_of(model.main) if doubt.network not in unchanged)

    uplift = Uplift(changes, int(seed))
    distance = np.full(len(frame), np.nan)
    distance[located] = _distances_to_change(changes, stations, sites)
    totals = UpliftTotals(values, located, distance[located], edges)
    for rows, draws in uplift.simulate(sites, part(progress, 0.5, 1)):
        totals.add(rows, draws)

    left_out = reason_column(values.reasons, frame.index)
    columns = {**totals.columns(), "base_value": values.base, "distance": distance, "left_out": left_out}
    displaced = uplift.displaced(sites) & (columns["effect"][located] < 0)
    return Scenario(
        predictor=model.main,
        coordinates=points,
        columns=pd.DataFrame(columns, index=frame.index),
        bands=totals.bands(),
        changes=stations,
        displaced=int(displaced.sum()),
        warnings=(*sentences_of(doubts), *warnings),
        uplift=uplift,
        doubts=doubts,
    )


def fitted_networks(model: Model) -> tuple[StationEffects, ...]:
    """The station effects of the model's main fit. Stops unless at least one network can be priced."""
    networks = model.main.engine.networks
    if not networks:
        raise InputError(
            tr(
                'This model, from "{tool}", has no stations. Use one from "networkmodel", or from "valuation" with '
                "stations.",
                tool=model.tool,
            )
        )
    kept = [effects.network.name for effects in networks if not np.isnan(effects.reach)]
    if not kept:
        raise InputError(
            tr(
                "This model kept no network, because stations did not improve its fit. So a change of stations has no "
                'effect. To use them anyway, fit "networkmodel" with the full model chosen.'
            )
        )
    if not any(map(is_priced, networks)):
        raise InputError(
            tr(
                "This model gives no premium for being near a station, so it cannot price a change of stations. The "
                "effect of {networks} hardly fades with distance, and cannot be told from the general price level. Fit "
                "it again with a shorter range, or with sales from a wider area.",
                networks=examples(kept),
            )
        )
    return networks


def _band_edges(bands: Sequence[float]) -> Vector:
    edges = np.array(bands, dtype=float).ravel()
    if not len(edges) or not np.isfinite(edges).all() or (np.diff(edges, prepend=0) <= 0).any():
        raise InputError(tr("The bands must be rising distances above 0, in metres, such as 500, 1000 and 2000."))
    return edges


def _changed_stations(changes: Sequence[NetworkChange]) -> pd.DataFrame:
    tables = [change.table() for change in changes]
    # An empty table has columns of type object, which would spread to the others.
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _distances_to_change(changes: Sequence[NetworkChange], stations: pd.DataFrame, points: Points) -> Vector:
    """The metres to the nearest changed station, or NaN if there is none. A moved station counts at both its places."""
    former_places = [change.before.coordinates[change.origin[change.moved]] for change in changes]
    places = np.vstack([stations[["x", "y"]].to_numpy(dtype=float), *former_places])
    return cKDTree(places).query(points)[0] if len(places) else np.full(len(points), np.nan)


def _model_warnings(model: Model, stations: pd.DataFrame) -> list[str]:
    """Says which of several fits is used, and which new stations are far from that fit's sales."""
    predictor = model.main
    warnings = []
    if len(model.predictors) > 1:
        fit = quoted(predictor.target)
        if predictor.split:
            fit = tr("{fit} for {split}", fit=fit, split=predictor.split)
        warnings.append(
            tr("The model has {count:,} fits. That of {fit} is used.", count=len(model.predictors), fit=fit)
        )
    added = stations[stations["change"] == "added"].drop_duplicates("station")
    far = predictor.far_from_sales(added[["x", "y"]].to_numpy(dtype=float))
    if far.any():
        warnings.append(
            tr(
                "The model has no sales near {stations}: {names}.",
                stations=counted(int(far.sum()), "new station"),
                names=examples(added["station"][far]),
            )
        )
    return warnings
