"""How a changed system of stations differs from a model's, network by network."""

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

SAME_PLACE = 1.0  # metres; less is the rounding of a file or a projection
FARTHEST_MOVE = 2000.0  # metres, for a station to keep its effect


@dataclass(frozen=True, eq=False)
class Change:
    """One network before and after. `after` has its sizes on the model's scale."""

    effects: StationEffects
    after: Network
    origin: Indices  # each station's position in the model's network; -1 for a new one
    loadings: Matrix  # of each new station on the model's eigenvectors, and then on its mean
    unexplained: Vector  # the share of the variance of network dependence that each new station has for itself

    @property
    def before(self) -> Network:
        return self.effects.network

    @property
    def shared(self) -> Vector:
        """The coefficients to which `loadings` apply."""
        return np.append(self.before.eigenvectors.T @ self.effects.dependence, self.effects.mean)

    @property
    def total(self) -> Vector:
        """The effect next to each station of `after`."""
        total = self.effects.total[self.origin]
        total[self.origin < 0] = self.loadings @ self.shared
        return total

    @property
    def moved(self) -> Vector:
        return (self.origin >= 0) & (self.after.coordinates != self.before.coordinates[self.origin]).any(axis=1)

    @property
    def resized(self) -> Vector:
        return (self.origin >= 0) & (self.after.scale != self.before.scale[self.origin])

    @property
    def removed(self) -> Indices:
        return np.setdiff1d(np.arange(len(self.before)), self.origin)

    def table(self) -> pd.DataFrame:
        """The stations that differ."""
        kinds = [self.origin < 0, self.moved & self.resized, self.moved, self.resized]
        kind = np.select(kinds, ["added", "moved and resized", "moved", "resized"], "")
        changed = np.flatnonzero(kind != "")
        parts = (
            (self.after, self.total, changed, kind[changed].tolist()),
            (self.before, self.effects.total, self.removed, ["removed"] * len(self.removed)),
        )
        rows = [
            (network.name, network.ids[at], change, *network.coordinates[at], total[at], network.scale[at])
            for network, total, positions, changes in parts
            for at, change in zip(positions, changes)
        ]
        table = pd.DataFrame(rows, columns=["network", "station", "change", "x", "y", "effect", "range"])
        return table.assign(range=table["range"] * self.effects.reach)


def find_changes(
    fitted: Sequence[StationEffects], networks: Networks, warnings: list[str], progress: Progress
) -> list[Change]:
    """One for each network that has an effect in the model."""
    active = [effects for effects in fitted if not np.isnan(effects.reach)]
    _check_names(fitted, active, networks, warnings)
    known = {effects.network.name: effects.network for effects in fitted}
    named = networks.stations.record_ids[networks.stations.first_record] != ""
    origins = {new.name: _match(known[new.name], new, named[new.members]) for new in networks}
    if all((origin < 0).all() for origin in origins.values()):
        raise InputError(
            tr(
                "No station is where the model has one. Give the whole system, with the stations that stay as well as "
                "the new ones, and check the layer's CRS."
            )
        )
    given, fitted_sizes = _given_sizes(active, networks, warnings), np.full(len(networks.stations), np.nan)
    for new in networks:
        old, kept = known[new.name], origins[new.name] >= 0
        if not np.isnan(old.largest_size):
            fitted_sizes[new.members[kept]] = old.largest_size * old.scale[origins[new.name][kept]] ** 2
    changes = []
    for position, effects in enumerate(active):
        old, new, origin = effects.network, networks[effects.network.name], origins[effects.network.name]
        still = (origin >= 0) & (lengths(new.coordinates - old.coordinates[origin]) <= SAME_PLACE)
        places = np.where(still[:, None], old.coordinates[origin], new.coordinates)
        scale = _scale(old, new, origin, given[new.members], fitted_sizes[new.members], warnings)
        carried = _carried(old, networks, origin, warnings, step(progress, position, len(active)))
        changes.append(Change(effects, replace(new, coordinates=places, scale=scale), origin, *carried))
        _check_extent(changes[-1], warnings)
    return changes


def _check_names(
    fitted: Sequence[StationEffects], active: Sequence[StationEffects], networks: Networks, warnings: list[str]
) -> None:
    known, needed = ([effects.network.name for effects in each] for each in (fitted, active))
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
    for name in (name for name in given if name not in needed):
        warnings.append(
            tr('The model found no effect of the network "{name}", so changes to it add nothing.', name=name)
        )


