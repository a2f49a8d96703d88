"""Vecchia's approximation: a sparse B with B'B the precision of the residuals.

Sales on one spot are split exactly into their mean and orthonormal contrasts, which hold only the nugget. The places
are then put in a pseudo-random order, and each place's mean is conditioned on those of its nearest earlier places.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...arrays import Indices, Matrix, Points, Vector, chunks
from ...data.sample import Sample
from ...parallel import parallel_map
from ...progress import Progress, silent
from ...space.places import Places
from .covariance import ResidualCovariance, pairwise_distances

NEIGHBOURS = 15  # more change the likelihood little (Datta et al. 2016)
CHUNK_PLACES = 512  # whose covariance matrices stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Whitener:
    """B, with one row for each place and then one for each contrast. Its columns are the sample's rows."""

    matrix: sparse.csr_matrix
    log_determinant: float  # of the residuals' covariance, relative to the nugget

    def scaled(self, scales: Vector) -> Whitener:
        """For innovations whose standard deviations are multiplied by `scales`."""
        matrix = self.matrix.copy()
        matrix.data /= np.repeat(scales, np.diff(matrix.indptr))
        return Whitener(matrix, self.log_determinant + 2 * float(np.log(scales).sum()))


@dataclass(frozen=True, eq=False)
class ConditioningSets:
    """Some places, each as the last member of a set that begins with its earlier neighbours."""

    members: Indices  # (b, m + 1)
    present: Matrix  # (b, m + 1); false where an early place has fewer than m neighbours
    distances: Matrix  # (b, m + 1, m + 1); infinite for an absent member, which is so independent of the rest


class Vecchia:
    """What no covariance parameter changes: the places, their order and their neighbours.

    A row that repeats another in place, predictors, labels and price is the same sale listed twice. B leaves it out.
    """

    def __init__(self, sample: Sample, neighbours: int = NEIGHBOURS, progress: Progress = silent) -> None:
        places = Places(sample.coordinates)
        # In the tree's order, consecutive places lie close together.
        self.points: Points = places.points[places.tree.indices]
        self.place_of_row: Indices = np.argsort(places.tree.indices)[places.of_row]
        self.distinct_rows = _distinct_rows(sample, self.place_of_row)
        places_of_distinct = self.place_of_row[self.distinct_rows]
        self.counts: Indices = np.bincount(places_of_distinct)
        shape = (len(self.points), len(sample))
        self.averaging = sparse.csr_matrix(
            (1 / self.counts[places_of_distinct], (places_of_distinct, self.distinct_rows)), shape=shape
        )
        self.contrasts = _haar_contrasts(self.distinct_rows, self.counts, len(sample))
        contrast_places = self.place_of_row[self.contrasts.indices[self.contrasts.indptr[:-1]]]
        self.place_of_innovation: Indices = np.append(np.arange(len(self.points)), contrast_places)  # for the rows of B
        self.order = pseudo_random_order(self.points)
        earlier = earlier_neighbours(self.points[self.order], min(neighbours, len(self.points) - 1), progress)
        self._neighbours = np.empty(earlier.shape, dtype=np.int32)  # (places, m); -1 where there are too few
        self._neighbours[self.order] = np.where(earlier >= 0, self.order[earlier], -1)

    def conditioning_sets(self, places: Indices) -> ConditioningSets:
        members = np.column_stack([self._neighbours[places], places])
        present = members >= 0
        members = np.where(present, members, places[:, None])
        distances = pairwise_distances(self.points[members])
        incomplete = np.flatnonzero(~present.all(axis=1))
        both_present = present[incomplete, :, None] & present[incomplete, None, :]
        distances[incomplete] = np.where(both_present, distances[incomplete], np.inf)
        return ConditioningSets(members, present, distances)

    def whitener(self, covariance: ResidualCovariance, progress: Progress = silent) -> Whitener:
        count = len(self.points)
        size = self._neighbours.shape[1] + 1
        weights = np.empty((count, size))
        members = np.empty((count, size), dtype=np.int32)

        def fill(block: slice, _progress: Progress) -> None:
            for chunk in chunks(block.stop - block.start, size=CHUNK_PLACES):
                places = np.arange(chunk.start, chunk.stop) + block.start
                sets = self.conditioning_sets(places)
                joint = covariance.among_means(sets.distances, 1 / self.counts[sets.members])
                # The innovation is (u_i - k' K⁻¹ u_neighbours) / sqrt(conditional variance).
                kriging = np.linalg.solve(joint[:, :-1, :-1], joint[:, :-1, -1:])[:, :, 0]
                variance = joint[:, -1, -1] - np.sum(kriging * joint[:, :-1, -1], axis=1)
                weights[places] = np.column_stack([-kriging, np.ones(len(places))]) * sets.present
                weights[places] /= np.sqrt(variance)[:, None]
                members[places] = sets.members

        parallel_map(fill, list(chunks(count, size=8 * CHUNK_PLACES)), progress=progress)
        on_means = sparse.csr_matrix((weights.ravel(), members.ravel(), np.arange(count + 1) * size), (count, count))
        matrix = sparse.vstack([on_means @ self.averaging, self.contrasts], format="csr")
        # The mean of k rows is 1 / sqrt(k) times an orthonormal contrast.
        log_determinant = np.log(self.counts).sum() - 2 * np.log(weights[:, -1]).sum()
        return Whitener(matrix, float(log_determinant))


