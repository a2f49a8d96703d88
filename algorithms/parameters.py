"""Declares parameters. Each takes a name, a label and a sentence of help, in that order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)

from spatial_hedonic_plugin.language import tr

from .compat import ADVANCED, OPTIONAL, SourceType

Parameter = QgsProcessingParameterDefinition
Kind = Any  # one of the five below

POINTS = SourceType.TypeVectorPoint
LINES = SourceType.TypeVectorLine
POLYGONS = SourceType.TypeVectorPolygon
ANY_GEOMETRY = SourceType.TypeVectorAnyGeometry
TABLE = SourceType.TypeVector


def advanced(*parameters: Parameter) -> list[Parameter]:
    """`parameters`, moved under Advanced."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | ADVANCED)
    return list(parameters)


def optional(parameter: Parameter) -> Parameter:
    parameter.setFlags(parameter.flags() | OPTIONAL)
    return parameter


def is_destination(parameter: Parameter) -> bool:
    return parameter.isDestination()


def layer(name: str, label: str, help: str, kinds: Sequence[Kind], *, optional: bool = False) -> Parameter:
    return _with(help, QgsProcessingParameterFeatureSource(name, label, list(kinds), optional=optional))


def field(name: str, label: str, help: str, parent: str, *, optional: bool = True) -> Parameter:
    """One field of any type, since many files store numbers as text."""
    return _with(help, QgsProcessingParameterField(name, label, None, parent, optional=optional))


def fields(name: str, label: str, help: str, parent: str) -> Parameter:
    return _with(help, QgsProcessingParameterField(name, label, None, parent, allowMultiple=True, optional=True))


def flag(name: str, label: str, help: str, default: bool) -> Parameter:
    return _with(help, QgsProcessingParameterBoolean(name, label, default))


def choice(name: str, label: str, help: str, options: Sequence[str]) -> Parameter:
    """One of `options`, by default the first. Users' models store the position: append, never reorder."""
    return _with(help, QgsProcessingParameterEnum(name, label, list(options), defaultValue=0))


def number(name: str, label: str, help: str, default: float | None = None, *, minimum: float = 0.0) -> Parameter:
    """A real number, which may stay empty if it has no default."""
    kind = QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, minimum)
    parameter.setMetadata({"widget_wrapper": {"decimals": 4 if default and default < 1 else 2}})
    return _with(help, parameter)


def integer(name: str, label: str, help: str, default: int, *, minimum: int = 0) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    return _with(help, QgsProcessingParameterNumber(name, label, kind, default, False, minimum))


def text(name: str, label: str, help: str) -> Parameter:
    return _with(help, QgsProcessingParameterString(name, label, optional=True))


def extent(name: str, label: str, help: str) -> Parameter:
    return _with(help, QgsProcessingParameterExtent(name, label, optional=True))


def file(name: str, label: str, help: str, extensions: str) -> Parameter:
    """An optional file to read. `extensions` are separated by spaces."""
    patterns = " ".join(f"*.{extension}" for extension in extensions.split())
    return _with(help, QgsProcessingParameterFile(name, label, optional=True, fileFilter=f"{label} ({patterns})"))


def seed() -> Parameter:
    return integer("SEED", tr("Random seed"), tr("The same seed and input give the same result."), 0)


def layer_output(
    name: str, label: str, help: str, kind: Kind = ANY_GEOMETRY, *, optional: bool = False, ticked: bool = False
) -> Parameter:
    """A layer or a table. The dialog skips an optional one unless it is `ticked`."""
    sink = QgsProcessingParameterFeatureSink(name, label, kind, None, optional, ticked or not optional)
    return _with(help, sink)


def raster_output(name: str, label: str, help: str) -> Parameter:
    return _with(help, QgsProcessingParameterRasterDestination(name, label, None, True, False))


def file_output(name: str, label: str, help: str, extension: str, *, ticked: bool = False) -> Parameter:
    """Of several extensions, separated by spaces, the first is the default."""
    kinds = ";;".join(tr("{} files").format(kind.upper()) + f" (*.{kind})" for kind in extension.split())
    return _with(help, QgsProcessingParameterFileDestination(name, label, kinds, None, True, ticked))


def _with(help: str, parameter: Parameter) -> Parameter:
    parameter.setHelp(help)
    return parameter
