"""RE-ESF and five varying coefficients on Lucas County, against spmoran."""

from __future__ import annotations

from typing import Any

from spatial_hedonic_plugin import fit_esf

from .data import lucas
from .measure import run_python, timed
from .spmoran import beside_spmoran


def on_lucas(vary: bool) -> dict[str, Any]:
    sample = lucas()
    varying = [term.field for term in sample.terms[1:]] if vary else []
    return timed(lambda: fit_esf(sample, varying=varying).statistics)


def main() -> None:
    beside_spmoran("RE-ESF", run_python(on_lucas, False), "re_esf.R", lucas())
    beside_spmoran("Five varying coefficients, chosen by BIC", run_python(on_lucas, True), "svc.R", lucas())
