"""Moran eigenvectors as fields and surfaces."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputDefinition, QgsProcessingOutputNumber

from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from .. import record
from ..groups.eigenvectors import check_eigenvectors, eigenvector_options, eigenvector_parameters
from ..groups.report import summary_output
from ..groups.sample import for_every_row, input_parameter, read_sites
from ..groups.surfaces import read_grid, surface_parameters
from ..tool import Tool

if TYPE_CHECKING:
    import pandas as pd

    from spatial_hedonic_plugin.arrays import Points
    from spatial_hedonic_plugin.space.eigenvectors import Eigenvectors

    from ..run import Run


class MoranEigenvectors(Tool):
    title = tr("Moran eigenvectors")
    purpose = tr("Adds map patterns to a layer, as predictors for any model.")
    section = "prepare"
    keywords = tr("spatial filter,autocorrelation,ESF,basis")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            input_parameter(tr("Sites")),
            *eigenvector_parameters(),
            p.layer_output("OUTPUT", tr("Eigenvectors"), tr("Every input feature, with the fields ev_1, ev_2, …")),
            *surface_parameters(),
            summary_output(tr("The eigenvalues and the kernel's range, for scripts.")),
            *p.advanced(p.seed()),
        ]

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        yield QgsProcessingOutputNumber("COUNT", tr("Number of eigenvectors"))
        yield QgsProcessingOutputNumber("RANGE", tr("Kernel's range (metres)"))

    def check(self, run: Run) -> None:
        check_eigenvectors(run)

    def execute(self, run: Run) -> Mapping[str, Any]:
        from spatial_hedonic_plugin.arrays import is_located
        from spatial_hedonic_plugin.models.result import Legend
        from spatial_hedonic_plugin.space.eigenvectors import moran_eigenvectors

        from ..outputs.raster import Surface, write_surfaces
        from ..outputs.styles import Look

        layer = read_sites(run)
        used = is_located(layer.coordinates)
        sites = layer.coordinates[used]
        grid = read_grid(run, sites)
        basis = moran_eigenvectors(sites, progress=run.step(tr("Computing"), 0, 0.5), **eigenvector_options(run))
        run.warn(*basis.warnings)
        run.say(
            tr(
                "There are {count:,} eigenvectors, at a kernel range of {metres:,.0f} m.",
                count=len(basis),
                metres=basis.kernel_range,
            )
        )
        columns = _fields(basis, sites)
        legends = {
            name: Legend(tr("Eigenvector {number}", number=number), visible=number == 1)
            for number, name in enumerate(columns, start=1)
        }
        if grid is not None:
            surface = Surface(lambda points: _fields(basis, points), sites)
            write_surfaces(run, grid, [surface], legends, run.step(tr("Writing the surfaces"), 0.5, 0.8))
        run.step(tr("Writing the layers"), 0.8, 1)
        run.outputs.joined("OUTPUT", layer, for_every_row(columns, layer), Look(legends))
        run.outputs.json("SUMMARY", _summary(run, basis, layer.coordinates))
        return {"COUNT": len(basis), "RANGE": basis.kernel_range}


def _fields(basis: Eigenvectors, points: Points) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(basis.at(points), columns=[f"ev_{number + 1}" for number in range(len(basis))])


def _summary(run: Run, basis: Eigenvectors, points: Points) -> dict[str, Any]:
    from spatial_hedonic_plugin.data.reasons import location_reasons
    from spatial_hedonic_plugin.report.summary import run_summary

    return run_summary(
        location_reasons(points),
        record.settings(run),
        run.warnings,
        kernel_range=float(basis.kernel_range),
        exact=basis.exact,
        eigenvalues=basis.values,
    )
