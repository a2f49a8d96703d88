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


def structure_context(result: Result, fit: Json, group: Json, progress: Progress) -> dict[str, Any]:
    """The variables of resources/templates/structure.html."""
    varying = [term for term in varying_part(fit) if term != "intercept"]
    view = View(Frame.around(result.sample.coordinates))
    views = {fit["details"]["bands"][term]: view.of_term(term, group) for term in varying[:MAX_MAPS]}
    curves = fit["details"].get("curves", {})
    return {
        "spreads": spreads(fit, group),
        "varying_maps": surface_maps(result, views, progress=progress),
        "curves": [_curve(term, curve, group["terms"][term], PriceScale.of(fit)) for term, curve in curves.items()],
    }


def _curve(term: str, curve: Json, about: Json, scale: PriceScale) -> drawing.Picture:
    values, effect, error = (np.array(curve[key]) for key in ("value", "effect", "std_error"))
    if about["kind"] != "number":
        values = np.exp(values) - (about["kind"] == "log1p")
    axes = drawing.canvas(x=about["field"], y=scale.label)
    drawing.zero_line(axes)
    low, high = (scale.change(effect + side * 1.96 * error) for side in (-1, 1))
    axes.fill_between(values, low, high, color=drawing.BLUE, alpha=0.2, linewidth=0)
    axes.plot(values, scale.change(effect), color=drawing.BLUE)
    title = tr("The effect of {field}", field=about["field"])
    return drawing.picture(axes, title, tr("Against its median, with a 95% band."))
