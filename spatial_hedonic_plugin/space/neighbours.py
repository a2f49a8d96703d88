"""Rules for neighbours, from which spatial weights are built once the usable rows are known."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Callable, Optional

import numpy as np

from ..arrays import Indices, Points, as_points
from ..errors import InputError
from ..language import tr
from ..parallel import run_cancellable
from ..progress import Progress, silent
from .geoda import read_weights
from .labels import RuleLabel
from .places import Places
from .proximity import Links, band_links, nearest_links, nearest_rows
from .user_weights import check_gwt_values, checked_matrix, file_links, given_links
from .voronoi import voronoi_links
from .weights import Weights, row_standardised

# Takes the places of the usable rows, the positions of those rows in the input table, and a progress callback.
Rule = Callable[[Places, Optional[Indices], Progress], Links]

_MATRIX_LABEL = RuleLabel("matrix")


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A rule that says which rows are neighbours. A model turns it into a spatial weights matrix for its usable rows.

    Make one with `nearest`, `band`, `inverse_distance`, `voronoi`, `from_matrix` or `from_file`, or with the function
    `neighbours_along`. docs/weights.md gives the details of each rule.

    Attributes
    ----------
    kind : str
        "nearest", "band", "inverse_distance", "voronoi", "along", "matrix" or "file".
    rule : callable
        The function that finds the links. Use it through `weights`.
    standardise : bool
        Whether each row's weights are divided by their sum (row standardisation).
    settings : mapping or None
        The arguments that make the same rule again. None if the rule depends on given lines, a matrix or a file.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> weights = sh.Neighbours.nearest(2).weights([[0, 0], [100, 0], [300, 0], [700, 0]])
    >>> weights.label
    '2 nearest'
    >>> weights.matrix.toarray()[0].tolist()
    [0.0, 0.5, 0.5, 0.0]
    """

    kind: str
    rule: Rule = field(repr=False)
    standardise: bool = True
    settings: Mapping[str, Any] | None = None

    @classmethod
    def nearest(cls, k: int = 8, *, standardise: bool = True) -> Neighbours:
        """k nearest neighbours: the k nearest other rows, and any that are as near as the k-th, with equal weights.

        Parameters
        ----------
        k : int, default 8
            The number of neighbours.
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).

        Returns
        -------
        Neighbours
            The rule.
        """
        check_count(k)
        return cls("nearest", rule_by_place(nearest_links, k=int(k)), standardise, {"k": int(k)})

    @classmethod
    def band(cls, threshold: float | None = None, *, standardise: bool = True) -> Neighbours:
        """A distance band: all other rows within a distance, with equal weights.

        Parameters
        ----------
        threshold : float, optional
            The largest distance between neighbours, in metres. By default it is the shortest that gives every row a
            neighbour. Remote sites are then linked only to their nearest, if they would make the matrix dense.
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).

        Returns
        -------
        Neighbours
            The rule.
        """
        threshold = checked_threshold(threshold)
        rule = rule_by_place(band_links, threshold=threshold, power=0)
        return cls("band", rule, standardise, {"threshold": threshold})

    @classmethod
    def inverse_distance(cls, threshold: float | None = None, *, standardise: bool = True) -> Neighbours:
        """Inverse distance weights: all other rows within a distance, weighted by 1 / distance.

        Between rows at the same place, the distance is taken as half of that to the nearest other place.

        Parameters
        ----------
        threshold : float, optional
            The largest distance between neighbours, in metres. By default it is the shortest that gives every row a
            neighbour. Remote sites are then linked only to their nearest, if they would make the matrix dense.
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).

        Returns
        -------
        Neighbours
            The rule.
        """
        threshold = checked_threshold(threshold)
        rule = rule_by_place(band_links, threshold=threshold, power=-1)
        return cls("inverse_distance", rule, standardise, {"threshold": threshold})

    @classmethod
    def voronoi(cls, *, standardise: bool = True) -> Neighbours:
        """Voronoi contiguity: the other rows in the same Voronoi cell, or in one that shares a side with it.

        Parameters
        ----------
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).

        Returns
        -------
        Neighbours
            The rule.
        """
        return cls("voronoi", rule_by_place(voronoi_links), standardise, {})

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, label: str | RuleLabel = _MATRIX_LABEL.english, standardise: bool = True
    ) -> Neighbours:
        """Weights from a matrix.

        Parameters
        ----------
        matrix : array-like or sparse matrix of shape (n, n)
            The weights between all n rows of the input table, usable or not, in the table's order. They must be finite
            and not negative. The diagonal is ignored, with a warning if it is not zero.
        label : str or RuleLabel, default "given weights"
            The name of these weights in summaries and reports. A name that you give is not translated.
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).

        Returns
        -------
        Neighbours
            The rule.
        """
        if not isinstance(label, RuleLabel):
            label = _MATRIX_LABEL if label == _MATRIX_LABEL.english else RuleLabel("named", {"name": label})
        return cls("matrix", _rule_by_row(given_links, checked_matrix(matrix), label), standardise)

    @classmethod
    def from_file(
        cls, path: str | Path, ids: Iterable[Any], *, standardise: bool = True, gwt_values: str = "automatic"
    ) -> Neighbours:
        """Weights from a GeoDa file.

        Parameters
        ----------
        path : str or pathlib.Path
            A .gal or .gwt file.
        ids : iterable
            The id that the file uses for each row of the input table, usable or not.
        standardise : bool, default True
            Whether each row's weights are divided by their sum (row standardisation).
        gwt_values : {"automatic", "weights", "distances"}, default "automatic"
            What the third column of a .gwt file holds. Weights are used as they are. With distances, all neighbours
            get equal weights. "automatic" compares the values with the coordinates, and warns if they seem to be
            distances.

        Returns
        -------
        Neighbours
            The rule.
        """
        check_gwt_values(gwt_values)
        path = Path(path)
        return cls("file", _rule_by_row(file_links, read_weights(path, ids), path.name, gwt_values), standardise)

    def weights(self, coordinates: Points, rows: Indices | None = None, *, progress: Progress = silent) -> Weights:
        """Builds the spatial weights matrix between the usable rows.

        Parameters
        ----------
        coordinates : array-like of shape (n, 2)
            x and y of the usable rows, in metres.
        rows : array-like of int, shape (n,), optional
            The position of each usable row in the input table. Only a matrix or a file needs it. By default all rows
            are usable.
        progress : callable, optional
            Is called with the fraction done. It may raise `Cancelled` to stop.

        Returns
        -------
        Weights
            The matrix, its statistics and its warnings.
        """
        points = as_points(coordinates, None if rows is None else len(rows))
        if not np.isfinite(points).all():
            raise InputError(tr("Some rows have no location. Leave them out before making weights."))
        if len(points) < 2:
            raise InputError(tr("Neighbours need at least 2 usable rows, but there are {count}.", count=len(points)))
        places = run_cancellable(partial(Places, points), partial(progress, 0.0))
        links = self.rule(places, None if rows is None else np.asarray(rows), progress)
        if links.matrix.nnz == 0:
            way_out = (
                tr("Choose another rule.") if links.threshold is None else tr("Choose a longer threshold, in metres.")
            )
            raise InputError(
                tr("No row has a neighbour ({rule}). {way_out}", rule=links.label.translated, way_out=way_out)
            )
        # If the rule says nothing about new points, they take their nearest rows, as many as the median row has.
        median_count = max(1, math.ceil(np.median(np.diff(links.matrix.indptr))))
        towards = links.towards or partial(nearest_rows, places, median_count)
        matrix = row_standardised(links.matrix) if self.standardise else links.matrix
        progress(1.0)
        return Weights(matrix, self.standardise, links.label, towards, links.threshold, links.warnings)


