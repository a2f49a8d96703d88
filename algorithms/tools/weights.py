"""Neighbours as a GeoDa file and a layer of links."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record
from ..checks import unread_table
from ..groups.report import summary_output
from ..groups.sample import for_every_row, input_parameter
from ..groups.weights import BASIC_PARAMETERS, check_neighbours, read_neighbours, weights_parameters
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.arrays import Indices, Points, Vector
    from spatial_hedonic_plugin.space.weights import Weights

    from ..layers.reader import Layer
    from ..run import Run

MAX_DRAWN = 2_000_000  # links in the layer LINKS
# Each headline, and the statistic behind it.
HEADLINES = {
    "NEIGHBOURS_MEAN": ("neighbours_mean", tr("Mean number of neighbours")),
    "NEIGHBOURS_MIN": ("neighbours_min", tr("Fewest neighbours")),
    "NEIGHBOURS_MAX": ("neighbours_max", tr("Most neighbours")),
    "ISLANDS": ("islands", tr("Features with no neighbour")),
    "COMPONENTS": ("components", tr("Separate groups of linked features")),
    "THRESHOLD_USED": ("threshold", tr("Threshold used (metres)")),
}


class SpatialWeights(Tool):
    title = tr("Spatial weights")
    purpose = tr("Finds and draws each feature's neighbours, and saves them for other tools.")
    section = "prepare"
    keywords = tr("neighbours,neighbors,contiguity,GeoDa,gal,gwt,matrix")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            input_parameter(tr("Sites")),
            *weights_parameters(*BASIC_PARAMETERS, "ID_FIELD", file="INPUT_WEIGHTS"),
            p.file_output(
                "WEIGHTS",
                tr("Weights"),
                tr("For GeoDa, R and the other tools. A .gwt file holds any weights, and a .gal file equal ones."),
                "gwt gal",
                ticked=True,
            ),
            p.layer_output(
                "LINKS",
                tr("Links"),
                tr("A line to each neighbour of each feature."),
                p.LINES,
                optional=True,
                ticked=True,
            ),
            p.layer_output(
                "OUTPUT",
                tr("Neighbour counts"),
                tr("Every input feature, with its number of neighbours and its group of linked features."),
                optional=True,
                ticked=True,
            ),
            summary_output(tr("Counts, islands and components, for scripts.")),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, (_, label) in HEADLINES.items()]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.space.geoda import file_kind

        if run.outputs.wants("WEIGHTS"):
            file_kind(Path(run.outputs.destinations["WEIGHTS"].uri))
        unread_table(run, "INPUT", [run.text("ID_FIELD")])
        check_neighbours(run, file="INPUT_WEIGHTS")

    def execute(self, run: Run) -> Mapping[str, Any]:
        import numpy as np

        from spatial_hedonic_plugin.arrays import is_located
        from spatial_hedonic_plugin.data.reasons import location_reasons
        from spatial_hedonic_plugin.report.moran import weights_summary

        layer = run.read.points("INPUT", [run.text("ID_FIELD")])
        ids = _ids(run, layer)
        rows = np.flatnonzero(is_located(layer.coordinates))
        neighbours = read_neighbours(run, file="INPUT_WEIGHTS")
        weights = neighbours.weights(layer.coordinates[rows], rows, progress=run.step(tr("Finding neighbours"), 0, 0.4))
        run.warn(*weights.warnings)
        if run.outputs.wants("LINKS"):
            _write_links(run, weights, ids[rows], layer.coordinates[rows])
        if run.outputs.wants("WEIGHTS"):
            _write_file(run, weights, ids, rows)
        _write_counts(run, weights, layer)
        reasons = location_reasons(layer.coordinates)
        run.outputs.json("SUMMARY", weights_summary(weights, reasons, record.settings(run), run.warnings))
        run.say(_described(weights))
        return {name: weights.statistics.get(key) for name, (key, _) in HEADLINES.items()}


def _described(weights: Weights) -> str:
    return tr(
        "Neighbours ({rule}): {neighbours_mean:,.1f} on average, from {neighbours_min:,} to {neighbours_max:,}. "
        "Islands: {islands:,}. Components: {components:,}."
    ).format(rule=weights.rule.translated, **weights.statistics)


def _ids(run: Run, layer: Layer) -> Vector:
    """The values of ID_FIELD, or else the row numbers from 1."""
    from spatial_hedonic_plugin.space.ids import Ids

    field = run.text("ID_FIELD")
    if not field:
        return layer.frame.index.to_numpy() + 1
    if run.outputs.wants("WEIGHTS"):
        Ids(layer.frame[field]).writable()
    return layer.frame[field].to_numpy()


def _write_file(run: Run, weights: Weights, ids: Vector, rows: Indices) -> None:
    from spatial_hedonic_plugin.space.geoda import write_weights
    from spatial_hedonic_plugin.space.places import membership

    if not run.given("ID_FIELD"):
        run.warn(tr("Without ID_FIELD, the weights file numbers the rows. It fits only this layer, in this order."))
    # S' W S has a row for every feature. One with no location is in the file too, as an island.
    selection = membership(rows, len(ids))  # S: (located features, all features)
    matrix = (selection.T @ weights.matrix @ selection).tocsr().sorted_indices()
    with run.outputs.file("WEIGHTS") as path:
        write_weights(path, matrix, ids, run.text("ID_FIELD"), run.step(tr("Writing the weights"), 0.8, 0.9))


def _write_links(run: Run, weights: Weights, ids: Vector, points: Points) -> None:
    import numpy as np
    import pandas as pd

    from ..outputs.categories import CategoryStyle, Mark
    from ..outputs.legends import labelled, sequential
    from ..outputs.panel import Level
    from ..outputs.styles import Look

    if weights.matrix.nnz > MAX_DRAWN:
        raise InputError(
            tr(
                "There are {count:,} links, and the LINKS layer may have {most:,}. Skip that output.",
                count=weights.matrix.nnz,
                most=MAX_DRAWN,
            )
        )
    run.step(tr("Writing the links"), 0.4, 0.8)
    links = weights.matrix.tocoo()
    start = points[links.row]
    end = points[links.col]
    reverse_weight = np.asarray(weights.matrix[links.col, links.row]).ravel()
    columns = {
        "origin": ids[links.row],
        "neighbour": ids[links.col],
        "weight": links.data,
        "distance": np.hypot(*(end - start).T),
        "kind": np.where(reverse_weight > 0, "mutual", "one-way"),
    }
    legends = {
        **labelled({"origin": tr("Origin"), "neighbour": tr("Neighbour"), "kind": tr("Kind of link")}),
        **sequential({"weight": tr("Weight"), "distance": tr("Distance (metres)")}),
    }
    lines = list(np.stack([start, end], axis=1))
    run.outputs.lines("LINKS", pd.DataFrame(columns), lines, Look(legends, level=Level.LINKS))
    marks = {"mutual": Mark(tr("Mutual"), "#555555", 0.2), "one-way": Mark(tr("One-way"), "#e69f00", 0.2)}
    run.outputs.style("LINKS", CategoryStyle("kind", marks))


def _write_counts(run: Run, weights: Weights, layer: Layer) -> None:
    import pandas as pd

    from spatial_hedonic_plugin.models.result import Legend

    from ..outputs.styles import Look

    columns = pd.DataFrame({"neighbours": weights.counts, "component": weights.components}, dtype="Int64")
    legends = {
        "neighbours": Legend(tr("Number of neighbours"), centre=None, visible=True),
        "component": Legend(tr("Group of linked features"), centre=None),
    }
    run.outputs.joined("OUTPUT", layer, for_every_row(columns, layer), Look(legends))
