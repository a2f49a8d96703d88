"""The model file: a zip of model.json and the arrays that it refers to. docs/model-file.md has the format."""

from __future__ import annotations

import io
import json
import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from .. import __version__
from ..errors import InputError
from ..language import tr
from ..models.result import Legend
from .bands import bands_of, standard_property
from .codec import Encoder, decode
from .model import Model

KIND = "spatial-hedonic-model"
FORMAT = 1
MAX_BYTES = 4 * 1024**3  # unpacked
MAX_JSON_BYTES = 256 * 1024**2
SMALL_BYTES = 16 * 1024**2  # a file may always unpack to this
MAX_RATIO = 50  # or else to this many times its own size
LONGEST_SIDE = 10**7  # of an empty array, whose bytes do not bound its shape
TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}


class _Refusal(InputError):
    """With a cause other than damage."""


def save_model(model: Model, path: str | Path) -> None:
    """The same model always gives the same bytes."""
    Path(path).write_bytes(model_bytes(model))


def model_bytes(model: Model) -> bytes:
    """The content of the model's file."""
    encode = Encoder()
    content = encode(model)
    arrays = [np.asarray(array, dtype=TYPES[array.dtype.kind]) for array in encode.arrays]
    head = {"kind": KIND, "format": FORMAT, "written_by": __version__}
    head.update(arrays=[{"type": array.dtype.str, "shape": array.shape} for array in arrays], model=content)
    text = json.dumps(head, allow_nan=False)
    size = len(text) + sum(array.nbytes for array in arrays)
    if size > MAX_BYTES or len(text) > MAX_JSON_BYTES:
        raise InputError(
            tr("The model takes {size:,.0f} MB, too much for a file. Use fewer fits or terms.", size=size / 1024**2)
        )
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):  # the second, if the first could not be loaded
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo("model.json"), text, method)
            for position, array in enumerate(arrays):
                archive.writestr(zipfile.ZipInfo(f"arrays/{position}"), array.tobytes(), method, 1)
        if size <= _allowance(file.tell()):
            break
    return file.getvalue()


def load_model(path: str | Path) -> Model:
    """Nothing in the file is ever run. One that is damaged, foreign, too large or too new raises `InputError`."""
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(tr("There is no model file at {path}.", path=path))
        with path.open("rb") as file:
            return _load(file, path)
    except OSError as error:
        raise InputError(
            tr("The model file {path} cannot be read: {cause}.", path=path, cause=error.strerror)
        ) from error


def _load(file: BinaryIO, path: Path) -> Model:
    newer = False
    try:
        with zipfile.ZipFile(file) as archive:
            head = _head(archive, path)
            newer = _release(head["written_by"]) > _release(__version__)
            arrays = [_array(archive, position, about) for position, about in enumerate(head["arrays"])]
        model = decode(head["model"], arrays)
        with np.errstate(all="ignore"):
            _try_out(model)
    except _Refusal as error:
        raise InputError(str(error)) from None
    except MemoryError:
        raise InputError(tr("There is not enough memory to load {file}, or it is damaged.", file=path.name)) from None
    except Exception as error:  # zipfile, json, numpy and BLAS each have errors of their own
        if newer:
            raise InputError(_too_new(path)) from error
        raise InputError(
            tr("{file} is damaged, or is not a model file of this plugin. Fit the model again.", file=path.name)
        ) from error
    return model


def _allowance(file_bytes: int) -> int:
    return min(MAX_BYTES, max(SMALL_BYTES, MAX_RATIO * file_bytes))


def _release(version: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", version)[:3]]


def _too_new(path: Path) -> str:
    return tr("{file} was saved by a newer version of the plugin. Update the plugin.", file=path.name)


def _head(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    own, size = archive.getinfo("model.json").file_size, sum(member.file_size for member in archive.infolist())
    if size > _allowance(path.stat().st_size) or own > MAX_JSON_BYTES:
        raise _Refusal(
            tr(
                "{file} would unpack to {size:,.0f} MB, which is more than a model file of its size may hold. Fit the "
                "model again.",
                file=path.name,
                size=size / 1024**2,
            )
        )
    head = json.loads(_member(archive, "model.json", own))
    if head["kind"] != KIND or head["format"] < 1:
        raise ValueError("another kind of file")
    if head["format"] > FORMAT:
        raise _Refusal(_too_new(path))
    return head


def _member(archive: zipfile.ZipFile, name: str, size: int) -> bytes:
    """Never unpacks much more than `size`, whatever the member really holds. zipfile checks its CRC."""
    about = archive.getinfo(name)
    if about.file_size != size or about.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("not the member that was announced")
    with archive.open(about) as member:
        return member.read(size)


def _array(archive: zipfile.ZipFile, position: int, about: dict[str, Any]) -> np.ndarray:
    kind, shape = about["type"], about["shape"]
    if kind not in TYPES.values() or len(shape) > 4 or not all(type(side) is int and side >= 0 for side in shape):
        raise ValueError("an unknown type or shape")
    if 0 in shape and math.prod(side or 1 for side in shape) > LONGEST_SIDE:
        raise ValueError("an empty array of a huge shape")
    content = _member(archive, f"arrays/{position}", math.prod(shape) * np.dtype(kind).itemsize)
    return np.frombuffer(bytearray(content), kind).reshape(shape)


def _try_out(model: Model) -> None:
    """Parts that do not fit together show here, and not in the middle of a run."""
    texts = [model.tool, model.target, model.estimator, *model.fields]
    tables = [model.sample_options, model.options, model.plane]
    if not (all(isinstance(text, str) for text in texts) and all(isinstance(table, Mapping) for table in tables)):
        raise ValueError("a setting of the wrong type")
    standard, legends = standard_property(model), list(model.legends.values())
    for bands in bands_of(model, standard):
        legends += [bands.legends[name] for name in bands.at(bands.predictor.places[:1])]
    row = {**standard, **({model.split_by: model.main.split} if model.split_by else {})}
    model.predict(pd.DataFrame(row, index=[0]), model.main.places[:1])
    if not all(map(_is_legend, legends)):
        raise ValueError("a legend of the wrong type")


def _is_legend(legend: Legend) -> bool:
    texts = isinstance(legend.label, str) and isinstance(legend.scale or "", str)
    return texts and (legend.centre is None or math.isfinite(legend.centre))
