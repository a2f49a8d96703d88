"""The ladder of models: its shared cross-products, and the search for each model's ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Callable

import numpy as np

from ...arrays import Matrix, Vector, chunks
from ...errors import InputError
from ...language import tr
from ...network.tier import Network
from ...progress import Progress
from ...solvers import dense
from ...solvers.mixed_model import CrossProducts
from ...solvers.variance_search import Evaluation, Objective
from ..esf.structure import MixedModelStructure
from .catchment import Catchment
from .design import NetworkDesign

NetworkSubset = tuple[str, ...]  # the networks of one model
Ranges = Mapping[str, float]

SCAN_STEP = 0.5  # in the logarithm of the range
CLEARLY = 3.84  # a difference in deviance that is significant
ROUGH = 0.01  # the error in deviance at which peaks are compared


def network_subsets(names: Sequence[str]) -> list[NetworkSubset]:
    """No network, each alone, all but each, and all. Up to three networks, that is every combination."""
    sizes = sorted({0, 1, len(names) - 1, len(names)})
    return [rung for size in sizes for rung in combinations(names, size)]


def model_name(rung: NetworkSubset) -> str:
    return "+".join(["SM", *rung])


@dataclass(frozen=True, eq=False)
class Search:
    """One model at its best ranges."""

    rung: NetworkSubset
    design: NetworkDesign
    objective: Objective
    optimum: Evaluation
    set_aside: NetworkSubset = ()  # networks whose likelihood is higher still at a range at which they never fade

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
    def on_bound(self) -> NetworkSubset:
        """The networks whose range ran into a limit of the search."""
        room = np.minimum(
            self.optimum.parameters - self.objective.lower, self.objective.upper - self.optimum.parameters
        )
        return tuple(name for name, position in self.searched.items() if room[position] < 1e-6)


class CandidateModels:
    """Makes one pass over the rows, after which any model can be fitted. `given` holds each model's fixed ranges."""

    def __init__(
        self,
        structure: MixedModelStructure,
        networks: Sequence[Network],
        given: Mapping[NetworkSubset, Ranges],
        progress: Progress,
    ) -> None:
        self.structure, self.sample, self.given = structure, structure.sample, given
        self.catchments: dict[str, Catchment] = {}
        for network in networks:
            progress(0.0)
            own = [ranges[network.name] for ranges in given.values() if network.name in ranges]
            self.catchments[network.name] = Catchment(network, self.sample.coordinates, structure.width, own)
        self._check_distinct()
        self.base = self._accumulate(progress)
        self._searches: dict[NetworkSubset, Search] = {}

    def _check_distinct(self) -> None:
        for one, other in combinations(self.catchments.values(), 2):
            if np.allclose(one.scaled_distance, other.scaled_distance):
                raise InputError(
                    tr(
                        'The networks "{one}" and "{other}" give every site the same nearest station, so their '
                        "effects cannot be told apart. Remove one of them.",
                        one=one.network.name,
                        other=other.network.name,
                    )
                )

    def _accumulate(self, progress: Progress) -> CrossProducts:
        finest = max(self.catchments.values(), key=lambda catchment: len(catchment.network))
        order = np.argsort(finest.station, kind="stable")

        def columns(chunk: slice) -> Matrix:
            table = self.structure.columns(order[chunk])
            for catchment in self.catchments.values():
                catchment.add(order[chunk], table)
            return table

        pieces = map(columns, chunks(len(order), progress, self.structure.chunk_rows))
        gram = dense.summed_gram(pieces, self.structure.width)
        for catchment in self.catchments.values():
            catchment.finish()
        return CrossProducts.without_groups(len(order), len(self.sample.terms), gram)

    def search(self, rung: NetworkSubset, *, restricted: bool, progress: Progress) -> Search:
        """Maximises the likelihood over the variances and all of a model's ranges jointly."""
        given = {name: float(np.log(reach)) for name, reach in self.given[rung].items()}
        bounds = [(given[name],) * 2 if name in given else self.catchments[name].bounds for name in rung]
        design = NetworkDesign(
            self.base, [part.block for part in self.structure.parts], [self.catchments[name] for name in rung], bounds
        )
        objective = Objective(design.blocks, design, restricted=restricted, check_cancelled=lambda: progress(0.0))
        # BIC keeps a network only if it lowers the deviance below this.
        smaller = [self._searches.get(tuple(other for other in rung if other != name)) for name in rung]
        worthwhile = min((each.optimum.deviance for each in smaller if each), default=np.inf) - 5 * np.log(
            self.base.rows
        )

        def endless(point: Evaluation) -> set[str]:
            ranges = zip(rung, np.exp(point.parameters[objective.variance_count :]))
            return {name for name, reach in ranges if name not in given and reach >= self.catchments[name].fading_limit}

        def rank(point: Evaluation) -> tuple[bool, float]:
            """An effect that never fades may only imitate the regional price level, so one that does goes first."""
            return bool(endless(point)) or point.deviance > worthwhile, point.deviance

        try:
            peaks = _peaks(objective, self._start(rung, design, objective), rank, len(rung) == 1)
            optimum = objective.minimise(peaks[0].parameters)
        except np.linalg.LinAlgError as error:
            raise InputError(
                tr(
                    "In the model {model}, a network's effect cannot be told from the other terms. Remove any "
                    "predictor that is a spillover weight, or use more rows.",
                    model=model_name(rung),
                )
            ) from error
        better = [peak for peak in peaks if peak.deviance < optimum.deviance - CLEARLY]
        set_aside = tuple(name for name in rung if any(name in endless(peak) for peak in better))
        self._searches[rung] = Search(rung, design, objective, optimum, set_aside)
        return self._searches[rung]

    def _start(self, rung: NetworkSubset, design: NetworkDesign, objective: Objective) -> Vector:
        """The spatial parameters of the model without networks, and each network's range when it stands alone."""
        alone = [self._searches.get((name,)) for name in rung]
        start = objective.start(
            [search.log_ranges[0] if search else sum(limits) / 2 for search, limits in zip(alone, design.bounds)]
        )
        if () in self._searches:
            spatial = self._searches[()].optimum.parameters
            start[: len(spatial)] = spatial
        return np.clip(start, objective.lower, objective.upper)


