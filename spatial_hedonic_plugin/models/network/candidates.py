"""The candidate models, one for each subset of the networks: their shared cross-products, and their best ranges."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Callable, cast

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
from ..residuals.scoring import RobustFit, fit_robustly
from ..residuals.whitened import WhitenedColumns, WorkingResponse
from .catchment import Catchment
from .design import NetworkDesign

NetworkSubset = tuple[str, ...]  # the names of the networks of one model
Ranges = Mapping[str, float]  # metres, by the network's name

PARAMETERS_PER_NETWORK = 5  # the mean, the range, τ and α of the dependence, and the variance of the stations
SCAN_STEP = 0.5  # of the grid in the logarithm of a range
MAX_RESTARTS = 2  # new searches after each scan
SCAN_TOLERANCE = 0.01  # in the deviances by which local optima are compared
DIFFERENT_OPTIMUM = 0.1  # two optima count as different if their deviances differ by more
SIGNIFICANT = 3.84  # a difference in deviance: the 95% quantile of χ² with one degree of freedom


def network_subsets(names: Sequence[str]) -> list[NetworkSubset]:
    """No network, each one alone, all except one, and all. For up to three networks, that is every combination."""
    sizes = sorted({0, 1, len(names) - 1, len(names)})
    return [subset for size in sizes for subset in combinations(names, size)]


def model_name(subset: NetworkSubset) -> str:
    """Such as "SM+major+all". SM is the paper's name for the model with a spatial effect and no network."""
    return "+".join(["SM", *subset])


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of the search for one model's ranges and variances."""

    subset: NetworkSubset
    design: NetworkDesign
    objective: Objective
    optimum: Evaluation
    # Networks that fit significantly better at a range so long that their effect does not fade. That fit is not used.
    rejected_long_ranges: NetworkSubset = ()
    robust: RobustFit | None = None  # with correlated residuals; `objective` and `optimum` are then its own

    def continued_from(self, parameters: Vector) -> Search:
        """At the optimum that a search from `parameters` finds."""
        search = replace(self, optimum=self.objective.minimise(parameters))
        return search.made_robust(self.robust.whitened, self.robust.response) if self.robust else search

    def made_robust(self, whitened: WhitenedColumns, response: WorkingResponse) -> Search:
        """With the working response of this model itself, in place of the `response` that it was searched with."""
        robust = fit_robustly(whitened, response, self.objective, self.optimum)
        design = cast(NetworkDesign, robust.objective.design)
        return replace(self, design=design, objective=robust.objective, optimum=robust.optimum, robust=robust)

    @property
    def deviance(self) -> float:
        """That of the prices, even where the optimum is that of a working response."""
        return self.optimum.deviance + (self.robust.deviance_correction if self.robust else 0.0)

    @property
    def log_ranges(self) -> Vector:
        return self.optimum.parameters[self.objective.variance_count :]

    @property
    def range_positions(self) -> dict[str, int]:
        """For each network whose range is estimated, the position of its log range among the parameters."""
        positions = free_range_positions(self.objective)
        return {self.subset[position - self.objective.variance_count]: position for position in positions}

    @property
    def on_bound(self) -> NetworkSubset:
        """The networks whose estimated range is at a limit of the search."""
        parameters = self.optimum.parameters
        to_bound = np.minimum(parameters - self.objective.lower, self.objective.upper - parameters)
        return tuple(name for name, position in self.range_positions.items() if to_bound[position] < 1e-6)


