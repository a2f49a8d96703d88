"""A chain in the toolbox."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingContext, QgsProcessingFeedback, QgsProcessingModelAlgorithm
from qgis.PyQt.QtGui import QIcon

from spatial_hedonic_plugin.errors import InputError
from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.paths import RESOURCES

from ..compat import OPTIONAL, ProcessingException
from ..text import one_line, with_notice
from ..tool import require_libraries
from .document import GROUP, document, name_in_model
from .plan import Plan, installed

ICON = RESOURCES / "models" / "chain.svg"


def plain_model(plan: Plan) -> QgsProcessingModelAlgorithm:
    """What the designer edits, and a .model3 file holds."""
    model = QgsProcessingModelAlgorithm()
    model.loadVariant(document(plan))
    return model


class Chain(QgsProcessingModelAlgorithm):
    """QGIS names a model and its outputs after their labels. This one has the same names in every language."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self.plan = plan
        self._inner_names: dict[str, str] = {}
        self._needed: list[str] = []  # outputs that the steps cannot do without
        self.loadVariant(document(plan))
        self._rename_outputs()

    def _rename_outputs(self) -> None:
        """Only OUTPUT stays required, and it comes first."""
        outputs = [(step, output) for step in self.plan.steps for output in step.outputs]
        for step, output in sorted(outputs, key=lambda pair: (pair[1].name != "OUTPUT", not pair[1].ticked)):
            inner = name_in_model(step, output)
            definition: Any = self.parameterDefinition(inner)
            if definition is None:  # QGIS's own algorithms are not loaded, which `canExecute` says
                continue
            parameter = definition.clone()
            self.removeParameter(inner)
            if not parameter.flags() & OPTIONAL:
                self._needed.append(inner)
            if output.name != "OUTPUT":
                parameter.setFlags(parameter.flags() | OPTIONAL)
            parameter.setName(output.name)
            parameter.setHelp(output.help or parameter.help())
            parameter.setCreateByDefault(output.ticked)
            self.addParameter(parameter)
            self._inner_names[output.name] = inner

    def name(self) -> str:
        return self.plan.id

    def groupId(self) -> str:
        return "chains"

    def group(self) -> str:
        return GROUP

    def tags(self) -> list[str]:
        return f"{tr('hedonic,price,model,workflow,chain,paper')},{self.plan.keywords}".split(",")

    def icon(self) -> QIcon:
        return QIcon(str(ICON))

    def svgIconPath(self) -> str:
        return str(ICON)

    def shortHelpString(self) -> str:
        how = tr("To see or change the steps, right-click this model in the toolbox and open a copy in the designer.")
        return with_notice(f"{self.plan.help}<p>{how}</p>")

    def flags(self) -> Any:
        """Those of a tool: QGIS 3.22 would run a model in the main thread, and freeze the desktop."""
        return self._tool().flags()

    def canExecute(self) -> tuple[bool, str | None]:
        ready, message = self._tool().canExecute()
        return super().canExecute() if ready else (ready, message)

    def validateInputCrs(self, parameters: Any, context: QgsProcessingContext) -> bool:
        """Each layer may have its own CRS."""
        return True

    def createInstance(self) -> Chain:
        return Chain(self.plan)

    def processAlgorithm(
        self, parameters: Any, context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        asked = self._asked_for(parameters, context)
        values = {name: value for name, value in parameters.items() if name not in self._inner_names}
        values.update(dict.fromkeys(self._needed, QgsProcessing.TEMPORARY_OUTPUT))
        values.update({self._inner_names[name]: parameters[name] for name in asked})
        feedback = feedback or QgsProcessingFeedback()
        results = super().processAlgorithm(values, context, feedback)
        return {} if feedback.isCanceled() else {name: results.get(self._inner_names[name]) for name in asked}

    def _asked_for(self, parameters: Any, context: QgsProcessingContext) -> list[str]:
        """Checks the destinations together, since no step knows the others' files, nor always the user's input."""
        require_libraries()
        ready, message = self.canExecute()
        if ready:
            from ..options import Options
            from ..outputs.protection import plan_destinations

            try:
                return list(plan_destinations(Options(self, parameters, context)))
            except InputError as error:
                message = one_line(str(error))
        raise ProcessingException(message)

    def _tool(self) -> Any:
        return installed(next(step.algorithm for step in self.plan.steps if step.id == "fit"))
