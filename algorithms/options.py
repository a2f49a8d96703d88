"""The values of a run's parameters, as Python's own types."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeatureSourceDefinition,
    QgsProperty,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant

from spatial_hedonic_plugin.data.values import FLAGS, finite_number
from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr

from .layers.textfiles import cannot_open
from .paths import expanded

T = TypeVar("T")
MAX_INTEGER = 2**31 - 1  # as in the dialogs


def absolute(text: str) -> Path:
    return Path(os.path.realpath(expanded(text)))


class Options:
    """Unlike QGIS's own accessors, these tell a parameter left empty from 0, and "no" from true."""

    def __init__(self, tool: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext) -> None:
        self.tool = tool
        self.parameters = parameters
        self.context = context

    def definition(self, name: str) -> Any:
        definition = self.tool.parameterDefinition(name)
        if definition is None:
            raise KeyError(f"{self.tool.name()} has no parameter {name}")
        return definition

    def value(self, name: str) -> Any:
        """What was given, or else the default, or else None."""
        for value in (self.parameters.get(name), self.definition(name).defaultValue()):
            if isinstance(value, QgsProperty):
                value = value.value(self.context.expressionContext())[0]
            if isinstance(value, QVariant):
                value = None if value.isNull() else value.value()
            if value is not None and not (isinstance(value, (str, list)) and len(value) == 0):
                return value
        return None

    def given(self, name: str) -> bool:
        return self.value(name) is not None

    def changed(self, name: str) -> bool:
        """Whether an input has a value. A whole number or a choice must also differ from its default."""
        default = self.definition(name).defaultValue()
        return self.integer(name) != default if isinstance(default, int) else self.given(name)

    def text(self, name: str) -> str | None:
        """A text, or the name of one field."""
        value = self.value(name)
        if isinstance(value, list):
            if len(value) > 1:
                raise InputError(tr("{name} takes one value, but was given {count}.", name=name, count=len(value)))
            value = value[0]
        return None if value is None else str(value)

    def fields(self, name: str) -> list[str]:
        value = self.value(name) if self.given(name) else []
        names = value if isinstance(value, (list, tuple)) else str(value).split(";")
        return [str(field) for field in names if field]

    def files(self, name: str) -> list[Path]:
        """The distinct files that a parameter names, as absolute paths."""
        texts = self.fields(name) if self.definition(name).type() == "multilayer" else [self.text(name)]
        return list(dict.fromkeys(absolute(text) for text in texts if text))

    def flag(self, name: str) -> bool:
        word = str(self.text(name)).strip().lower()
        if word not in FLAGS:
            raise InputError(tr('{name} must be true or false, but is "{word}".', name=name, word=word))
        return FLAGS[word]

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.given(name) else None

    def number(self, name: str) -> float:
        word = str(self.text(name))
        number = finite_number(word)
        if number is None:
            raise InputError(tr('{name} must be a number, but is "{word}".', name=name, word=word))
        definition = self.definition(name)
        # QGIS checks this too, but not for every caller, nor for the value of an expression.
        if definition.type() == "number" and number < definition.minimum():
            raise InputError(
                tr(
                    "{name} must be at least {least:g}, but is {number:g}.",
                    name=name,
                    least=definition.minimum(),
                    number=number,
                )
            )
        return number

    def integer(self, name: str) -> int:
        number = self.number(name)
        if not number.is_integer():
            raise InputError(tr("{name} must be a whole number, but is {number:g}.", name=name, number=number))
        if number > MAX_INTEGER:
            raise InputError(tr("{name} is {number:g}, which is far too large. Lower it.", name=name, number=number))
        return int(number)

    def choice(self, name: str, meanings: Sequence[T]) -> T:
        """The item of `meanings` at the position of the chosen option."""
        position = self.integer(name)
        if not 0 <= position < len(meanings):
            raise InputError(
                tr(
                    "{name} must be from 0 to {last}, but is {position}.",
                    name=name,
                    last=len(meanings) - 1,
                    position=position,
                )
            )
        return meanings[position]

    def source(self, name: str) -> QgsProcessingFeatureSource:
        """A layer's features, within its filter and selection."""
        source = self.tool.parameterAsSource(self.parameters, name, self.context)
        value = self.value(name)
        if source is None or (isinstance(value, QgsVectorLayer) and not value.isValid()):
            layer = self.whole_layer(name)
            raise cannot_open(name, str(value) if layer is None else layer.source())
        return source

    def whole_layer(self, name: str) -> QgsVectorLayer | None:
        """The layer behind `source`."""
        value = self.value(name)
        if isinstance(value, QgsProcessingFeatureSourceDefinition):
            value = value.source
        return self.tool.parameterAsVectorLayer({name: value}, name, self.context)
