"""A plan as the content of a .model3 file, laid out for the designer: inputs, steps, outputs and comments in columns.

It is QGIS 3.22's format, in which every later release names the outputs "step:label" too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from spatial_hedonic_plugin.language import tr

from ..compat import OPTIONAL
from ..parameters import Parameter
from .plan import Formula, Given, Made, Output, Plan, Step, installed

GROUP = tr("Workflows from the papers")

# The left edge and the width of each column.
INPUTS = (40, 320)
STEPS = (500, 270)
OUTPUTS = (840, 290)
COMMENTS = (1160, 300)
# Heights.
MARGIN = 20
HEADING = 46
BOX = 34
COMMENT = 50
ROW = 44  # from one input or output to the next
STEP = 116  # from one step to the next
STAGE_COLOURS = ("222,235,247", "229,245,224", "254,237,222", "239,237,245")


def document(plan: Plan) -> dict[str, Any]:
    children: dict[str, Any] = {}
    boxes: list[dict[str, Any]] = []
    top = MARGIN
    for (title, steps), colour in zip(plan.stages.items(), STAGE_COLOURS):
        bottom = top + HEADING
        for step in steps:
            children[step.id] = _child(plan, step, bottom)
            bottom += STEP + ROW * max(len(step.outputs) - 1, 0)
        bottom -= MARGIN
        boxes.append(_group(f"stage{len(boxes)}", title, STEPS, COMMENTS, top, bottom, colour))
        top = bottom + MARGIN
    inputs = _inputs(plan.inputs, top - MARGIN)
    bottom = max(top - MARGIN, MARGIN + HEADING + ROW * len(inputs))
    boxes.append(_group("inputs", tr("Inputs"), INPUTS, INPUTS, MARGIN, bottom, "240,240,240"))
    return {
        "model_name": plan.title,
        "model_group": GROUP,
        "help": {
            "ALG_DESC": plan.help,
            "SHORT_DESCRIPTION": plan.summary,
            **{parameter.name(): parameter.help() for parameter in plan.inputs},
        },
        "parameterDefinitions": {parameter.name(): parameter.toVariantMap() for parameter in plan.inputs},
        "parameterOrder": list(inputs),
        "parameters": inputs,
        "children": children,
        "groupBoxes": boxes,
    }


def name_in_model(step: Step, output: Output) -> str:
    return f"{step.id}:{output.label}"


def _inputs(parameters: Sequence[Parameter], bottom: float) -> dict[str, Any]:
    """Spread evenly down to `bottom`."""
    top = MARGIN + HEADING
    spacing = max(ROW, (bottom - top) // len(parameters))
    return {
        parameter.name(): {"name": parameter.name(), **_box(parameter.name(), INPUTS, top + row * spacing)}
        for row, parameter in enumerate(parameters)
    }


def _child(plan: Plan, step: Step, top: float) -> dict[str, Any]:
    used = [value for other in plan.steps for value in other.values.values()]
    outputs = {
        output.label: {
            "name": output.label,
            "child_id": step.id,
            "output_name": output.source or output.name,
            "mandatory": Made(step.id, output.source or output.name) in used,
            **_box(output.label, OUTPUTS, top + BOX + row * ROW),
        }
        for row, output in enumerate(step.outputs)
    }
    return {
        "id": step.id,
        "alg_id": step.algorithm,
        "active": True,
        "params": {name: [_source(value)] for name, value in {**_defaults(step), **step.values}.items()},
        "dependencies": [{"child_id": other, "conditional_branch": ""} for other in _dependencies(plan, step)],
        "outputs": outputs,
        "comment": _box(step.comment, COMMENTS, top + (BOX - COMMENT) / 2, COMMENT),
        **_box(step.title, STEPS, top),
    }


def _dependencies(plan: Plan, step: Step) -> list[str]:
    """The step before, unless it feeds this one. QGIS would run steps that are not linked in any order."""
    feeding = {value.step for value in step.values.values() if isinstance(value, Made)}
    return [other.id for other in plan.steps[: plan.steps.index(step)][-1:] if other.id not in feeding]


def _defaults(step: Step) -> dict[str, Any]:
    """A step runs without these, but the designer calls it invalid."""
    algorithm = installed(step.algorithm)
    return {
        parameter.name(): parameter.defaultValue()
        for parameter in (algorithm.parameterDefinitions() if algorithm else ())
        if not parameter.flags() & OPTIONAL and not parameter.isDestination()
    }


def _source(value: Any) -> dict[str, Any]:
    """The numbers are QGIS's codes: 0 a model's input, 1 a step's output, 2 a constant, and 3 an expression."""
    if isinstance(value, Given):
        return {"source": 0, "parameter_name": value.name}
    if isinstance(value, Made):
        return {"source": 1, "child_id": value.step, "output_name": value.output}
    if isinstance(value, Formula):
        return {"source": 3, "expression": value.text}
    return {"source": 2, "static_value": value}


def _group(
    key: str, title: str, first: Sequence[float], last: Sequence[float], top: float, bottom: float, colour: str
) -> dict[str, Any]:
    """A box around the columns from `first` to `last`."""
    span = (first[0] - MARGIN, sum(last) - first[0] + 2 * MARGIN)
    return {"uuid": key, "color": f"{colour},255", **_box(title, span, top, bottom - top)}


def _box(text: str, column: Sequence[float], top: float, height: float = BOX) -> dict[str, Any]:
    left, width = column
    return {
        "component_description": text,
        "component_pos_x": left + width / 2,
        "component_pos_y": top + height / 2,
        "component_width": width,
        "component_height": height,
        "parameters_collapsed": True,
        "outputs_collapsed": True,
    }
