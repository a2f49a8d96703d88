"""Neighbours whose Voronoi cells share a side. Rows on one spot share a cell."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from ..arrays import Indices, Points
from ..parallel import run_cancellable
from ..progress import Progress
from .labels import RuleLabel
from .places import TIE, Places, linked, membership
from .proximity import Links, nearest_places

LABEL = RuleLabel("voronoi")
_THIN = 10 * TIE  # metres: a side this short is a corner, and a triangle this low is a line


def voronoi_links(places: Places, progress: Progress) -> Links:
    return run_cancellable(lambda: _links(places), lambda: progress(0.0))


def _links(places: Places) -> Links:
    count = len(places)
    first, second, cell = _sides(places.points - places.points.mean(axis=0))
    sides, cells = linked(first, second, (count, count)), membership(cell, count)
    links = sparse.csr_matrix(cells @ (sides + sides.T + sparse.identity(count)) @ cells.T)

    def reach(points: Points) -> sparse.csr_matrix:
        return places.to_rows((nearest_places(places, points, 1) @ links).sign())

    return Links(places.between_rows(links, LABEL), LABEL, reach)


def _sides(points: Points) -> tuple[Indices, Indices, Indices]:
    """Each pair of adjoining cells once, and the cell of each point."""
    cell = np.arange(len(points))
    along, across = (points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]).T
    if np.ptp(across) <= _THIN:
        order = np.argsort(along)
        return order[:-1], order[1:], cell
    mesh = Delaunay(points)
    cell[mesh.coplanar[:, 0]] = mesh.coplanar[:, 2]  # too near another to be told apart
    corner = mesh.simplices
    start, end = np.roll(corner, 1, axis=1), np.roll(corner, 2, axis=1)
    one, other = points[start] - points[corner], points[end] - points[corner]
    length = np.linalg.norm(one - other, axis=2)
    area = np.abs(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])
    # A side runs between the centres of two circumcircles. Each triangle gives the part on its side of the link.
    part = length / 2 * (one * other).sum(axis=2) / np.maximum(area, 1e-100)
    longest = length.max(axis=1, keepdims=True)
    flat = (area <= _THIN * longest) & (length.min(axis=1, keepdims=True) > 100 * _THIN)
    part = np.where(flat, np.where(length == longest, -1e200, 1e150), part)
    part[mesh.neighbors < 0] += 1e150  # on the hull, a side has no end
    pairs = (np.minimum(start, end).ravel(), np.maximum(start, end).ravel())
    sides = sparse.csr_matrix((part.ravel(), pairs), shape=(len(points), len(points))).tocoo()
    return sides.row[sides.data > _THIN], sides.col[sides.data > _THIN], cell
