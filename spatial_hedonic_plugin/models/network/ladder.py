"""The ladder of models: its shared cross-products, and the search for each model's ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...data.sample import Sample
from ...errors import InputError
from ...network.tier import Network
from ...progress import Progress
from ...solvers import dense
from ...solvers.blocks import Block
from ...solvers.least_squares import LeastSquares
from ...solvers.mixed import Products
from ...solvers.search import Objective, Point
from ...space.eigenvectors import Eigenvectors
from .catchment import Catchment
from .design import NetworkDesign

Rung = tuple[str, ...]  # the networks of one model
Ranges = Mapping[str, float]

SCAN_STEP = 0.5  # in the logarithm of the range
CLEARLY = 3.84  # a difference in deviance that is significant
ROUGH = 0.01  # the error in deviance at which peaks are compared


def rungs(names: Sequence[str]) -> list[Rung]:
    """No network, each alone, all but each, and all. Up to three networks, that is every combination."""
    sizes = sorted({0, 1, len(names) - 1, len(names)})
    return [rung for size in sizes for rung in combinations(names, size)]


def rung_name(rung: Rung) -> str:
    return "+".join(["SM", *rung])


@dataclass(frozen=True, eq=False)
class Search:
    """One model at its best ranges."""

    rung: Rung
    design: NetworkDesign
    objective: Objective
    optimum: Point
    set_aside: Rung = ()  # networks whose likelihood is higher still at the longest range allowed

    @property
    def log_ranges(self) -> Vector:
        return self.optimum.parameters[self.objective.variance_count :]

    @property
    def searched(self) -> dict[str, int]:
        """For each range that is not given, its position among the parameters."""
        first = self.objective.variance_count
        positions = {name: first + offset for offset, name in enumerate(self.rung)}
        return {name: at for name, at in positions.items() if self.objective.lower[at] < self.objective.upper[at]}

    @property
    def on_bound(self) -> Rung:
        """The networks whose range ran into a limit of the search."""
        room = np.minimum(
            self.optimum.parameters - self.objective.lower, self.objective.upper - self.optimum.parameters
        )
        return tuple(name for name, position in self.searched.items() if room[position] < 1e-6)


class Ladder:
    """Makes one pass over the rows, after which any model can be fitted. `given` holds each model's fixed ranges."""

    def __init__(
        self,
        sample: Sample,
        networks: Sequence[Network],
        basis: Eigenvectors,
        given: Mapping[Rung, Ranges],
        progress: Progress,
    ) -> None:
        self.sample, self.basis, self.given = sample, basis, given
        self.linear = LeastSquares(sample.design, sample.response)
        self.spatial = Block(basis.values, basis.places / len(sample))
        size = len(basis) + len(sample.terms) + 1
        self.catchments = {
            network.name: Catchment(
                network,
                sample.coordinates,
                size,
                [ranges[network.name] for ranges in given.values() if network.name in ranges],
            )
            for network in networks
        }
        self._check_distinct()
        self.base = self._accumulate(size, progress)
        self._searches: dict[Rung, Search] = {}

    def _check_distinct(self) -> None:
        for one, other in combinations(self.catchments.values(), 2):
            if np.allclose(one.scaled_distance, other.scaled_distance):
                raise InputError(
                    f'The networks "{one.network.name}" and "{other.network.name}" give every site the same nearest '
                    "station, so their effects cannot be told apart. Remove one of them."
                )

    def _accumulate(self, size: int, progress: Progress) -> Products:
        """The predictors enter orthonormalised, and the response less its linear fit, so that no digits are lost."""
        finest = max(self.catchments.values(), key=lambda catchment: len(catchment.network))
        order, gram = np.argsort(finest.station, kind="stable"), np.zeros((size, size))
        for chunk in chunks(len(order), progress):
            rows = order[chunk]
            patterns = self.basis.at(self.sample.coordinates[rows])
            columns = np.column_stack([patterns, self.linear.basis[rows], self.linear.residuals[rows]])
            gram += dense.gram(columns)
            for catchment in self.catchments.values():
                catchment.add(rows, columns)
        for catchment in self.catchments.values():
            catchment.finish()
        return Products.without_groups(len(order), len(self.sample.terms), gram)

    def search(self, rung: Rung, *, restricted: bool, progress: Progress) -> Search:
        """Maximises the likelihood over the variances and all of a model's ranges jointly."""
        given = {name: float(np.log(reach)) for name, reach in self.given[rung].items()}
        bounds = [(given[name],) * 2 if name in given else self.catchments[name].bounds for name in rung]
        design = NetworkDesign(self.base, self.spatial, [self.catchments[name] for name in rung], bounds)
        objective = Objective(design.blocks, design, restricted=restricted, tick=lambda: progress(0.0))
        try:
            optimum, endless = _best_optimum(objective, self._start(rung, design, objective), scan_first=len(rung) == 1)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"In the model {rung_name(rung)}, a network's effect cannot be told from the other terms. Remove any "
                "predictor that is a spillover weight, or use more rows."
            ) from error
        set_aside = tuple(rung[position - objective.variance_count] for position in endless)
        self._searches[rung] = Search(rung, design, objective, optimum, set_aside)
        return self._searches[rung]

    def _start(self, rung: Rung, design: NetworkDesign, objective: Objective) -> Vector:
        """The spatial parameters of the model without networks, and each network's range when it stands alone."""
        alone = [self._searches.get((name,)) for name in rung]
        start = objective.start(
            [search.log_ranges[0] if search else sum(limits) / 2 for search, limits in zip(alone, design.bounds)]
        )
        if () in self._searches:
            spatial = self._searches[()].optimum.parameters
            start[: len(spatial)] = spatial
        return np.clip(start, objective.lower, objective.upper)


