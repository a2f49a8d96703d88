"""The base of every tool.

Nothing that this module or a tool's module imports at the top may need numpy: the plugin must load without it, and say
what is missing. A tool imports the statistics inside `check` and `execute`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
)
from qgis.PyQt.QtGui import QIcon

from spatial_hedonic_plugin.errors import Cancelled, InputError
from spatial_hedonic_plugin.language import catalogue, language, tr
from spatial_hedonic_plugin.paths import RESOURCES
from spatial_hedonic_plugin.progress import stoppable

from .compat import ProcessingException
from .libraries import import_libraries, known_problem
from .parameters import Parameter, position
from .preload import PRELOAD
from .text import for_dialog, one_line, with_notice

if TYPE_CHECKING:
    from .run import Run

ICON = RESOURCES / "icons" / "plugin.svg"
SECTIONS = {"prepare": tr("Prepare"), "diagnose": tr("Diagnose"), "fit": tr("Fit"), "apply": tr("Apply")}


class Tool(QgsProcessingAlgorithm):
    """A tool's id is the name of its module, and of its icon and help pages in resources/icons and resources/help."""

    title: str
    purpose: str  # one sentence, for the toolbox's tooltip
    section: str  # a key of SECTIONS
    keywords: str  # separated by commas

    def parameters(self) -> Iterable[Parameter]:
        """The inputs and destinations, made with the functions of `parameters`."""
        raise NotImplementedError

    def headlines(self) -> Iterable[QgsProcessingOutputDefinition]:
        """The numbers and words that `execute` returns."""
        return ()

    def check(self, run: Run) -> None:
        """Refuses parameters that cannot work, quickly and without reading rows: see `checks`.

        Every run starts with it too, since models and batches do not ask beforehand.
        """

    def execute(self, run: Run) -> Mapping[str, Any]:
        """Reads through `run`, calls the core, writes through `run.outputs`, and returns the headlines."""
        raise NotImplementedError

    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def displayName(self) -> str:
        return self.title

    def groupId(self) -> str:
        return self.section

    def group(self) -> str:
        """Numbered, since the toolbox sorts by name."""
        return f"{list(SECTIONS).index(self.section) + 1}. {SECTIONS[self.section]}"

    def shortDescription(self) -> str:
        return self.purpose

    def tags(self) -> list[str]:
        """In another language, the English title and words find the tool too."""
        keywords = [tr("hedonic,price"), self.keywords]
        english = [text for text, translated in catalogue(language()).items() if translated in (self.title, *keywords)]
        return list(dict.fromkeys(word for text in (*keywords, *english) for word in text.split(",")))

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(ICON.with_name(f"{self.name()}.svg"))

    def shortHelpString(self) -> str:
        folder = RESOURCES / "help" / ("" if language() == "en" else language())
        page = (folder / f"{self.name()}.html").read_text(encoding="utf-8")
        return " ".join(with_notice(page).split())  # the help panel makes a paragraph of every line

    def createInstance(self) -> Tool:
        return type(self)()

    def initAlgorithm(self, configuration: Any = None) -> None:
        for parameter in sorted(self.parameters(), key=position):
            self.addParameter(parameter)
        for output in self.headlines():
            self.addOutput(output)

    def canExecute(self) -> tuple[bool, str]:
        """The desktop asks this just before it opens the dialog."""
        PRELOAD.start_soon()
        problem = known_problem()
        return not problem, problem

    def validateInputCrs(self, parameters: Any, context: QgsProcessingContext) -> bool:
        """Each layer may have its own CRS."""
        return True

    def checkParameterValues(self, parameters: Any, context: QgsProcessingContext) -> tuple[bool, str]:
        PRELOAD.start()
        if PRELOAD.is_running():  # waiting would freeze the dialog, and the run starts with `check` anyway
            accepted, complaint = super().checkParameterValues(parameters, context)
            return accepted, complaint or ""
        problem = import_libraries()
        if problem:
            return False, problem
        from .run import Run

        run = Run(self, parameters, context, QgsProcessingFeedback())
        accepted, complaint = super().checkParameterValues(run.opened(), context)
        message = complaint or ""
        try:
            if accepted:
                with run.outputs:
                    self.check(run)
        except InputError as error:
            accepted = False
            message = one_line(str(error))
        labels = {parameter.name(): parameter.description() for parameter in self.parameterDefinitions()}
        return accepted, message if run.in_terminal else for_dialog(message, labels)

    def processAlgorithm(
        self, parameters: Any, context: QgsProcessingContext, feedback: QgsProcessingFeedback | None
    ) -> dict[str, Any]:
        require_libraries()
        from .run import Run

        feedback = feedback or QgsProcessingFeedback()
        try:
            run = Run(self, parameters, context, feedback)
            with run.outputs:
                with stoppable(run.stop_if_cancelled):
                    self.check(run)
                    headlines = {name: _python_value(value) for name, value in self.execute(run).items()}
                return {**headlines, **run.outputs.commit()}
        except Cancelled:
            feedback.pushInfo(tr("Cancelled. Nothing was written."))
            return {}
        except InputError as error:
            message = one_line(str(error))
        except MemoryError:
            message = tr("There is not enough memory for this run. Use fewer rows, terms or eigenvectors.")
        raise ProcessingException(message)


def require_libraries() -> None:
    """The first step of a run."""
    PRELOAD.wait()
    problem = import_libraries()
    if problem:
        raise ProcessingException(problem)


def _python_value(value: Any) -> Any:
    """A headline in a type that QGIS can pass on, which numpy's are not."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    return value
