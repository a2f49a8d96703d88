"""The sections on varying coefficients and smooth terms, which several models share."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..language import tr
from ..models.result import Result
from ..progress import Progress
from . import drawing
from .effects import PriceScale
from .maps import MAX_MAPS, Frame, View, surface_maps
from .summary import Json
from .varying import spreads, varying_part

Z_95 = 1.96  # standard errors from an estimate to the ends of its 95% interval


def structure_context(result: Result, fit: Json, group: Json, progress: Progress) -> dict[str, Any]:
    """The variables of resources/templates/structure.html."""
    varying = [term for term in varying_part(fit) if term != "intercept"]
    view = View(Frame.around(result.sample.coordinates))
    views = {fit["details"]["bands"][term]: view.of_term(term, group) for term in varying[:MAX_MAPS]}
    curves = fit["details"].get("curves", {})
    return {
        "spreads": spreads(fit, group),
        "varying_maps": surface_maps(result, views, progress=progress),
        "curves": [_smooth_term(curve, group["terms"][term], PriceScale.of(fit)) for term, curve in curves.items()],
    }


def _smooth_term(curve: Json, term: Json, scale: PriceScale) -> drawing.Picture:
    """The change in price against the field's value, in the field's own units."""
    values, effect, std_error = (np.array(curve[key]) for key in ("value", "effect", "std_error"))
    if term["kind"] == "log":
        values = np.exp(values)
    elif term["kind"] == "log1p":
        values = np.expm1(values)
    low = scale.change(effect - Z_95 * std_error)
    high = scale.change(effect + Z_95 * std_error)

    axes = drawing.canvas(x=term["field"], y=scale.label)
    drawing.zero_line(axes)
    axes.fill_between(values, low, high, color=drawing.BLUE, alpha=0.2, linewidth=0)
    axes.plot(values, scale.change(effect), color=drawing.BLUE)
    title = tr("The effect of {field}", field=term["field"])
    return drawing.picture(axes, title, tr("Compared with the field's median. The band is the 95% interval."))
