"""MODEL_FILE: what every Fit tool can save, and the tools that apply a model read."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .. import parameters as p
from ..checks import unread
from ..paths import expanded

if TYPE_CHECKING:
    from spatial_hedonic_plugin.arrays import Points
    from spatial_hedonic_plugin.models.study import Study
    from spatial_hedonic_plugin.valuation.model import Model

    from ..layers.reader import Layer
    from ..run import Run

EXTENSION = "shmodel"
QUICK_BYTES = 2_000_000  # a larger model is left for the run to read, so that the dialog does not freeze


def model_parameter() -> p.Parameter:
    return p.file(
        "MODEL_FILE", tr("Model file"), tr("The output Model file of any Fit tool."), EXTENSION, optional=False
    )


def model_output() -> p.Parameter:
    return p.file_output(
        "MODEL_FILE",
        tr("Model file"),
        tr("Use it to value other properties. It holds the locations of the sales, and may reveal their prices."),
        EXTENSION,
    )


def level_parameter() -> p.Parameter:
    help = tr("The share of sale prices that should fall within the interval, from 50 to 99.")
    return p.number("LEVEL", tr("Level of the prediction interval (%)"), help, 90, decimals=1)


def read_level(run: Run) -> float:
    """LEVEL as a fraction, from 0.5 to 0.99."""
    from spatial_hedonic_plugin.valuation.model import LEVELS

    level = run.number("LEVEL")
    low, high = LEVELS
    if not low <= level / 100 <= high:
        raise InputError(
            tr(
                "LEVEL is in per cent, and must be from {low:g} to {high:g}, but is {level:g}.",
                low=100 * low,
                high=100 * high,
                level=level,
            )
        )
    return level / 100


def write_model(run: Run, study: Study, done: float) -> None:
    """Writes MODEL_FILE, if that was asked for. `done` is the share of the run that is finished."""
    if not run.outputs.wants("MODEL_FILE"):
        return
    from spatial_hedonic_plugin.parallel import run_cancellable
    from spatial_hedonic_plugin.valuation.model import Model
    from spatial_hedonic_plugin.valuation.modelfile import model_bytes

    run.step(tr("Writing the model file"), done, done)
    plane = run.read.plane.description
    content = run_cancellable(lambda: model_bytes(Model.of(study, plane=plane)), run.stop_if_cancelled)
    run.outputs.data("MODEL_FILE", content)


def checked_model(path: str | Path | None) -> Model:
    """The model to rehearse with: a stand-in, if its file is large."""
    from spatial_hedonic_plugin.valuation.modelfile import load_model

    with suppress(OSError, ValueError):  # loading says what is wrong
        if _path(path).stat().st_size > QUICK_BYTES:
            return unread()
    return load_model(_path(path))


def _path(text: str | Path | None) -> Path:
    if not text:
        raise InputError(tr("MODEL_FILE is empty. Choose a file that a Fit tool has saved."))
    return expanded(text)


def read_model(run: Run, path: str | Path | None) -> Model:
    """Call it before reading any layer: all are then measured on the plane of the first model read."""
    from spatial_hedonic_plugin.parallel import run_cancellable
    from spatial_hedonic_plugin.valuation.modelfile import load_model

    from ..layers.plane import Plane

    model = run_cancellable(partial(load_model, _path(path)), run.stop_if_cancelled)
    run.read.adopt(Plane.from_description(model.plane, run.context.transformContext()))
    return model


def model_points(run: Run, model: Model, layer: Layer) -> Points:
    """The places of `layer` on the plane of `model`, which need not be the run's."""
    from ..layers.plane import Plane

    crs = layer.source.sourceCrs()
    saved = Plane.from_description(model.plane, run.context.transformContext())
    plane = saved.with_output_crs(crs, layer.label, run.warn)
    return plane.checked_metres(layer.places, crs, layer.label, run.warn)
