"""MODEL_FILE: what every Fit tool can save, and the tools that apply a model read."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterFile

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..paths import expanded

if TYPE_CHECKING:
    from spatial_hedonic_plugin.arrays import Points
    from spatial_hedonic_plugin.models.study import Study
    from spatial_hedonic_plugin.valuation.model import Model

    from ..layers.reader import Layer
    from ..run import Run

EXTENSION = "shmodel"


def model_parameter() -> p.Parameter:
    label = tr("Model file")
    parameter = QgsProcessingParameterFile("MODEL_FILE", label, fileFilter=f"{label} (*.{EXTENSION});;* (*)")
    parameter.setHelp(tr("The output Model file of any Fit tool."))
    return parameter


def model_output() -> p.Parameter:
    return p.file_output(
        "MODEL_FILE",
        tr("Model file"),
        tr("To value other properties with. It holds the sales' places, and may reveal their prices."),
        EXTENSION,
    )


def level_parameter() -> p.Parameter:
    help = tr("The share of sale prices that should fall within the interval, from 50 to 99.")
    return p.number("LEVEL", tr("Level of the prediction interval (%)"), help, 90)


def read_level(run: Run) -> float:
    """As a fraction."""
    from spatial_hedonic_plugin.valuation.model import LEVELS

    level, (low, high) = run.number("LEVEL"), LEVELS
    if not low <= level / 100 <= high:
        raise InputError(f"LEVEL is in per cent, and must be from {100 * low:g} to {100 * high:g}, but is {level:g}.")
    return level / 100


def write_model(run: Run, study: Study, done: float) -> None:
    """`done` is the share of the run that lies behind."""
    if not run.outputs.wants("MODEL_FILE"):
        return
    from spatial_hedonic_plugin.parallel import awaited
    from spatial_hedonic_plugin.valuation.model import Model
    from spatial_hedonic_plugin.valuation.modelfile import packed

    run.step(tr("Writing the model file"), done, done)
    plane = run.read.plane.description
    content = awaited(lambda: packed(Model.of(study, plane=plane)), run.stop_if_cancelled)
    with run.outputs.file("MODEL_FILE") as path:
        path.write_bytes(content)


def read_model(run: Run, path: str | Path | None) -> Model:
    """Call it before reading any layer: all are then measured on the plane of the first model read."""
    from spatial_hedonic_plugin.parallel import awaited
    from spatial_hedonic_plugin.valuation.modelfile import load_model

    from ..layers.plane import Plane

    if not path:
        raise InputError("MODEL_FILE is empty. Choose a file that a Fit tool has saved.")
    model = awaited(partial(load_model, expanded(path)), run.stop_if_cancelled)
    run.read.adopt(Plane.described(model.plane, run.context.transformContext()))
    return model


def model_points(run: Run, model: Model, layer: Layer) -> Points:
    """The places of `layer` on the plane of `model`, which need not be the run's."""
    from ..layers.plane import Plane

    crs, saved = layer.source.sourceCrs(), Plane.described(model.plane, run.context.transformContext())
    return saved.serving(crs, layer.called, run.warn).admit(layer.places, crs, layer.called, run.warn)
