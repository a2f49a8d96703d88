"""Global and local Moran's I of a field."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import rehearse, unread, unread_table
from ..groups.report import report_output, summary_output, write_report
from ..groups.sample import input_parameter
from ..groups.weights import BASIC_PARAMETERS, check_neighbours, read_neighbours, weights_parameters
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.models.moran import Moran

    from ..layers.reader import Layer
    from ..run import Run

# Each is, in lower case, a statistic of the result.
HEADLINES = {
    "MORAN_I": tr("Moran's I"),
    "MORAN_Z": tr("Its z score"),
    "P_VALUE": tr("Analytic p-value"),
    "PERMUTATION_P": tr("P-value by permutation"),
}


class MoransI(Tool):
    title = tr("Moran's I and clusters")
    purpose = tr("Tests whether neighbours have similar values, and maps the clusters.")
    section = "diagnose"
    keywords = tr("autocorrelation,LISA,hot spot,cluster,outlier,residual")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            input_parameter(tr("Sites")),
            p.field(
                "FIELD", tr("Field to test"), tr("Any number, such as a price or a residual."), "INPUT", optional=False
            ),
            *weights_parameters(*BASIC_PARAMETERS),
            p.flag(
                "FALSE_DISCOVERY",
                tr("Control the false discovery rate"),
                tr("Marks fewer clusters, allowing for the many tests that are made."),
                False,
            ),
            *p.advanced(
                p.integer(
                    "PERMUTATIONS", tr("Permutations"), tr("With 0, the analytic test decides the clusters."), 999
                ),
                p.number(
                    "SIGNIFICANCE", tr("Significance level"), tr("The highest p-value of a cluster."), 0.05, decimals=4
                ),
                p.seed(),
            ),
            p.layer_output("OUTPUT", tr("Clusters"), tr("Every input feature, with its local I and its cluster.")),
            report_output(tr("The tests, the scatterplot and the map.")),
            summary_output(),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        return [QgsProcessingOutputNumber(name, label) for name, label in HEADLINES.items()]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.models.moran import moran

        unread_table(run, "INPUT", [run.text("FIELD")])
        check_neighbours(run)
        rehearse(moran, unread(), unread(), unread(), **_options(run))

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.models.moran import moran
        from spatial_hedonic_plugin.report.moran import moran_reporter

        field = run.text("FIELD") or ""
        layer = run.read.points("INPUT", [field])
        result = moran(
            layer.frame[field],
            layer.coordinates,
            read_neighbours(run),
            **_options(run),
            progress=run.step(tr("Testing"), 0.05, 0.8),
        )
        run.warn(*result.warnings)
        run.step(tr("Writing the outputs"), 0.8, 1)
        _write_clusters(run, layer, result)
        write_report(run, result, moran_reporter(field))
        return {name: result.statistics.get(name.lower()) for name in HEADLINES}


def _options(run: Run) -> dict[str, Any]:
    return {
        "permutations": run.integer("PERMUTATIONS"),
        "seed": run.integer("SEED"),
        "significance": run.number("SIGNIFICANCE"),
        "false_discovery": run.flag("FALSE_DISCOVERY"),
    }


def _write_clusters(run: Run, layer: Layer, result: Moran) -> None:
    from spatial_hedonic_plugin.models.result import Legend
    from spatial_hedonic_plugin.report.moran import COLOURS, NAMES

    from ..outputs.categories import CategoryStyle, Mark
    from ..outputs.styles import Look

    legends = {
        "score": Legend(tr("Standard score")),
        "score_lag": Legend(tr("Neighbours' scores, weighted")),
        "local_i": Legend(tr("Local Moran's I")),
        "local_z": Legend(tr("Its z score")),
        "local_p": Legend(tr("P-value"), centre=None),
        "local_q": Legend(tr("P-value adjusted for false discoveries"), centre=None),
        "cluster": Legend(tr("Cluster")),
    }
    run.outputs.joined("OUTPUT", layer, result.columns, Look(legends))
    # The significant classes, such as "high-high", get the larger points.
    marks = {name: Mark(NAMES[name], colour, 2.2 if "-" in name else 1.4) for name, colour in COLOURS.items()}
    run.outputs.style("OUTPUT", CategoryStyle(run.outputs.field_name("OUTPUT", "cluster"), marks))
