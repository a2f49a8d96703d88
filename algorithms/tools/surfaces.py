"""Rasters from a saved model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import joined, quoted, tr

from .. import parameters as p
from ..checks import rehearse
from ..groups.model import checked_model, level_parameter, model_parameter, read_level, read_model
from ..groups.surfaces import grid_parameters, read_grid
from ..tool import Tool

if TYPE_CHECKING:
    from spatial_hedonic_plugin.arrays import Points
    from spatial_hedonic_plugin.valuation.bands import Bands

    from ..run import Run


class Surfaces(Tool):
    title = tr("Surfaces from a model")
    purpose = tr("Maps the value of a standard property, from a saved model.")
    section = "apply"
    keywords = tr("raster,map,standard property,land value,saved model")

    def parameters(self) -> Iterable[p.Parameter]:
        return [
            model_parameter(),
            p.text(
                "PROPERTY",
                tr("Standard property, such as age=10;use=commercial"),
                tr("A field that you do not name gets its median or most common value among the sales."),
            ),
            *p.mostly_advanced(grid_parameters(), "CELL_SIZE", "MASK"),
            *p.advanced(
                level_parameter(),
                p.crs(
                    "OUTPUT_CRS",
                    tr("CRS of the surfaces"),
                    tr("If empty, that of the sales that the model was fitted on."),
                ),
            ),
            p.raster_output(
                "SURFACES",
                tr("Surfaces"),
                tr("A GeoTIFF with the standard property's value and interval, and the model's own bands."),
                optional=False,
            ),
        ]

    def check(self, run: Run) -> None:
        from spatial_hedonic_plugin.valuation.bands import standard_property

        read_level(run)
        changes = _changes(run)
        rehearse(standard_property, checked_model(run.text("MODEL_FILE")), changes)

    def execute(self, run: Run) -> Mapping[str, Any]:
        import numpy as np

        from spatial_hedonic_plugin.space.spacing import distinct_places
        from spatial_hedonic_plugin.valuation.bands import bands_of, standard_property

        from ..outputs.raster import Surface, write_surfaces

        level = read_level(run)
        changes = _changes(run)
        run.step(tr("Reading the model"), 0, 0.1)
        model = read_model(run, run.text("MODEL_FILE"))
        standard = standard_property(model, changes)
        run.say(_described(standard))
        fits = bands_of(model, standard, level)
        _check_property(run, fits)
        places = distinct_places(np.vstack([predictor.places for predictor in model.predictors]))
        _choose_crs(run, places)
        grid = read_grid(run, places)
        if grid is None:
            raise InputError(tr("SURFACES is empty. Name a file that ends in .tif."))
        surfaces = [Surface(fit.at, fit.predictor.places) for fit in fits]
        legends = {name: legend for fit in fits for name, legend in fit.legends.items()}
        write_surfaces(run, grid, surfaces, legends, run.step(tr("Writing the surfaces"), 0.1, 1))
        return {}


def _changes(run: Run) -> dict[str, str]:
    changes: dict[str, str] = {}
    for pair in filter(str.strip, ";".join(run.fields("PROPERTY")).split(";")):
        name, _, value = map(str.strip, pair.partition("="))
        if not name or not value or name in changes:
            raise InputError(
                tr('PROPERTY must give each field once, as in "age=10;use=commercial", unlike "{pair}".', pair=pair)
            )
        changes[name] = value
    return changes


def _described(standard: Mapping[str, Any]) -> str:
    words = [
        f"{name} {quoted(value) if isinstance(value, str) else format(value, '.8g')}"
        for name, value in standard.items()
    ]
    if not words:
        return tr("The standard property has no attributes.")
    return tr("The standard property has {attributes}.", attributes=joined(words))


def _check_property(run: Run, fits: Sequence[Bands]) -> None:
    """A raster has no field for the reason why a value is missing or doubtful, so the log gives it."""
    from spatial_hedonic_plugin.data.reasons import Code, shown_reason

    for fit in fits:
        row = fit.values(fit.predictor.places[:1]).iloc[0].dropna()
        subject = (
            tr("In the fit for {group}, the standard property", group=fit.group)
            if fit.group
            else tr("The standard property")
        )
        if "left_out" in row:
            reason = shown_reason(row["left_out"])
            if fit.is_main:
                raise InputError(
                    tr("{subject} cannot be valued: {reason}. Change PROPERTY.", subject=subject, reason=reason)
                )
            run.warn(tr("{subject} has no value: {reason}.", subject=subject, reason=reason))
        # That caution is about the place tried, and not the property.
        parts = row["caution"].parts if "caution" in row else ()
        cautions = [caution for caution in parts if caution.code is not Code.FAR_FROM_SALES]
        if cautions:
            reasons = "; ".join(map(shown_reason, cautions))
            run.warn(tr("{subject} has a doubtful value: {reasons}.", subject=subject, reasons=reasons))


def _choose_crs(run: Run, places: Points) -> None:
    from spatial_hedonic_plugin.arrays import is_located

    crs = run.tool.parameterAsCrs(run.parameters, "OUTPUT_CRS", run.context)
    if isinstance(run.value("OUTPUT_CRS"), str) and not crs.isValid():
        raise InputError(
            tr('OUTPUT_CRS must be a CRS such as EPSG:4326, but is "{text}".', text=run.text("OUTPUT_CRS"))
        )
    run.read.write_in(crs, tr("the surfaces"))
    if not is_located(run.read.plane.to_output_crs(places)).all():
        raise InputError(tr("The model's sales have no place in OUTPUT_CRS. Choose another, or leave it empty."))
