"""How built-up a place is, judged by how close together the recorded prices lie around it.

Prices are recorded where towns are, and stations stand there too. Without these columns, any point in a town would
show a premium.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Matrix, Points, Vector, chunks
from ...parallel import parallel_map
from ...progress import Progress, silent
from ...space.places import TIE
from ...stored import stored
from .vecchia import Vecchia

COUNTS = (4, 16, 32)  # of nearest places: about a street, a neighbourhood and a small town
THINNINGS = (8, 64)  # the 32 nearest in one place out of 8, or out of 64, stand for the nearest 256 or 2,048
MIN_SPREAD = 1e-3  # the standard deviation below which a combination of the logarithms counts as constant


@stored("place_spacing", "places")
@dataclass(frozen=True, eq=False)
class Spacing:
    """The logarithms of the mean distance from any point to the nearest places, at several scales."""

    places: Points  # the distinct places of the sales, in a random order

    @cached_property
    def _trees(self) -> list[cKDTree]:
        """Of all places, and then of each thinned set that is large enough to have a shape."""
        sizes = [len(self.places) // thinning for thinning in THINNINGS]
        sizes = [len(self.places), *(size for size in sizes if size > 2 * COUNTS[-1])]
        return [cKDTree(self.places[:size], balanced_tree=False) for size in sizes]

    def at(self, points: Points) -> Matrix:
        """(n, scales)."""
        nearest, *thinned = (distances_to_others(tree, points) for tree in self._trees)
        neighbourhoods = [*(nearest[:, :count] for count in COUNTS), *thinned]
        return np.log1p(np.column_stack([distances.mean(axis=1) for distances in neighbourhoods]))


@stored("built_up", "spacing", "bounds", "means", "rotation")
@dataclass(frozen=True, eq=False)
class BuiltUpIndex:
    """The columns of `Spacing`, made orthonormal over the places of the sales."""

    spacing: Spacing
    bounds: Matrix  # (2, scales): the lowest and highest spacings at the sales; elsewhere they are kept within these
    means: Vector  # (scales,)
    rotation: Matrix  # (scales, columns)

    def __len__(self) -> int:
        return self.rotation.shape[1]

    def at(self, points: Points) -> Matrix:
        return (np.clip(self.spacing.at(points), *self.bounds) - self.means) @ self.rotation


@dataclass(frozen=True, eq=False)
class BuiltUpColumns:
    """The index of one sample."""

    index: BuiltUpIndex
    columns: Matrix  # its values at the sample's rows


def built_up_columns(vecchia: Vecchia, progress: Progress = silent) -> BuiltUpColumns:
    places = vecchia.points
    spacing = Spacing(places[vecchia.order])
    logs = np.vstack(
        parallel_map(lambda rows, _: spacing.at(places[rows]), list(chunks(len(places))), progress=progress)
    )
    means = logs.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(logs, rowvar=False, bias=True))
    kept = variances > MIN_SPREAD**2
    rotation = axes[:, kept] / np.sqrt(variances[kept])
    index = BuiltUpIndex(spacing, np.array([logs.min(axis=0), logs.max(axis=0)]), means, rotation)
    return BuiltUpColumns(index, ((logs - means) @ rotation)[vecchia.place_of_row])


def distances_to_others(tree: cKDTree, points: Points) -> Matrix:
    """To each point's nearest places, in rising order. A place at the point itself does not count."""
    distances = tree.query(points, min(COUNTS[-1] + 1, tree.n))[0]
    return np.where(distances[:, :1] <= TIE, distances[:, 1:], distances[:, :-1])
