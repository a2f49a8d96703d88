"""Who is whose neighbour: a rule that is not yet applied to any rows."""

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
from .user_weights import checked_matrix, file_links, given_links
from .voronoi import voronoi_links
from .weights import Weights, row_standardised

Rule = Callable[[Places, Optional[Indices], Progress], Links]

_MATRIX_LABEL = RuleLabel("matrix")


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Made by one of the named constructors. Distances are metres; docs/weights.md states the rules."""

    kind: str  # the constructor: nearest, band, inverse_distance, voronoi, along, matrix or file
    rule: Rule = field(repr=False)
    standardise: bool = True
    settings: Mapping[str, Any] | None = None  # the constructor's arguments, if the rule holds for any rows

    @classmethod
    def nearest(cls, k: int = 8, *, standardise: bool = True) -> Neighbours:
        """The k nearest other rows, and any that are as near as the k-th."""
        check_count(k)
        return cls("nearest", partial(by_place, partial(nearest_links, k=int(k))), standardise, {"k": int(k)})

    @classmethod
    def band(cls, threshold: float | None = None, *, standardise: bool = True) -> Neighbours:
        """All other rows up to `threshold` away: by default, the shortest that leaves no island."""
        reach = checked_threshold(threshold)
        return cls(
            "band",
            partial(by_place, partial(band_links, threshold=reach, power=0)),
            standardise,
            {"threshold": reach},
        )

    @classmethod
    def inverse_distance(cls, threshold: float | None = None, *, standardise: bool = True) -> Neighbours:
        """As `band`, weighted by 1/distance. Rows on one spot count as half as far apart as the next place is."""
        reach = checked_threshold(threshold)
        return cls(
            "inverse_distance",
            partial(by_place, partial(band_links, threshold=reach, power=-1)),
            standardise,
            {"threshold": reach},
        )

    @classmethod
    def voronoi(cls, *, standardise: bool = True) -> Neighbours:
        """The other rows in the same Voronoi cell, or in one that shares a side with it."""
        return cls("voronoi", partial(by_place, voronoi_links), standardise, {})

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, label: str | RuleLabel = _MATRIX_LABEL.english, standardise: bool = True
    ) -> Neighbours:
        """Weights between all rows of the input table, usable or not."""
        if not isinstance(label, RuleLabel):
            label = _MATRIX_LABEL if label == _MATRIX_LABEL.english else RuleLabel("named", {"name": label})
        return cls("matrix", partial(_by_row, partial(given_links, checked_matrix(matrix), label)), standardise)

    @classmethod
    def from_file(cls, path: str | Path, ids: Iterable[Any], *, standardise: bool = True) -> Neighbours:
        """A .gal or .gwt file. `ids` has the id of each row of the input table, usable or not."""
        matrix, name = read_weights(Path(path), ids), Path(path).name
        return cls("file", partial(_by_row, partial(file_links, matrix, name)), standardise)

    def weights(self, coordinates: Points, rows: Indices | None = None, *, progress: Progress = silent) -> Weights:
        """The weights between the usable rows, which lie at `coordinates` and are the input table's `rows`."""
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
        usual = max(1, math.ceil(np.median(np.diff(links.matrix.indptr))))
        reach = links.reach or partial(nearest_rows, places, usual)
        matrix = row_standardised(links.matrix) if self.standardise else links.matrix
        progress(1.0)
        return Weights(matrix, self.standardise, links.label, reach, links.threshold, links.warnings)


def by_place(links: Callable[..., Links], places: Places, _rows: Indices | None, progress: Progress) -> Links:
    """A rule is a `partial` of this or of `_by_row`, since a lambda cannot be sent to another process."""
    return links(places, progress=progress)


def _by_row(links: Callable[..., Links], places: Places, rows: Indices | None, _progress: Progress) -> Links:
    return links(places, rows)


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
