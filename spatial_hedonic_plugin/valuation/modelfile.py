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
from .doubts import doubts_of
from .model import Model

KIND = "spatial-hedonic-model"
FORMAT = 2
MEGABYTE = 1024**2
# Limits on the unpacked size, so that a small file cannot fill the memory.
MAX_BYTES = 4096 * MEGABYTE
MAX_JSON_BYTES = 256 * MEGABYTE
ALWAYS_ALLOWED_BYTES = 16 * MEGABYTE
MAX_COMPRESSION_RATIO = 50  # for a file that unpacks to more than ALWAYS_ALLOWED_BYTES
MAX_EMPTY_SHAPE = 10**7  # the product of an empty array's other sides, which its bytes do not limit
MAX_DIMENSIONS = 4
TYPES = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "|b1"}  # the type in the file, by numpy's kind of type


class _Refusal(InputError):
    """A file is refused for a known cause, so the message must not say that it is damaged."""


def save_model(model: Model, path: str | Path) -> None:
    """Writes a model to a file. The same model always gives the same bytes.

    The file reveals something of the sales. If the prices are confidential, so is the file.

    Parameters
    ----------
    model : Model
        The model, from `Model.of`.
    path : str or pathlib.Path
        Where to write it. The usual ending is ".shmodel". An existing file is replaced.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> model = sh.Model.of(sh.fit_esf(sample, eigenvectors=10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "prices.shmodel"
    ...     sh.save_model(model, path)
    ...     path.exists()
    True
    """
    Path(path).write_bytes(model_bytes(model))


def model_bytes(model: Model) -> bytes:
    """The content of the model's file."""
    encode = Encoder()
    content = encode(model)
    arrays = [np.asarray(array, dtype=TYPES[array.dtype.kind]) for array in encode.arrays]
    header = {"kind": KIND, "format": FORMAT, "written_by": __version__}
    header.update(arrays=[{"type": array.dtype.str, "shape": array.shape} for array in arrays], model=content)
    text = json.dumps(header, allow_nan=False)
    size = len(text) + sum(array.nbytes for array in arrays)
    if size > MAX_BYTES or len(text) > MAX_JSON_BYTES:
        raise InputError(
            tr("The model takes {size:,.0f} MB, too much for a file. Use fewer fits or terms.", size=size / MEGABYTE)
        )
    # A file that compresses so well that `load_model` would refuse it is written without compression.
    for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo("model.json"), text, method)
            for position, array in enumerate(arrays):
                archive.writestr(zipfile.ZipInfo(f"arrays/{position}"), array.tobytes(), method, compresslevel=1)
        if size <= _max_unpacked_bytes(file.tell()):
            break
    return file.getvalue()


def load_model(path: str | Path) -> Model:
    """Reads a model from a file. The file holds only data, and nothing in it is ever run.

    Parameters
    ----------
    path : str or pathlib.Path
        A file from `save_model`, or a tool's MODEL_FILE.

    Returns
    -------
    Model
        The model, which predicts the same values as the one that was saved.

    Raises
    ------
    InputError
        If the file is missing, damaged, of another kind, too large, or from a later version that this one cannot read.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import spatial_hedonic_plugin as sh
    >>> city = sh.simulate_city(sales=200, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age"])
    >>> model = sh.Model.of(sh.fit_esf(sample, eigenvectors=10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder) / "prices.shmodel"
    ...     sh.save_model(model, path)
    ...     loaded = sh.load_model(path)
    >>> loaded.target, loaded.fields
    ('price', ['age'])
    """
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
    from_newer_version = False
    try:
        with zipfile.ZipFile(file) as archive:
            header = _read_header(archive, path)
            from_newer_version = _version_numbers(header["written_by"]) > _version_numbers(__version__)
            arrays = [
                _read_array(archive, position, description) for position, description in enumerate(header["arrays"])
            ]
        model = decode(header["model"], arrays)
        with np.errstate(all="ignore"):
            _check_consistency(model)
    except _Refusal as error:
        raise InputError(str(error)) from None
    except MemoryError:
        raise InputError(tr("There is not enough memory to load {file}, or it is damaged.", file=path.name)) from None
    except Exception as error:  # zipfile, json, numpy and BLAS each have errors of their own
        if from_newer_version:
            raise InputError(_too_new_message(path)) from error
        raise InputError(
            tr("{file} is damaged, or is not a model file of this plugin. Fit the model again.", file=path.name)
        ) from error
    return model


