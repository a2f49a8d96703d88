"""Compares a scenario's stations with a model's, network by network: which are added, removed, moved or resized."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..arrays import Indices, Matrix, Vector
from ..errors import InputError
from ..language import examples, tr
from ..models.network.effects import StationEffects
from ..network.defaults import MERGE_DISTANCE
from ..network.networks import Networks
from ..network.pairs import lengths
from ..network.tier import Network
from ..progress import Progress, step
from .doubts import is_priced

SAME_PLACE = 1.0  # metres; a shorter shift is only the rounding of a file or a projection
FARTHEST_MOVE = 2000.0  # metres; a station that moves farther counts as removed and added
SAME_SIZE = 1e-7  # a smaller relative difference is only rounding, as in a field of single precision
ADDED = -1  # the `origin` of a station that the model does not have


@dataclass(frozen=True, eq=False)
class NetworkChange:
    """One network before and after the change."""

    effects: StationEffects  # as fitted, before the change
    after: Network  # its sizes are relative to the model's largest station
    origin: Indices  # the position of each station of `after` in `before`, or ADDED
    loadings: Matrix  # of the added stations on `shared_coefficients`, (added, eigenvectors + 1)
    unexplained_share: Vector  # of the variance of network dependence, given the kept stations, (added,)

    @property
    def before(self) -> Network:
        return self.effects.network

    @property
    def shared_coefficients(self) -> Vector:
        """The coefficients of the network's eigenvectors, and then its mean effect."""
        return np.append(self.before.eigenvectors.T @ self.effects.dependence, self.effects.mean)

    @property
    def total(self) -> Vector:
        """The total effect of each station of `after`."""
        total = self.effects.total[self.origin]
        total[self.added] = self.loadings @ self.shared_coefficients
        return total

    @property
    def added(self) -> Vector:
        """A mask of the stations of `after`, as are `moved` and `resized`."""
        return self.origin == ADDED

    @property
    def moved(self) -> Vector:
        return ~self.added & (self.after.coordinates != self.before.coordinates[self.origin]).any(axis=1)

    @property
    def resized(self) -> Vector:
        return ~self.added & (self.after.scale != self.before.scale[self.origin])

    @property
    def removed(self) -> Indices:
        """Positions among the stations of `before`."""
        return np.setdiff1d(np.arange(len(self.before)), self.origin)

    def table(self) -> pd.DataFrame:
        """A row for each station that differs. The removed ones come last."""
        masks = [self.added, self.moved & self.resized, self.moved, self.resized]
        kinds = np.select(masks, ["added", "moved and resized", "moved", "resized"], "").tolist()
        totals_after = self.total
        totals_before = self.effects.total

        def row(network: Network, station: int, kind: str, totals: Vector) -> tuple[object, ...]:
            x, y = network.coordinates[station]
            station_range = network.scale[station] * self.effects.reach
            return network.name, network.ids[station], kind, x, y, totals[station], station_range

        rows = [row(self.after, station, kind, totals_after) for station, kind in enumerate(kinds) if kind]
        rows += [row(self.before, station, "removed", totals_before) for station in self.removed]
        return pd.DataFrame(rows, columns=["network", "station", "change", "x", "y", "effect", "range"])


def find_changes(
    fitted: Sequence[StationEffects], networks: Networks, warnings: list[str], progress: Progress
) -> list[NetworkChange]:
    """The change of each network that the model can price. `networks` is the scenario's whole system."""
    active = [effects for effects in fitted if is_priced(effects)]
    _check_names(fitted, active, networks, warnings)
    before_by_name = {effects.network.name: effects.network for effects in fitted}
    has_id = networks.stations.record_ids[networks.stations.first_record] != ""
    origins = {
        after.name: _match_stations(before_by_name[after.name], after, has_id[after.members]) for after in networks
    }
    if all((origin == ADDED).all() for origin in origins.values()):
        raise InputError(
            tr(
                "No station is where the model has one. Give the whole system, with the stations that stay as well as "
                "the new ones, and check the layer's CRS."
            )
        )
    given_sizes = _given_sizes(active, networks, warnings)
    fitted_sizes = _fitted_sizes(before_by_name, networks, origins)

    changes = []
    for position, effects in enumerate(active):
        before = effects.network
        after = networks[before.name]
        origin = origins[before.name]
        unmoved = (origin != ADDED) & (lengths(after.coordinates - before.coordinates[origin]) <= SAME_PLACE)
        coordinates = np.where(unmoved[:, None], before.coordinates[origin], after.coordinates)
        scale = _relative_sizes(
            before, after, origin, given_sizes[after.members], fitted_sizes[after.members], warnings
        )
        loadings, unexplained_share = _nystrom_extension(
            before, networks, origin, warnings, step(progress, position, len(active))
        )
        after = replace(after, coordinates=coordinates, scale=scale)
        changes.append(NetworkChange(effects, after, origin, loadings, unexplained_share))
        warnings += _wholesale_change_warnings(changes[-1])
    return changes


