"""Heteroskedasticity over space: in some districts all prices scatter more, often where they are low.

With one variance for all, a chance pattern around a station in such a district would seem significant. So each
innovation's size is regressed on the mean size of those at nearby places, and the fitted size scales the residuals
there. The regression shrinks a noisy neighbourhood mean by itself.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Matrix, Vector, chunks
from ...parallel import parallel_map
from ...progress import Progress
from .vecchia import Vecchia

COUNTS = (12, 48)  # of the nearest other places whose mean size is a regressor
FLOOR = 0.3  # standard deviations, added before the logarithm so that an innovation near 0 is no outlier
SIGNIFICANT = 25.0  # n R² from which the scale is taken to vary; shared neighbours make chance values about twice χ²(2)
MAX_SCALE = 3.0  # and its inverse is the least


def local_scales(vecchia: Vecchia, z: Vector, progress: Progress) -> Vector:
    """Each place's scale, with a geometric mean of about 1, from the standardised innovations `z`."""
    n_places = len(vecchia.points)
    if n_places <= 2 * COUNTS[-1]:
        return np.ones(n_places)
    sizes = np.log(np.abs(z) + FLOOR)
    sizes -= sizes.mean()
    # A large block of flats must not outweigh its neighbours, so the regression is over places.
    place_sizes = np.bincount(vecchia.place_of_innovation, sizes) / vecchia.counts
    tree = cKDTree(vecchia.points, balanced_tree=False)

    def neighbourhood_means(places: slice, _progress: Progress) -> Matrix:
        nearest = place_sizes[tree.query(vecchia.points[places], COUNTS[-1] + 1)[1][:, 1:]]
        return np.column_stack([nearest[:, :count].mean(axis=1) for count in COUNTS])

    regressors = np.vstack(parallel_map(neighbourhood_means, list(chunks(n_places)), progress=progress))
    regressors -= regressors.mean(axis=0)
    slopes = np.linalg.lstsq(regressors, place_sizes, rcond=None)[0]
    fitted = regressors @ slopes
    if slopes.sum() <= 0 or fitted @ fitted <= SIGNIFICANT * place_sizes.var():
        return np.ones(n_places)
    sensitivity = np.mean(np.abs(z) / (np.abs(z) + FLOOR))  # of the mean size to the logarithm of the scale
    return np.clip(np.exp(fitted / sensitivity), 1 / MAX_SCALE, MAX_SCALE)