def _max_unpacked_bytes(file_bytes: int) -> int:
    return min(MAX_BYTES, max(ALWAYS_ALLOWED_BYTES, MAX_COMPRESSION_RATIO * file_bytes))


def _version_numbers(version: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d{1,9}", version)[:3]]


def _too_new_message(path: Path) -> str:
    return tr("{file} was saved by a newer version of the plugin. Update the plugin.", file=path.name)


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    json_size = archive.getinfo("model.json").file_size
    size = sum(member.file_size for member in archive.infolist())
    if size > _max_unpacked_bytes(path.stat().st_size) or json_size > MAX_JSON_BYTES:
        raise _Refusal(
            tr(
                "{file} would unpack to {size:,.0f} MB, which is more than a model file of its size may hold. Fit the "
                "model again.",
                file=path.name,
                size=size / MEGABYTE,
            )
        )
    header = json.loads(_read_member(archive, "model.json", json_size))
    if header["kind"] != KIND or header["format"] < 1:
        raise ValueError("another kind of file")
    if header["format"] > FORMAT:
        raise _Refusal(_too_new_message(path))
    return header


def _read_member(archive: zipfile.ZipFile, name: str, size: int) -> bytes:
    """Never unpacks much more than `size`, whatever the member really holds. zipfile checks its CRC."""
    info = archive.getinfo(name)
    if info.file_size != size or info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("not the member that was announced")
    with archive.open(info) as member:
        return member.read(size)


def _read_array(archive: zipfile.ZipFile, position: int, description: dict[str, Any]) -> np.ndarray:
    dtype = description["type"]
    shape = description["shape"]
    valid_shape = len(shape) <= MAX_DIMENSIONS and all(type(side) is int and side >= 0 for side in shape)
    if dtype not in TYPES.values() or not valid_shape:
        raise ValueError("an unknown type or shape")
    if 0 in shape and math.prod(side or 1 for side in shape) > MAX_EMPTY_SHAPE:
        raise ValueError("an empty array of a huge shape")
    content = _read_member(archive, f"arrays/{position}", math.prod(shape) * np.dtype(dtype).itemsize)
    return np.frombuffer(bytearray(content), dtype).reshape(shape)


def _check_consistency(model: Model) -> None:
    """Predicts one row and one cell, and reads the doubts, so that damaged parts fail now, and not during a run."""
    texts = [model.tool, model.target, model.estimator, *model.fields]
    tables = [model.sample_options, model.options, model.plane]
    if not (all(isinstance(text, str) for text in texts) and all(isinstance(table, Mapping) for table in tables)):
        raise ValueError("a setting of the wrong type")
    standard = standard_property(model)
    legends = list(model.legends.values())
    for bands in bands_of(model, standard):
        legends += [bands.legends[name] for name in bands.at(bands.predictor.places[:1])]
    row = {**standard, **({model.split_by: model.main.split} if model.split_by else {})}
    model.predict(pd.DataFrame(row, index=[0]), model.main.places[:1])
    for predictor in model.predictors:
        list(doubts_of(predictor))
    if not all(map(_is_legend, legends)):
        raise ValueError("a legend of the wrong type")


def _is_legend(legend: Legend) -> bool:
    has_texts = isinstance(legend.label, str) and isinstance(legend.scale or "", str)
    return has_texts and (legend.centre is None or math.isfinite(legend.centre))
