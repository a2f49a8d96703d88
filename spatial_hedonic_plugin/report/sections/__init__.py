"""What each model adds to the report: a module here and a template, both named after `Result.model`.

The module has
    TITLE                              the page's heading
    findings(summary)                  the finding, in plain sentences
    context(study, summary, progress)  the variables of resources/templates/<model>.html, which extends page.html
A context that holds `warns_of_autocorrelation` says whether the model gives that warning itself.
A model without them gets the shared sections alone.
"""

from __future__ import annotations

from importlib.util import find_spec
from types import ModuleType

from ...paths import load


def sections_of(model: str) -> ModuleType | None:
    name = f"{__name__}.{model}"
    return load(name) if model.isidentifier() and find_spec(name) else None