def _peaks(
    objective: Objective, start: Vector, rank: Callable[[Evaluation], tuple[bool, float]], scan_first: bool
) -> list[Evaluation]:
    """A likelihood may have several peaks in a range, so each range is scanned for rivals to the best one so far.

    Gives all that were found, the best by `rank` first.
    """
    searched = [at for at in range(objective.variance_count, len(start)) if objective.lower[at] < objective.upper[at]]
    if scan_first and searched:
        start = _valleys(objective, start, searched[0])[0]
    peaks, unscanned = [objective.descend(start, gain=ROUGH)], list(searched)
    while unscanned:
        position, best = unscanned.pop(0), peaks[0]
        valleys = _valleys(objective, best.parameters, position)
        rivals = [valley for valley in valleys if abs(valley[position] - best.parameters[position]) > SCAN_STEP]
        peaks = sorted([*peaks, *(objective.descend(valley, gain=ROUGH) for valley in rivals[:2])], key=rank)
        if abs(peaks[0].deviance - best.deviance) > 0.1:
            unscanned = [other for other in searched if other != position]
    return peaks


def _valleys(objective: Objective, parameters: Vector, position: int) -> Matrix:
    """The local minima of the deviance along one range, lowest first."""
    low, high = objective.lower[position], objective.upper[position]
    trials = np.tile(parameters, (int(np.ceil((high - low) / SCAN_STEP)) + 1, 1))
    trials[:, position] = np.linspace(low, high, len(trials))
    deviances = np.array([np.inf, *(objective.deviance(trial) for trial in trials), np.inf])
    lowest = np.flatnonzero((deviances[1:-1] <= deviances[:-2]) & (deviances[1:-1] <= deviances[2:]))
    return trials[lowest[np.argsort(deviances[lowest + 1])]]