def pseudo_random_order(points: Points) -> Indices:
    """A fixed shuffle of the places' ranks by distance from their centre, which no turn or shift of the map changes."""
    from_centre = np.hypot(*(points - points.mean(axis=0)).T).round(3)
    ranked = np.lexsort((points[:, 1], points[:, 0], from_centre))
    return ranked[np.random.default_rng(0).permutation(len(points))]


def earlier_neighbours(points: Points, count: int, progress: Progress = silent) -> Indices:
    """(n, count): the nearest points among those before each one, with -1 where there are too few."""
    found = np.full((len(points), count), -1, dtype=np.int32)
    start = 1
    while start < len(points):
        # At least half of this tree's points are earlier than each point that asks it.
        stop = min(len(points), max(2 * start, 2 * count + 2))
        tree = cKDTree(points[:stop], balanced_tree=False)
        asking = tree.indices[tree.indices >= start]
        for chunk in chunks(len(asking), lambda _: progress(start / len(points))):  # noqa: B023
            _fill_earlier(found, tree, asking[chunk])
        start = stop
    return found


def _fill_earlier(found: Indices, tree: cKDTree, waiting: Indices) -> None:
    """Asks the tree for more and more neighbours, until enough of them are earlier."""
    count = found.shape[1]
    asked = 2 * count
    while len(waiting):
        asked = min(asked, tree.n)
        nearest = tree.query(tree.data[waiting], asked)[1]
        is_earlier = nearest < waiting[:, None]
        done = is_earlier.sum(axis=1) >= np.minimum(count, waiting)
        earlier_first = np.argsort(~is_earlier[done], axis=1, kind="stable")[:, :count]
        found[waiting[done]] = np.take_along_axis(np.where(is_earlier, nearest, -1)[done], earlier_first, axis=1)
        waiting = waiting[~done]
        asked *= 2


def _distinct_rows(sample: Sample, place_of_row: Indices) -> Indices:
    """The rows by place, without exact repeats. Within a place they are shuffled, but not by the input's order."""
    stacked = np.flatnonzero(np.bincount(place_of_row)[place_of_row] > 1)
    labels = [np.unique(label[stacked].astype(str), return_inverse=True)[1] for label in sample.labels.values()]
    keys = np.column_stack([*labels, sample.design[stacked], sample.response[stacked]])
    by_content = np.lexsort(keys.T)
    stacked = stacked[by_content]
    by_place = np.argsort(place_of_row[stacked], kind="stable")
    records = np.column_stack([place_of_row[stacked], keys[by_content]])[by_place]
    kept = np.ones(len(sample), dtype=bool)
    kept[stacked[by_place][1:]] = np.diff(records, axis=0).any(axis=1)
    # Sorted by price, neighbouring rows would give contrasts that are too small.
    shuffled = np.zeros(len(sample), dtype=int)
    shuffled[stacked] = np.random.default_rng(0).permutation(len(stacked))
    rows = np.flatnonzero(kept)
    return rows[np.lexsort((shuffled[rows], place_of_row[rows]))]


def _haar_contrasts(rows: Indices, counts: Indices, columns: int) -> sparse.csr_matrix:
    """k - 1 orthonormal contrasts for each place with k `rows`: one half against the other, and so on within each."""
    levels = [sparse.csr_matrix((0, columns))]
    starts = np.cumsum(counts) - counts
    sizes = counts
    while (sizes > 1).any():
        starts = starts[sizes > 1]
        sizes = sizes[sizes > 1]
        left = sizes // 2
        right = sizes - left
        contrast = np.repeat(np.arange(len(sizes)), sizes)
        offset = np.arange(len(contrast)) - (np.cumsum(sizes) - sizes)[contrast]
        values: Vector = np.where(offset < left[contrast], 1 / left[contrast], -1 / right[contrast])
        values *= np.sqrt(left * right / sizes)[contrast]
        levels.append(sparse.csr_matrix((values, (contrast, rows[starts[contrast] + offset])), (len(sizes), columns)))
        starts = np.append(starts, starts + left)
        sizes = np.append(left, right)
    return sparse.vstack(levels, format="csr")
