"""The classes that describe a chain: its inputs, steps and outputs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import QgsApplication

from ..compat import ADVANCED, OPTIONAL
from ..parameters import Parameter


@dataclass(frozen=True)
class Given:
    """An input of the chain. QGIS passes on nothing if a script omits it, so its default must be the step's own."""

    name: str


@dataclass(frozen=True)
class Made:
    """An output of an earlier step."""

    step: str
    output: str


@dataclass(frozen=True)
class Formula:
    """A QGIS expression, which may read the inputs and the results of earlier steps."""

    text: str


@dataclass(frozen=True)
class Output:
    name: str  # in the provider
    label: str
    help: str = ""  # if empty, the step's own
    source: str = ""  # in the step, if that is another name
    ticked: bool = True  # in the dialog


@dataclass(frozen=True)
class Step:
    id: str
    algorithm: str
    title: str
    comment: str
    values: Mapping[str, Any]  # a Given, a Made, a Formula or a constant for each parameter
    outputs: Sequence[Output] = ()


@dataclass(frozen=True)
class Plan:
    id: str
    title: str
    summary: str
    paragraphs: Sequence[str]
    keywords: str  # separated by commas
    inputs: Sequence[Parameter]
    stages: Mapping[str, Sequence[Step]]  # by the title of the box around them

    @property
    def steps(self) -> list[Step]:
        return [step for steps in self.stages.values() for step in steps]

    @property
    def help(self) -> str:
        return "".join(f"<p>{paragraph}</p>" for paragraph in (self.summary, *self.paragraphs))


def given(*names: str) -> dict[str, Given]:
    """Parameters that take the chain's inputs of the same names."""
    return {name: Given(name) for name in names}


def installed(algorithm: str) -> Any:
    registry: Any = QgsApplication.processingRegistry()
    return registry.algorithmById(algorithm)


def borrowed(tool: str, *names: str, help: str = "", required: bool = False, advanced: bool = False) -> list[Parameter]:
    """Copies of a tool's parameters. They are under Advanced only if asked."""
    parameters = [installed(f"spatialhedonic:{tool}").parameterDefinition(name).clone() for name in names]
    for parameter in parameters:
        flags = parameter.flags() | ADVANCED if advanced else parameter.flags() & ~ADVANCED
        parameter.setFlags(flags & ~OPTIONAL if required else flags)
        parameter.setHelp(help or parameter.help())
    return parameters
