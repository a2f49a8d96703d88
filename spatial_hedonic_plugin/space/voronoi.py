"""Voronoi (Thiessen) contiguity: neighbours are rows in the same cell, or in cells that share a side."""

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
_MIN_AREA = 1e-100  # avoids a division by 0
# Finite stand-ins for infinite lengths, so that they can be added. _NO_SIDE outweighs _ENDLESS.
_ENDLESS = 1e150
_NO_SIDE = -1e200


def voronoi_links(places: Places, progress: Progress) -> Links:
    return run_cancellable(lambda: _links(places), lambda: progress(0.0))


def _links(places: Places) -> Links:
    count = len(places)
    first, second, cell = _adjacent_cells(places.points - places.points.mean(axis=0))
    sides = linked(first, second, (count, count))
    in_cell = membership(cell, count)
    links = sparse.csr_matrix(in_cell @ (sides + sides.T + sparse.identity(count)) @ in_cell.T)

    def towards(points: Points) -> sparse.csr_matrix:
        """A new point has the neighbours of the cell in which it lies."""
        return places.to_rows((nearest_places(places, points, 1) @ links).sign())

    return Links(places.between_rows(links, LABEL), LABEL, towards)


def _adjacent_cells(points: Points) -> tuple[Indices, Indices, Indices]:
    """The two cells of each adjacent pair, and the cell of each point. The points must be centred."""
    cell = np.arange(len(points))
    principal_axes = np.linalg.eigh(points.T @ points)[1][:, ::-1]
    along, across = (points @ principal_axes).T
    if np.ptp(across) <= _THIN:  # points on one line have no triangulation, and form a chain
        order = np.argsort(along)
        return order[:-1], order[1:], cell
    triangulation = Delaunay(points)
    # Qhull leaves out a point that is too near another. It gets the cell of that other.
    cell[triangulation.coplanar[:, 0]] = triangulation.coplanar[:, 2]
    sides = _side_lengths(points, triangulation)
    real = sides.data > _THIN
    return sides.row[real], sides.col[real], cell


def _side_lengths(points: Points, triangulation: Delaunay) -> sparse.coo_matrix:
    """For each Delaunay edge, the length of the Voronoi side between its two ends, as an upper triangular matrix.

    That side joins the circumcentres of the two triangles at the edge. A circumcentre lies (l / 2) cot θ from the edge,
    where l is the edge's length and θ the opposite angle. So the side's length is the sum of two such terms.
    """
    # Arrays are (triangles, 3): an entry for each corner, and for the edge from `start` to `end` opposite it.
    corner = triangulation.simplices
    start = np.roll(corner, 1, axis=1)
    end = np.roll(corner, 2, axis=1)
    a = points[start] - points[corner]  # (triangles, 3, 2)
    b = points[end] - points[corner]
    length = np.linalg.norm(a - b, axis=2)
    twice_area = np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])  # |a × b|
    term = length / 2 * (a * b).sum(axis=2) / np.maximum(twice_area, _MIN_AREA)  # cot θ = a·b / |a × b|

    # A flat triangle is three points in a row. The outer two are not neighbours, and the middle one adjoins both.
    # A triangle that is low only because two of its corners nearly coincide does not count as flat.
    longest = length.max(axis=1, keepdims=True)
    corners_apart = length.min(axis=1, keepdims=True) > 100 * _THIN
    flat = (twice_area <= _THIN * longest) & corners_apart
    term = np.where(flat, np.where(length == longest, _NO_SIDE, _ENDLESS), term)
    term[triangulation.neighbors < 0] += _ENDLESS  # on the convex hull, a side has no end

    pairs = (np.minimum(start, end).ravel(), np.maximum(start, end).ravel())
    return sparse.csr_matrix((term.ravel(), pairs), shape=(len(points), len(points))).tocoo()  # adds a pair's terms
