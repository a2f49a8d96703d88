"""The placebo check: does the real system stand out among copies of it that were moved to other built-up places?

It is a randomisation test: it assumes nothing about the residuals, only that a real station's place is like a random,
equally built-up one. Its statistic is the score of the mean effect
in the model without networks, at the range where that is largest:

    score = (Bw)'r / (σ |Bw|)

w holds the sites' spillover weights, B is the whitener, and r holds that model's whitened working residuals.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ...arrays import Points, Vector, chunks
from ...errors import InputError
from ...language import tr
from ...parallel import parallel_map
from ...progress import Progress, part, step
from ...solvers import dense
from ...space.places import Places, membership
from ..residuals.built_up import distances_to_others
from ..result import Result, evaluate
from .catchment import Catchment, decay
from .estimate import Estimate

DEFAULT_PLACEBOS = 99  # the lowest p-value is then 0.01
PLACEBO_LEVEL = 0.05  # with a higher p-value, the real stations do not stand out among made-up ones
MAX_PLACEBOS = 9999
RANGE_STEP = 1.0  # between the log ranges that are tried; a score changes little within half of it
LIKE_PLACES = 0.05  # a station moves to one of the places within this share of its rank by how built-up they are
MIN_LIKE_PLACES = 10  # on each side of that rank


def check_placebos(count: int | None) -> None:
    if count is not None and not (isinstance(count, Real) and 0 <= count <= MAX_PLACEBOS and count == int(count)):
        raise InputError(
            tr(
                "The number of placebos must be a whole number from 0 to {most:,}, but is {count}.",
                most=MAX_PLACEBOS,
                count=count,
            )
        )


def are_too_few(count: int) -> bool:
    """Whether even the lowest possible p-value is above the level."""
    return 1 / (1 + count) > PLACEBO_LEVEL


def with_placebos(result: Result, spatial_model: Estimate, count: int, seed: int, progress: Progress) -> Result:
    """Adds each network's p-value to the chosen fit, and the scores to the details. `spatial_model` is SM."""
    residuals, whitener = _whitened_residuals(spatial_model, part(progress, 0, 0.03))
    test = PlaceboTest(result.sample.coordinates, residuals, whitener, part(progress, 0.03, 0.06))
    catchments = spatial_model.candidates.catchments
    placebos = {
        name: test.run(catchment, count, seed, step(part(progress, 0.06, 1), position, len(catchments)))
        for position, (name, catchment) in enumerate(catchments.items())
    }
    p_values = {f"placebo_p[{name}]": outcome.p_value for name, outcome in placebos.items()}
    scores = {name: {"real": outcome.real, "made_up": outcome.made_up.tolist()} for name, outcome in placebos.items()}
    fits = [replace(fit, statistics={**fit.statistics, **p_values}) if fit.chosen else fit for fit in result.fits]
    return replace(result, fits=tuple(fits), details={**result.details, "placebos": scores})


def _whitened_residuals(spatial_model: Estimate, progress: Progress) -> tuple[Vector, sparse.csr_matrix]:
    """r / σ, and B."""
    sample = spatial_model.candidates.sample
    robust = spatial_model.search.robust
    if robust is None:
        posterior = spatial_model.posterior
        residuals = sample.response - posterior.fitted(evaluate(posterior.surface, sample.coordinates, progress))
        whitener = sparse.identity(len(sample), format="csr")
    else:
        whitener = robust.whitened.whitener
        residuals = robust.response.errors.working_residuals(whitener @ robust.residuals_at(spatial_model.likelihood))
    return residuals / np.sqrt(spatial_model.likelihood.error_variance), whitener


@dataclass(frozen=True, eq=False)
class Placebos:
    """The scores of one network, and of its made-up copies."""

    real: float
    made_up: Vector

    @property
    def p_value(self) -> float:
        """The share of all systems, the real one included, whose score is at least as far from 0."""
        return (1 + np.count_nonzero(np.abs(self.made_up) >= abs(self.real))) / (1 + len(self.made_up))


class PlaceboTest:
    """`residuals` are r / σ, and `whitener` is B."""

    def __init__(self, sites: Points, residuals: Vector, whitener: sparse.csr_matrix, progress: Progress) -> None:
        places = Places(sites)
        self._tree = places.tree
        # In the tree's order, the look-ups and the sparse products stay in the processor's cache.
        self._points = places.points[places.tree.indices]
        place_of_row = np.argsort(places.tree.indices)[places.of_row]
        self._whitener = whitener @ membership(place_of_row, len(places))  # of columns that depend on the place alone
        self._residuals = residuals
        place_chunks = chunks(len(places), progress)
        spacing = np.concatenate(
            [distances_to_others(places.tree, self._points[rows]).mean(axis=1) for rows in place_chunks]
        )
        self._by_spacing = places.tree.indices[np.argsort(spacing.round(3), kind="stable")]

    def run(self, catchment: Catchment, count: int, seed: int, progress: Progress) -> Placebos:
        network = catchment.network
        serving = np.unique(catchment.station)
        stations = network.coordinates[serving]
        scale = network.scale[serving]
        low, high = catchment.widest_bounds  # a fixed range may have been chosen to suit the real stations
        inverse_ranges = np.exp(-np.linspace(low, high, int(np.ceil((high - low) / RANGE_STEP)) + 1))
        rng = np.random.default_rng(seed)
        systems = [stations, *self._moved(stations, count, rng)]
        scores = parallel_map(lambda system, _: self._score(system, scale, inverse_ranges), systems, progress=progress)
        return Placebos(scores[0], np.array(scores[1:]))

    def _moved(self, stations: Points, count: int, rng: np.random.Generator) -> list[Points]:
        """Each station goes to an equally built-up place, as far from it as it was from its own nearest place."""
        distance, nearest = self._tree.query(stations)
        rank = np.argsort(self._by_spacing)[nearest]
        n_places = len(self._by_spacing)
        window = max(int(LIKE_PLACES * n_places), MIN_LIKE_PLACES)
        shape = (count, len(stations))
        new_rank = rng.integers(np.maximum(rank - window, 0), np.minimum(rank + window + 1, n_places), shape)
        angle = rng.uniform(0, 2 * np.pi, shape)
        offsets = distance[:, None] * np.stack([np.cos(angle), np.sin(angle)], axis=2)  # (count, stations, 2)
        return list(self._tree.data[self._by_spacing[new_rank]] + offsets)

    def _score(self, stations: Points, scale: Vector, inverse_ranges: Vector) -> float:
        distance, station = cKDTree(stations).query(self._points)
        weights = decay(np.outer(distance / scale[station], inverse_ranges))  # (places, ranges)
        whitened = self._whitener @ (weights - weights.mean(axis=0))
        lengths = np.sqrt(dense.column_dots(whitened, whitened))
        scores = dense.apply(whitened.T, self._residuals) / np.maximum(lengths, np.finfo(float).tiny)
        return float(scores[np.abs(scores).argmax()])
