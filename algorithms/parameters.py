"""Declares parameters. Each takes a name, a label and a sentence of help, in that order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)

from spatial_hedonic_plugin.language import tr

from .compat import ADVANCED, CUSTOM_WIDGETS, OPTIONAL, SourceType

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


def mostly_advanced(parameters: Sequence[Parameter], *basic: str) -> list[Parameter]:
    """`parameters`, of which only those named in `basic` stay outside Advanced."""
    advanced(*(parameter for parameter in parameters if parameter.name() not in basic))
    return list(parameters)


def optional(parameter: Parameter) -> Parameter:
    parameter.setFlags(parameter.flags() | OPTIONAL)
    return parameter


def required(parameter: Parameter) -> Parameter:
    parameter.setFlags(parameter.flags() & ~OPTIONAL)
    return parameter


def position(parameter: Parameter) -> int:
    """For sorting: the inputs, the outputs that become layers, and then the files."""
    return ("sink", "rasterDestination", "fileDestination").index(parameter.type()) if parameter.isDestination() else -1


def layer(name: str, label: str, help: str, kinds: Sequence[Kind], *, optional: bool = False) -> Parameter:
    return _with_help(help, QgsProcessingParameterFeatureSource(name, label, list(kinds), optional=optional))


def field(name: str, label: str, help: str, parent: str, *, optional: bool = True) -> Parameter:
    """One field of any type, since many files store numbers as text."""
    return _with_help(help, QgsProcessingParameterField(name, label, None, parent, optional=optional))


def fields(name: str, label: str, help: str, parent: str) -> Parameter:
    return _with_help(help, QgsProcessingParameterField(name, label, None, parent, allowMultiple=True, optional=True))


def flag(name: str, label: str, help: str, default: bool) -> Parameter:
    return _with_help(help, QgsProcessingParameterBoolean(name, label, default))


def choice(name: str, label: str, help: str, options: Sequence[str], default: int = 0) -> Parameter:
    """One of `options`. Users' models store the position: append, never reorder."""
    return _with_help(help, QgsProcessingParameterEnum(name, label, list(options), defaultValue=default))


def number(name: str, label: str, help: str, default: float | None = None, *, decimals: int = 2) -> Parameter:
    """A real number of 0 or more, which may stay empty if it has no default. The dialog shows `decimals` of it."""
    kind = QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, 0.0)
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return _with_help(help, parameter)


def integer(name: str, label: str, help: str, default: int | None = None, *, minimum: int = 0) -> Parameter:
    kind = QgsProcessingParameterNumber.Type.Integer
    return _with_help(help, QgsProcessingParameterNumber(name, label, kind, default, default is None, minimum))


def text(name: str, label: str, help: str, default: str | None = None) -> Parameter:
    return _with_help(help, QgsProcessingParameterString(name, label, default, optional=True))


def extent(name: str, label: str, help: str) -> Parameter:
    return _with_help(help, QgsProcessingParameterExtent(name, label, optional=True))


def crs(name: str, label: str, help: str) -> Parameter:
    return _with_help(help, QgsProcessingParameterCrs(name, label, optional=True))


def file(name: str, label: str, help: str, extensions: str, *, optional: bool = True) -> Parameter:
    """A file to read. `extensions` are separated by spaces."""
    parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=_filter(label, extensions))
    return _with_help(help, parameter)


def files(name: str, label: str, help: str, extensions: str) -> Parameter:
    parameter = QgsProcessingParameterMultipleLayers(name, label, SourceType.TypeFile)
    if CUSTOM_WIDGETS:
        widget = {"class": f"{__package__}.widgets.FilesWrapper", "pattern": _filter(label, extensions)}
        parameter.setMetadata({"widget_wrapper": widget})
    return _with_help(help, parameter)


def _filter(label: str, extensions: str) -> str:
    return f"{label} ({' '.join(f'*.{extension}' for extension in extensions.split())});;{tr('All files')} (*)"


def seed() -> Parameter:
    return integer("SEED", tr("Random seed"), tr("The same seed and input give the same result."), 0)


def layer_output(
    name: str, label: str, help: str, kind: Kind = ANY_GEOMETRY, *, optional: bool = False, ticked: bool = False
) -> Parameter:
    """A layer or a table. The dialog skips an optional one unless it is `ticked`."""
    sink = QgsProcessingParameterFeatureSink(name, label, kind, None, optional, ticked or not optional)
    return _with_help(help, sink)


def raster_output(name: str, label: str, help: str, *, optional: bool = True) -> Parameter:
    return _with_help(help, QgsProcessingParameterRasterDestination(name, label, None, optional, not optional))


def file_output(name: str, label: str, help: str, extension: str, *, ticked: bool = False) -> Parameter:
    """Of several extensions, separated by spaces, the first is the default."""
    kinds = ";;".join(tr("{kind} files", kind=kind.upper()) + f" (*.{kind})" for kind in extension.split())
    return _with_help(help, QgsProcessingParameterFileDestination(name, label, kinds, None, True, ticked))


def _with_help(help: str, parameter: Parameter) -> Parameter:
    parameter.setHelp(help)
    return parameter
