"""Where a column is significant, by the other columns of its layer or raster."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Callable, NamedTuple

from scipy import stats

from spatial_hedonic_plugin.models.result import CONFIDENCE

# QGIS's expressions and its raster calculator both read these.
FLAGGED = "{} = 1"
WALD_TEST = f"abs({{}}) > {float(stats.norm.isf((1 - CONFIDENCE) / 2))!r} * {{}}"
INTERVAL_WITHOUT_ZERO = "({} > 0) OR ({} < 0)"
CLUSTERED = "{} IN ('high-high', 'low-low', 'high-low', 'low-high')"


class Rule(NamedTuple):
    """A condition that holds where a column is significant."""

    form: str
    columns: tuple[str, ...]

    def expression(self, refer: Callable[[str], str]) -> str:
        """The condition as text, with each column as `refer` names it."""
        return self.form.format(*map(refer, self.columns))


def rule_for(column: str, columns: Collection[str]) -> Rule | None:
    """The test of `column` that `columns` allow, if any. Names are the tool's, before any was changed to fit a file."""
    return next((rule for rule in _candidates(column) if all(name in columns for name in rule.columns)), None)


def _candidates(column: str) -> Iterator[Rule]:
    """A model's own test comes first, since it is corrected for multiple testing."""
    kind, _, term = column.partition("_")
    if kind in ("b", "t"):
        yield Rule(FLAGGED, (f"sig_{term}",))
        yield Rule(WALD_TEST, (f"b_{term}", f"se_{term}"))
    if kind in ("spatial", "effect"):
        yield Rule(WALD_TEST, (column, f"se_{column}"))
    if column in ("effect", "percent", "uplift"):
        yield Rule(INTERVAL_WITHOUT_ZERO, (f"{column}_low", f"{column}_high"))
    if column == "percent":
        yield Rule(WALD_TEST, ("effect", "se_effect"))
    if column in ("local_i", "local_z"):
        yield Rule(CLUSTERED, ("cluster",))


def is_supporting(column: str) -> bool:
    """Whether a column only tells how certain another is."""
    return bool(re.match("(se|t|sig)_|(value|effect|percent|uplift)_(low|high)(_|$)", column))