def _best_optimum(objective: Objective, start: Vector, *, scan_first: bool) -> tuple[Point, list[int]]:
    """A likelihood may have several peaks in a range, so each range is scanned for rivals to the first one found.

    A range that runs on to its upper limit makes no peak: there the network only stands in for the regional price
    level. Any true peak is preferred, and the positions of the ranges so passed over are given with it.
    """
    searched = [at for at in range(objective.variance_count, len(start)) if objective.lower[at] < objective.upper[at]]

    def endless(point: Point) -> set[int]:
        return {at for at in searched if point.parameters[at] > objective.upper[at] - 1e-6}

    if scan_first and searched:
        start = _valleys(objective, start, searched[0])[0]
    best, unscanned = objective.descend(start, gain=ROUGH), list(searched)
    lowest = best
    while unscanned:
        position = unscanned.pop(0)
        valleys = _valleys(objective, best.parameters, position)
        rivals = [valley for valley in valleys if abs(valley[position] - best.parameters[position]) > SCAN_STEP]
        for rival in (objective.descend(valley, gain=ROUGH) for valley in rivals[:2]):
            lowest = min(lowest, rival, key=lambda point: point.deviance)
            if (len(endless(rival)), rival.deviance + 0.1) < (len(endless(best)), best.deviance):
                best, unscanned = rival, [other for other in searched if other != position]
    best = objective.minimise(best.parameters)
    return best, sorted(endless(lowest) - endless(best)) if lowest.deviance < best.deviance - CLEARLY else []


def _valleys(objective: Objective, parameters: Vector, position: int) -> Matrix:
    """The local minima of the deviance along one range, lowest first."""
    low, high = objective.lower[position], objective.upper[position]
    trials = np.tile(parameters, (int(np.ceil((high - low) / SCAN_STEP)) + 1, 1))
    trials[:, position] = np.linspace(low, high, len(trials))
    deviances = np.array([np.inf, *(objective.deviance(trial) for trial in trials), np.inf])
    lowest = np.flatnonzero((deviances[1:-1] <= deviances[:-2]) & (deviances[1:-1] <= deviances[2:]))
    return trials[lowest[np.argsort(deviances[lowest + 1])]]