class CandidateModels:
    """Makes one pass over the rows, after which any candidate can be fitted.

    `fixed_ranges` holds, for each candidate, the ranges that are not to be estimated.
    """

    def __init__(
        self,
        structure: MixedModelStructure,
        networks: Sequence[Network],
        fixed_ranges: Mapping[NetworkSubset, Ranges],
        progress: Progress,
    ) -> None:
        self.structure = structure
        self.sample = structure.sample
        self.fixed_ranges = fixed_ranges
        self.catchments: dict[str, Catchment] = {}
        for network in networks:
            progress(0.0)
            fixed = [ranges[network.name] for ranges in fixed_ranges.values() if network.name in ranges]
            self.catchments[network.name] = Catchment(network, self.sample.coordinates, fixed)
        self._check_distinct()
        self._accumulate(progress)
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

    def _accumulate(self, progress: Progress) -> None:
        """Sums the cross-products of the columns that depend on no range, and fills the catchments' tables."""
        for catchment in self.catchments.values():
            catchment.begin(self.structure.width)
        # With the rows sorted by station, each chunk adds to few stations.
        largest = max(self.catchments.values(), key=lambda catchment: len(catchment.network))
        order = np.argsort(largest.station, kind="stable")

        def tabulated_columns(chunk: slice) -> Matrix:
            columns = self.structure.columns(order[chunk])
            for catchment in self.catchments.values():
                catchment.add(order[chunk], columns)
            return columns

        column_chunks = map(tabulated_columns, chunks(len(order), progress, self.structure.chunk_rows))
        gram = dense.summed_gram(column_chunks, self.structure.width)
        for catchment in self.catchments.values():
            catchment.finish()
        self._base = CrossProducts.without_groups(len(order), len(self.sample.terms), gram)

    def _design(self, catchments: Sequence[Catchment], bounds: Sequence[tuple[float, float]]) -> NetworkDesign:
        return NetworkDesign(self._base, [part.block for part in self.structure.parts], catchments, bounds)

    def _would_keep(self, search: Search, likelihood_ratio: float) -> bool:
        """Whether a model would be preferred to the best with one network less: here, by BIC."""
        return bool(likelihood_ratio >= PARAMETERS_PER_NETWORK * np.log(len(self.sample)))

    def _further_optima(
        self, design: NetworkDesign, objective: Objective, found: Sequence[Evaluation]
    ) -> Iterator[Evaluation]:
        """Local optima that the scans of the ranges may have missed. The best of `found` is first."""
        yield from ()

    def ranges_of(self, subset: NetworkSubset) -> Ranges:
        """A model's fixed ranges. One that is not among the listed candidates takes those of the full model."""
        ranges = self.fixed_ranges.get(subset, self.fixed_ranges[tuple(self.catchments)])
        return {name: ranges[name] for name in subset if name in ranges}

    def search(self, subset: NetworkSubset, *, restricted: bool, progress: Progress) -> Search:
        """Maximises the likelihood over the variances and all of a model's ranges jointly.

        Search the smaller subsets first: they give starting values, and the deviance that this model has to beat.
        """
        fixed = {name: float(np.log(metres)) for name, metres in self.ranges_of(subset).items()}
        design = self._design(
            catchments=[self.catchments[name] for name in subset],
            bounds=[(fixed[name], fixed[name]) if name in fixed else self.catchments[name].bounds for name in subset],
        )
        objective = Objective(design.blocks, design, restricted=restricted, check_cancelled=lambda: progress(0.0))
        smaller_deviance = lowest_smaller_deviance(subset, self._searches)

        def preference(point: Evaluation) -> tuple[bool, float]:
            return self._preference(Search(subset, design, objective, point), smaller_deviance)

        try:
            start = self._start(subset, design, objective)
            optima = _local_optima(objective, start, preference, scan_first=len(subset) == 1)
            optima = sorted([*optima, *self._further_optima(design, objective, optima)], key=preference)
            optimum = objective.minimise(optima[0].parameters)
        except np.linalg.LinAlgError as error:
            raise InputError(
                tr(
                    "In the model {model}, a network's effect cannot be separated from the other terms. Remove any "
                    "predictor that is a spillover weight, or use more rows.",
                    model=model_name(subset),
                )
            ) from error
        better = [point for point in optima if point.deviance < optimum.deviance - SIGNIFICANT]
        rejected = tuple(name for name in subset if any(name in self._not_fading(subset, point) for point in better))
        self._searches[subset] = Search(subset, design, objective, optimum, rejected_long_ranges=rejected)
        return self._settled(self._searches[subset], optima[1:])

    def _settled(self, search: Search, other_optima: Sequence[Evaluation]) -> Search:
        """The outcome that is reported. The `other_optima` are in order of preference."""
        return search

    def _not_fading(self, subset: NetworkSubset, point: Evaluation) -> set[str]:
        """The networks whose estimated range is so long that their effect hardly fades among the sites."""
        fixed = self.ranges_of(subset)
        ranges = zip(subset, np.exp(point.parameters[len(point.parameters) - len(subset) :]))
        return {name for name, metres in ranges if name not in fixed and metres >= self.catchments[name].fading_limit}

    def _preference(self, search: Search, smaller_deviance: float) -> tuple[bool, float]:
        """Sorts first the optima at which all effects fade and the networks would be kept, and then by deviance.

        An effect that does not fade may only imitate the regional price level.
        """
        is_kept = self._would_keep(search, smaller_deviance - search.deviance)
        return bool(self._not_fading(search.subset, search.optimum)) or not is_kept, search.deviance

    def _start(self, subset: NetworkSubset, design: NetworkDesign, objective: Objective) -> Vector:
        """The spatial parameters of the model without networks, and each range from its one-network model."""
        alone = [self._searches.get((name,)) for name in subset]
        start = objective.start(
            [search.log_ranges[0] if search else sum(bounds) / 2 for search, bounds in zip(alone, design.bounds)]
        )
        if () in self._searches:
            spatial = self._searches[()].optimum.parameters
            start[: len(spatial)] = spatial
        return np.clip(start, objective.lower, objective.upper)


