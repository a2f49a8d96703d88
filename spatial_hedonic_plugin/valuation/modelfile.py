"""The model file: a zip of model.json and the arrays that it refers to. docs/model-file.md has the format."""

from __future__ import annotations

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import __version__
from ..errors import InputError
from .codec import Encoder, decode
from .model import Model

KIND = "spatial-hedonic-model"
FORMAT = 1
MOST_BYTES = 4 * 1024**3  # unpacked
MOST_JSON_BYTES = 256 * 1024**2
TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}
_DAMAGE = (ValueError, KeyError, TypeError, IndexError, AttributeError, ArithmeticError, RuntimeError, EOFError)


def save_model(model: Model, path: str | Path) -> None:
    """The same model always gives the same bytes."""
    encode = Encoder()
    content = encode(model)
    arrays = [np.asarray(array, dtype=TYPES[array.dtype.kind]) for array in encode.arrays]
    head = {"kind": KIND, "format": FORMAT, "written_by": __version__}
    head.update(arrays=[{"type": array.dtype.str, "shape": array.shape} for array in arrays], model=content)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(head, allow_nan=False), zipfile.ZIP_DEFLATED)
        for position, array in enumerate(arrays):
            archive.writestr(zipfile.ZipInfo(f"arrays/{position}"), array.tobytes(), zipfile.ZIP_DEFLATED, 1)


def load_model(path: str | Path) -> Model:
    """Nothing in the file is ever run. One that is damaged, foreign, too large or too new raises `InputError`."""
    name = Path(path).name
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}.")
    try:
        with zipfile.ZipFile(path) as archive:
            head = _head(archive, name)
            arrays = [_array(archive, position, about) for position, about in enumerate(head["arrays"])]
        model = decode(head["model"], arrays)
        _try_out(model)
    except (*_DAMAGE, OSError, zipfile.BadZipFile, zlib.error) as error:
        if isinstance(error, _Refusal):
            raise InputError(str(error)) from None
        raise InputError(f"{name} is damaged, or is not a model file of this plugin. Fit the model again.") from error
    return model


class _Refusal(InputError):
    """Of a file that is whole."""


def _head(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if size > MOST_BYTES or archive.getinfo("model.json").file_size > MOST_JSON_BYTES:
        raise _Refusal(f"{name} would unpack to {size / 1024**3:,.1f} GB, which is more than a model file may hold.")
    head = json.loads(archive.read("model.json"))
    if head["kind"] != KIND or head["format"] < 1:
        raise ValueError("another kind of file")
    if head["format"] > FORMAT:
        raise _Refusal(
            f"{name} was saved by a newer version of the plugin, in format {head['format']}. Update the plugin."
        )
    return head


def _array(archive: zipfile.ZipFile, position: int, about: dict[str, Any]) -> np.ndarray:
    if about["type"] not in TYPES.values():
        raise ValueError("an unknown type")
    return np.frombuffer(bytearray(archive.read(f"arrays/{position}")), about["type"]).reshape(about["shape"])


def _try_out(model: Model) -> None:
    """Parts that do not fit together show here, and not in the middle of a run."""
    if not model.main.places.size:
        raise ValueError("no places")
    for predictor in model.predictors:
        frame = pd.DataFrame(predictor.standard_property, index=[0])
        predictor.predict(frame, predictor.places[:1], 0.9, lambda _: None)