def rule_by_place(find_links: Callable[..., Links], *arguments: Any, **options: Any) -> Rule:
    """The rule that calls `find_links(*arguments, places, progress=progress, **options)`.

    Rules are partials of module-level functions, because a lambda cannot be sent to another process.
    """
    return partial(_call_by_place, partial(find_links, *arguments, **options))


def _rule_by_row(find_links: Callable[..., Links], *arguments: Any) -> Rule:
    """The rule that calls `find_links(*arguments, places, rows)`."""
    return partial(_call_by_row, partial(find_links, *arguments))


def _call_by_place(
    find_links: Callable[..., Links], places: Places, _rows: Indices | None, progress: Progress
) -> Links:
    return find_links(places, progress=progress)


def _call_by_row(find_links: Callable[..., Links], places: Places, rows: Indices | None, _progress: Progress) -> Links:
    return find_links(places, rows)


def check_count(k: Any) -> None:
    if not isinstance(k, Integral) or int(k) < 1:
        raise InputError(tr("The number of neighbours must be a whole number of 1 or more, but is {k}.", k=k))


def checked_threshold(threshold: Any) -> float | None:
    if threshold is None:
        return None
    if not isinstance(threshold, Real) or not 0 <= float(threshold) < math.inf:
        raise InputError(
            tr("The threshold must be a distance in metres, or empty, but is {threshold}.", threshold=threshold)
        )
    return float(threshold)