def lowest_smaller_deviance(subset: NetworkSubset, searches: Mapping[NetworkSubset, Search]) -> float:
    """The lowest deviance among the models with one network less."""
    smaller = [searches.get(tuple(other for other in subset if other != name)) for name in subset]
    return min((search.deviance for search in smaller if search), default=np.inf)


def free_range_positions(objective: Objective) -> list[int]:
    """The positions, among the parameters, of the log ranges that are estimated."""
    positions = range(objective.variance_count, len(objective.lower))
    return [position for position in positions if objective.lower[position] < objective.upper[position]]


def _local_optima(
    objective: Objective, start: Vector, preference: Callable[[Evaluation], tuple[bool, float]], *, scan_first: bool
) -> list[Evaluation]:
    """A multi-start search, since the likelihood may have several maxima in a range. Gives all, sorted by `preference`.

    Each range in turn is scanned on a grid, and the search starts again from the scan's other minima. If that changes
    the best optimum, the other ranges are scanned again. With `scan_first`, a scan also chooses the first start.
    """
    positions = free_range_positions(objective)
    if scan_first and positions:
        start = grid_minima(objective, start, positions[0])[0]
    optima = [objective.descend(start, gain=SCAN_TOLERANCE)]
    to_scan = list(positions)
    while to_scan:
        position = to_scan.pop(0)
        best = optima[0]
        minima = grid_minima(objective, best.parameters, position)
        restarts = [minimum for minimum in minima if abs(minimum[position] - best.parameters[position]) > SCAN_STEP]
        optima += [objective.descend(restart, gain=SCAN_TOLERANCE) for restart in restarts[:MAX_RESTARTS]]
        optima.sort(key=preference)
        if abs(optima[0].deviance - best.deviance) > DIFFERENT_OPTIMUM:
            to_scan = [other for other in positions if other != position]
    return optima


def grid_minima(objective: Objective, parameters: Vector, position: int) -> Matrix:
    """The local minima of the deviance on a grid in one log range, lowest first: (minima, parameters)."""
    low = objective.lower[position]
    high = objective.upper[position]
    grid = np.tile(parameters, (int(np.ceil((high - low) / SCAN_STEP)) + 1, 1))
    grid[:, position] = np.linspace(low, high, len(grid))
    deviances = np.array([objective.deviance(point) for point in grid])
    padded = np.concatenate([[np.inf], deviances, [np.inf]])  # so that an end can be a minimum
    minima = np.flatnonzero((deviances <= padded[:-2]) & (deviances <= padded[2:]))
    return grid[minima[np.argsort(deviances[minima])]]
