"""The spatial effect below the scale of the eigenvectors: how built-up a place is, and the kriged residual."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Points, Vector, chunks
from ...parallel import parallel_map
from ...solvers import dense
from ...space.places import TIE
from ...stored import stored
from .built_up import BuiltUpIndex
from .covariance import ResidualCovariance, pairwise_distances
from .vecchia import CHUNK_PLACES

if TYPE_CHECKING:
    from ..esf.interactions import EigenvectorSurface

KRIGING_PLACES = 20  # the nearest, from which a point's residual is predicted
SCALE_PLACES = 4  # the nearest, whose local scales a point takes the mean of
TASK_POINTS = 4 * CHUNK_PLACES  # given to one thread at a time


class Kriged(NamedTuple):
    """For each point. Variances are relative to the nugget."""

    residual: Vector
    variance: Vector
    total_weight: Vector  # near 1 among the sales, and 0 far from them
    scale: Vector  # the local scale, by whose square all variances there are multiplied


@stored("place_kriging", "places", "means", "noise", "scales", "covariance", "nugget")
@dataclass(frozen=True, eq=False)
class PlaceKriging:
    """Simple kriging from the mean residuals of the nearest places."""

    places: Points
    means: Vector
    noise: Vector  # the variance that its sales' nuggets give each mean, relative to the nugget
    scales: Vector  # the local scale of all residuals at each place, which hardly changes the weights
    covariance: ResidualCovariance
    nugget: float  # σ²

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.places, balanced_tree=False)

    def at(self, points: Points) -> Kriged:
        kriged = np.empty((len(Kriged._fields), len(points)))

        def fill(task: slice, _progress: object) -> None:
            for chunk in chunks(task.stop - task.start, size=CHUNK_PLACES):
                kriged[:, task][:, chunk] = self._krige(points[task][chunk])

        parallel_map(fill, list(chunks(len(points), size=TASK_POINTS)))
        return Kriged(*kriged)

    def _krige(self, points: Points) -> Kriged:
        """With K the covariance of the neighbours' means and k theirs with the point, the weights are K⁻¹k."""
        covariance = self.covariance
        distances, nearest = self._tree.query(points, min(KRIGING_PLACES, len(self.places)))  # (b, m)
        among = covariance.among_means(pairwise_distances(self.places[nearest]), self.noise[nearest])  # (b, m, m)
        with_point = covariance.continuous(distances) + covariance.spot_variance * (distances <= TIE)  # (b, m)
        weights = np.linalg.solve(among, with_point[:, :, None])[:, :, 0]
        return Kriged(
            residual=dense.row_dots(weights, self.means[nearest]),
            variance=np.maximum(covariance.sill - dense.row_dots(weights, with_point), 0),
            total_weight=weights.sum(axis=1),
            scale=self.scales[nearest[:, :SCALE_PLACES]].mean(axis=1),
        )


class FineValues(NamedTuple):
    """For each point."""

    effect: Vector
    variance: Vector  # of its error
    smooth_share: Vector  # how much of an error in the smooth spatial effect the kriging leaves uncorrected
    relative_sd: Vector  # of a new sale there, relative to the nugget's


@stored("fine_scale", "built_up", "coefficients", "offset", "kriging")
@dataclass(frozen=True, eq=False)
class FineScale:
    """built-up index @ coefficients + kriged residual - offset."""

    built_up: BuiltUpIndex
    coefficients: Vector
    offset: float  # its mean over the sales, which goes into the intercept
    kriging: PlaceKriging | None  # None where the column `detail` takes its place

    def at(self, points: Points) -> FineValues:
        effect = self.built_up.at(points) @ self.coefficients - self.offset
        if self.kriging is None:
            return FineValues(effect, np.zeros(len(points)), np.ones(len(points)), np.ones(len(points)))
        kriged = self.kriging.at(points)
        return FineValues(
            effect + kriged.residual,
            variance=self.kriging.nugget * kriged.variance * np.square(kriged.scale),
            smooth_share=1 - kriged.total_weight,
            relative_sd=kriged.scale * np.sqrt(1 + kriged.variance),
        )


@stored("fine_scale_surface", "smooth", "fine_scale", "bands")
@dataclass(frozen=True, eq=False)
class FineScaleSurface:
    """The eigenvectors' surfaces, with the fine scale added to those that stand for the level of prices."""

    smooth: EigenvectorSurface
    fine_scale: FineScale
    bands: tuple[tuple[str, str], ...]  # the names of each such surface and of its standard error

    @property
    def networks(self) -> tuple[()]:
        return ()

    def __call__(self, points: Points) -> dict[str, Vector]:
        columns = self.smooth(points)
        fine = self.fine_scale.at(points)
        for band, error_band in self.bands:
            columns[band] = columns[band] + fine.effect
            columns[error_band] = np.sqrt(fine.variance + np.square(fine.smooth_share * columns[error_band]))
        return columns
