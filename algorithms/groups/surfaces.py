"""The parameters of tools that write rasters."""

from __future__ import annotations

from typing import TYPE_CHECKING

from spatial_hedonic_plugin.language import tr

from .. import parameters as p

if TYPE_CHECKING:
    from spatial_hedonic_plugin.arrays import Points

    from ..outputs.grid import Grid
    from ..run import Run


def grid_parameters() -> list[p.Parameter]:
    return [
        p.number(
            "CELL_SIZE",
            tr("Surfaces: cell size (metres)"),
            tr("In metres whatever the CRS. If empty, it is chosen to suit the area."),
        ),
        p.extent("EXTENT", tr("Surfaces: extent"), tr("If empty, the area around the observations.")),
        p.layer(
            "MASK",
            tr("Surfaces: only within"),
            tr("Polygons, such as the land or the city. Cells outside them have no data."),
            [p.POLYGONS],
            optional=True,
        ),
        p.number(
            "MAX_DISTANCE",
            tr("Surfaces: farthest from an observation (metres)"),
            tr("Cells farther away have no data. If empty, it is chosen from the gaps between observations."),
        ),
    ]


def surface_parameters() -> list[p.Parameter]:
    return [
        *p.advanced(*grid_parameters()),
        p.raster_output(
            "SURFACES",
            tr("Surfaces"),
            tr("A GeoTIFF in the input's CRS, with a named band for each field that depends on the place alone."),
        ),
    ]


def read_grid(run: Run, observed: Points) -> Grid | None:
    """The grid of SURFACES, if that was asked for. Call it before the fit, since it may refuse."""
    if not run.outputs.wants("SURFACES"):
        return None
    from ..outputs.grid import plan_grid

    grid = plan_grid(run, observed)
    run.say(
        tr(
            "SURFACES has {columns:,} by {rows:,} cells of {size:,g} m, with values up to {reach:,g} m from an "
            "observation.",
            columns=grid.columns,
            rows=grid.rows,
            size=grid.cell_size,
            reach=grid.max_distance,
        )
    )
    return grid