def _check_names(
    fitted: Sequence[StationEffects], active: Sequence[StationEffects], networks: Networks, warnings: list[str]
) -> None:
    """The scenario must have every network that is priced, and none that the model does not know."""
    known = [effects.network.name for effects in fitted]
    needed = [effects.network.name for effects in active]
    given = [network.name for network in networks]
    if not set(needed) <= set(given) <= set(known):
        raise InputError(
            tr(
                "The model has the networks {known}, but the scenario has {given}. Choose the same fields of networks "
                "as for the model, and the same setting of the network of all stations.",
                known=examples(known),
                given=examples(given),
            )
        )
    absent = [effects.network.name for effects in fitted if np.isnan(effects.reach)]
    warnings += [
        tr('The model found no effect of the network "{name}", so changes to it add nothing.', name=name)
        for name in given
        if name in absent
    ]


def _match_stations(before: Network, after: Network, has_id: Vector) -> Indices:
    """The `origin` of each station of `after`, by greedy one-to-one matching.

    Pairs at the same place are matched first, then pairs with the same id, and then pairs within the merge distance.
    """
    nearby = cKDTree(before.coordinates).query_ball_point(after.coordinates, MERGE_DISTANCE)
    position_of_id = {station_id: position for position, station_id in enumerate(before.ids)}
    pairs = []
    for new, station_id in enumerate(after.ids):
        same_id = [position_of_id[station_id]] if has_id[new] and station_id in position_of_id else []
        for old in (*nearby[new], *same_id):
            distance = float(np.hypot(*(after.coordinates[new] - before.coordinates[old])))
            if distance <= FARTHEST_MOVE:
                rank = (distance > SAME_PLACE, old not in same_id, distance)  # the lowest is matched first
                pairs.append((rank, new, old))
    origin = np.full(len(after), ADDED)
    matched = set()
    for _, new, old in sorted(pairs):
        if origin[new] == ADDED and old not in matched:
            origin[new] = old
            matched.add(old)
    return origin


def _given_sizes(active: Sequence[StationEffects], networks: Networks, warnings: list[str]) -> Vector:
    """The sizes of the scenario's stations. All are NaN if only one of the model and the scenario has sizes."""
    sizes = networks.stations.size
    # Without a size field, every station has the size 1.
    scenario_has_sizes = bool((sizes != 1).any())
    model_has_sizes = any(effects.network.largest_size != 1 or effects.network.scale.min() < 1 for effects in active)
    if model_has_sizes == scenario_has_sizes:
        return sizes
    if model_has_sizes:
        warnings.append(tr("The scenario's stations have no sizes, so they keep the model's."))
    else:
        warnings.append(tr("The model was fitted without station sizes, so the scenario's are not used."))
    return np.full(len(sizes), np.nan)


def _fitted_sizes(before_by_name: dict[str, Network], networks: Networks, origins: dict[str, Indices]) -> Vector:
    """The size that the model has for each of the scenario's stations, in any network; NaN if it has none."""
    sizes = np.full(len(networks.stations), np.nan)
    for after in networks:
        before = before_by_name[after.name]
        origin = origins[after.name]
        kept = origin != ADDED
        if not np.isnan(before.largest_size):
            sizes[after.members[kept]] = before.largest_size * before.scale[origin[kept]] ** 2
    return sizes