def _match(old: Network, new: Network, named: Vector) -> Indices:
    """Stations pair off by place first, then by id, then by being close enough to count as one."""
    near = cKDTree(old.coordinates).query_ball_point(new.coordinates, MERGE_DISTANCE)
    by_id, pairs = {name: at for at, name in enumerate(old.ids)}, []
    for at, name in enumerate(new.ids):
        namesake = [by_id[name]] if named[at] and name in by_id else []
        for other in (*near[at], *namesake):
            gap = float(np.hypot(*(new.coordinates[at] - old.coordinates[other])))
            if gap <= FARTHEST_MOVE:
                pairs.append((gap > SAME_PLACE, other not in namesake, gap, at, other))
    origin, taken = np.full(len(new), -1), set()
    for *_, at, other in sorted(pairs):
        if origin[at] < 0 and other not in taken:
            origin[at] = other
            taken.add(other)
    return origin


def _given_sizes(active: Sequence[StationEffects], networks: Networks, warnings: list[str]) -> Vector:
    """Without a size field every size is 1, which is no size at all."""
    sizes = networks.stations.size
    sized = any(each.network.largest_size != 1 or each.network.scale.min() < 1 for each in active)
    if sized and (sizes == 1).all():
        warnings.append(tr("The scenario's stations have no sizes, so they keep the model's."))
    elif not sized and (sizes != 1).any():
        warnings.append(tr("The model was fitted without station sizes, so the scenario's are not used."))
    else:
        return sizes
    return np.full(len(sizes), np.nan)


def _scale(old: Network, new: Network, origin: Indices, given: Vector, fitted: Vector, warnings: list[str]) -> Vector:
    """A, relative to the model's largest station. `fitted` are the sizes that the model knows from any network."""
    if np.isnan(old.largest_size):
        return np.ones(len(new))
    scale = np.sqrt(np.where(np.isnan(given), fitted, given) / old.largest_size)
    same = (origin >= 0) & (np.isnan(given) | np.isclose(scale, old.scale[origin], rtol=1e-7, atol=0))
    scale = np.where(same, old.scale[origin], scale)
    missing, median, ids = np.isnan(scale), float(np.median(old.scale**2)), np.array(new.ids)
    if missing.any() and old.scale.min() < 1:
        warnings.append(
            tr(
                'New stations of "{name}" without a size take the model\'s median of {median:,.6g}: {stations}.',
                name=new.name,
                median=median * old.largest_size,
                stations=examples(ids[missing]),
            )
        )
    scale[missing] = np.sqrt(median)
    if (scale > 1).any():
        warnings.append(
            tr(
                'Larger than any station that the model has seen in "{name}", so the reach is an extrapolation: '
                "{stations}.",
                name=new.name,
                stations=examples(ids[scale > 1]),
            )
        )
    return scale


def _carried(
    old: Network, networks: Networks, origin: Indices, warnings: list[str], progress: Progress
) -> tuple[Matrix, Vector]:
    """The Nyström extension of the model's eigenvectors to new stations, by their times to the kept ones."""
    added, kept = np.flatnonzero(origin < 0), np.flatnonzero(origin >= 0)
    proximity, patterns = np.zeros((len(added), len(old))), np.zeros((len(added), len(old.eigenvalues)))
    if patterns.size:
        if networks.routes:
            minutes = networks.minutes(old.name, progress)[np.ix_(added, kept)]
            proximity[:, origin[kept]] = np.exp(-minutes / old.time_range)
        linked = proximity.any(axis=1)
        # With its diagonal of ones the kernel has eigenvalues larger by 1, and gives a twin its twin's values.
        patterns[linked] = (proximity[linked] - old.proximity_means) @ old.eigenvectors / (old.eigenvalues + 1)
        if not linked.all():
            warnings.append(
                tr(
                    'No line or travel time joins these new stations to the others of "{name}", so they get its mean '
                    "effect alone: {stations}.",
                    name=old.name,
                    stations=examples(networks[old.name].ids[at] for at in added[~linked]),
                )
            )
    return np.column_stack([patterns, np.ones(len(added))]), 1 - proximity.max(axis=1) ** 2


def _check_extent(change: Change, warnings: list[str]) -> None:
    """A change to most stations is more often a slip than a plan."""
    name, total = change.before.name, len(change.before)
    most = max(total / 2, 1)
    if (count := len(change.removed)) > most:
        warnings.append(
            tr(
                'The scenario removes {count:,} stations of the {total:,} in "{name}". Give the whole system, not '
                "only its new stations.",
                count=count,
                total=total,
                name=name,
            )
        )
    if (count := int(change.moved.sum())) > most:
        warnings.append(
            tr(
                'The scenario moves {count:,} stations of the {total:,} in "{name}". Check the layer\'s CRS, and use '
                "the model's merge distance.",
                count=count,
                total=total,
                name=name,
            )
        )
    if (count := int(change.resized.sum())) > most:
        warnings.append(
            tr(
                'The scenario resizes {count:,} stations of the {total:,} in "{name}". Check that the sizes are in '
                "the model's unit.",
                count=count,
                total=total,
                name=name,
            )
        )
