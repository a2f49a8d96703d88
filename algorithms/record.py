"""A run's settings, and the command that repeats it."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsApplication, QgsProcessingFeatureSourceDefinition, QgsProcessingParameterNumber, QgsVectorLayer

from spatial_hedonic_plugin.language import tr

from .compat import READS_JSON
from .parameters import Parameter

if TYPE_CHECKING:
    from spatial_hedonic_plugin.report.repeat import Repeat

    from .run import Run

# Reports are passed on, and a layer's address may hold the password of a database or a service.
_SECRETS = re.compile(
    r"\b(\w*(?:password|pwd|token|secret|api_?key|signature)|sig|key)=(?:'(?:\\.|[^'\\])*'|[^\s&;|]*)", re.IGNORECASE
)
_LOGIN = re.compile(r"(?<=://)[^/@\s]+:[^/@\s]+@")


def settings(run: Run) -> dict[str, Any]:
    """Every input parameter that has a value, in JSON's types."""
    return {
        definition.name(): _setting(run, definition)
        for definition in run.tool.parameterDefinitions()
        if not definition.isDestination() and run.given(definition.name())
    }


def shown_settings(run: Run) -> dict[str, Any]:
    """`settings` in the words of the dialog, for the report."""
    shown: dict[str, Any] = {}
    for name, value in settings(run).items():
        definition = run.definition(name)
        label = definition.description()
        shown[f"{label} ({name})" if label in shown else label] = (
            run.choice(name, definition.options()) if definition.type() == "enum" else value
        )
    return shown


def repeat(run: Run, platform: str = sys.platform) -> Repeat:
    """The run for the shells of this machine, without the settings that are at their defaults."""
    from spatial_hedonic_plugin.report.repeat import Repeat

    from . import shells
    from .launcher import launcher

    program = launcher(platform, Path(QgsApplication.prefixPath()), Path(QgsApplication.applicationDirPath()))
    call = shells.Call(program, run.tool.id(), _values_to_repeat(run))
    notes = [
        tr(
            "{name} was a temporary layer, a selection or a part, or had changes that its file lacks, such as unsaved "
            "edits or a join. Save those features to a file, and name it below.",
            name=name,
        )
        for name in call.values
        if run.definition(name).type() == "source" and not _repeatable(run, name)
    ]
    if not run.in_terminal:
        enable = "plugins enable spatial_hedonic_plugin"
        notes.append(tr('Before the first use, run the same program once with "{arguments}".', arguments=enable))
    if platform != "win32":
        return Repeat({"": shells.posix(call)}, notes)
    if shells.needs_json(call) and not READS_JSON:
        notes.append(tr("Windows can pass these values only as JSON, which needs QGIS 3.24 or later."))
    commands = {"PowerShell": shells.powershell(call), tr("Command Prompt (cmd)"): shells.cmd(call)}
    return Repeat({shell: command for shell, command in commands.items() if command}, notes)


def _values_to_repeat(run: Run) -> dict[str, Any]:
    values = {name: value for name, value in settings(run).items() if value != run.definition(name).defaultValue()}
    for name, destination in run.outputs.destinations.items():
        values[name] = destination.uri
        if destination.temporary or destination.path is None:
            values[name] = f"{name.lower()}{destination.path.suffix if destination.path else '.gpkg'}"
    return values


def _setting(run: Run, definition: Any) -> Any:
    name = definition.name()
    kind = definition.type()
    if kind == "source":
        return _address(run.whole_layer(name)) if _repeatable(run, name) else f"{name.lower()}_features.gpkg"
    if kind == "field" and definition.allowMultiple():
        return run.fields(name)
    if kind == "multilayer":
        return [str(path) for path in run.files(name)]
    if kind == "boolean":
        return run.flag(name)
    if kind == "enum" or (kind == "number" and definition.dataType() == QgsProcessingParameterNumber.Type.Integer):
        return run.integer(name)
    if kind == "number":
        return run.number(name)
    return _extent(run, definition) if kind == "extent" else run.text(name)


def _extent(run: Run, definition: Parameter) -> str:
    """In the input's CRS, which is how an extent without one is read."""
    box = run.tool.parameterAsExtent(run.parameters, definition.name(), run.context, run.read.plane.output_crs)
    return f"{box.xMinimum()!r},{box.xMaximum()!r},{box.yMinimum()!r},{box.yMaximum()!r}"


def _repeatable(run: Run, name: str) -> bool:
    """Whether a command can name the same features: they are a whole layer, and its address alone gives them."""
    value = run.value(name)
    layer = run.whole_layer(name)
    if isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly or value.featureLimit >= 0 or bool(getattr(value, "filterExpression", None))
    ):
        return False
    return layer is not None and layer.isValid() and not _differs_from_source(layer)


def _differs_from_source(layer: QgsVectorLayer) -> bool:
    """Whether the layer has anything that only the open project knows."""
    source: Any = layer.dataProvider()
    return (
        layer.providerType() == "memory"
        or layer.isModified()
        or layer.fields().names() != source.fields().names()  # a join, or a virtual field
        or layer.crs() != source.crs()
        or bool(source.dependencies())  # a virtual layer that reads the project's layers
    )


def _address(layer: QgsVectorLayer | Any) -> str:
    source = layer.source() if layer.providerType() == "ogr" else f"{layer.providerType()}://{layer.source()}"
    return _LOGIN.sub("", _SECRETS.sub(r"\1=", source))