def _relative_sizes(
    before: Network, after: Network, origin: Indices, given_sizes: Vector, fitted_sizes: Vector, warnings: list[str]
) -> Vector:
    """A = sqrt(size / the model's largest size), for each station of `after`.

    The size is the given one, or else the fitted one, or else the median of the model's network.
    """
    if np.isnan(before.largest_size):
        return np.ones(len(after))
    no_size = np.isnan(given_sizes)
    scale = np.sqrt(np.where(no_size, fitted_sizes, given_sizes) / before.largest_size)
    unchanged = (origin != ADDED) & (no_size | np.isclose(scale, before.scale[origin], rtol=SAME_SIZE, atol=0))
    scale = np.where(unchanged, before.scale[origin], scale)

    missing = np.isnan(scale)
    median_share = float(np.median(before.scale**2))  # of the largest size
    ids = np.array(after.ids)
    if missing.any() and before.scale.min() < 1:
        warnings.append(
            tr(
                'New stations of "{name}" without a size take the model\'s median of {median:,.6g}: {stations}.',
                name=after.name,
                median=median_share * before.largest_size,
                stations=examples(ids[missing]),
            )
        )
    scale[missing] = np.sqrt(median_share)
    if (scale > 1).any():
        warnings.append(
            tr(
                'These stations are larger than any that the model has seen in "{name}", so their range is an '
                "extrapolation: {stations}.",
                name=after.name,
                stations=examples(ids[scale > 1]),
            )
        )
    return scale


def _nystrom_extension(
    before: Network, networks: Networks, origin: Indices, warnings: list[str], progress: Progress
) -> tuple[Matrix, Vector]:
    """Extends the model's eigenvectors E to the added stations, by their travel times to the kept ones (Nyström).

        e = (c - mean proximities) E / (eigenvalues + 1),  with c = exp(-minutes / time_range)

    The eigenvalues are those of a proximity matrix with zeros on its diagonal. With ones there they are larger by 1,
    and a new station at the place of an old one gets that station's values.

    Returns `NetworkChange.loadings`, and the unexplained share of the variance, 1 - max(c)².
    """
    added = np.flatnonzero(origin == ADDED)
    kept = np.flatnonzero(origin != ADDED)
    proximity = np.zeros((len(added), len(before)))  # c
    eigenvectors = np.zeros((len(added), len(before.eigenvalues)))  # e
    if eigenvectors.size:
        if networks.routes:
            minutes = networks.minutes(before.name, progress)[np.ix_(added, kept)]
            proximity[:, origin[kept]] = np.exp(-minutes / before.time_range)
        linked = proximity.any(axis=1)
        centred = proximity[linked] - before.proximity_means
        eigenvectors[linked] = centred @ before.eigenvectors / (before.eigenvalues + 1)
        if not linked.all():
            warnings.append(
                tr(
                    'No line or travel time joins these new stations to the others of "{name}", so they get its mean '
                    "effect alone: {stations}.",
                    name=before.name,
                    stations=examples(networks[before.name].ids[station] for station in added[~linked]),
                )
            )
    loadings = np.column_stack([eigenvectors, np.ones(len(added))])
    return loadings, 1 - proximity.max(axis=1) ** 2


def _wholesale_change_warnings(change: NetworkChange) -> list[str]:
    """A change to more than half of the stations is more often a mistake than a plan."""
    total = len(change.before)
    removes = tr(
        'The scenario removes {count:,} stations of the {total:,} in "{name}". Give the whole system, not only its new '
        "stations."
    )
    moves = tr(
        'The scenario moves {count:,} stations of the {total:,} in "{name}". Check the layer\'s CRS, and use the '
        "model's merge distance."
    )
    resizes = tr(
        'The scenario resizes {count:,} stations of the {total:,} in "{name}". Check that the sizes are in the '
        "model's unit."
    )
    counts = [(removes, len(change.removed)), (moves, change.moved.sum()), (resizes, change.resized.sum())]
    return [
        message.format(count=count, total=total, name=change.before.name)
        for message, count in counts
        if count > max(total / 2, 1)
    ]
