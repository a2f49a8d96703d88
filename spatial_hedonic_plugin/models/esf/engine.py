"""Prediction by an additive mixed model: that of `esf`, and of the estimators that build on it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from ...arrays import Points, Vector
from ...stored import stored
from ..engine import Engine, Prediction, Rows
from ..result import Result
from .additive import AdditiveModel

if TYPE_CHECKING:
    from ..network.effects import StationEffects
    from ..residuals.fine_scale import FineScale
    from .kriging import ResidualKriging


class AdditiveSurface(Protocol):
    """The terms of the model that depend on the place alone."""

    @property
    def networks(self) -> tuple[StationEffects, ...]: ...

    def __call__(self, points: Points) -> dict[str, Vector]: ...


@stored("additive_engine", "additive", "surface", "detail", "fine_scale", means="design_means")
@dataclass(frozen=True, eq=False)
class AdditiveEngine(Engine):
    """y = base + attributes + location + transport, where the base is an average property at an average place."""

    additive: AdditiveModel
    surface: AdditiveSurface
    design_means: Vector
    detail: ResidualKriging | None = None
    fine_scale: FineScale | None = None  # with correlated residuals

    @property
    def base(self) -> float:
        return float(self.design_means @ self.additive.beta)

    @property
    def group_fields(self) -> Collection[str]:
        return self.additive.groups.keys()

    @property
    def networks(self) -> tuple[StationEffects, ...]:
        return self.surface.networks

    def bands(self, points: Points) -> dict[str, Vector]:
        return self.surface(points)

    def predict(self, rows: Rows) -> Prediction:
        count = len(rows.points)
        local_effects = self.additive.local(rows.points, rows.design)  # (n, varying terms), the intercept first
        global_part = self.additive.global_part(rows.design, rows.labels)
        parts = {
            "base": np.full(count, self.base),
            "attributes": global_part + local_effects[:, 1:].sum(axis=1) - self.base,
            "location": local_effects[:, 0],
            "transport": sum((network.at(rows.points)["effect"] for network in self.networks), np.zeros(count)),
        }
        relative_sd = np.ones(count)
        if self.fine_scale is not None:
            fine = self.fine_scale.at(rows.points)
            parts["location"] += fine.effect
            relative_sd = fine.relative_sd
        if self.detail is not None:
            kriged, relative_sd = self.detail.at(rows.points, rows.design)
            parts["location"] += kriged
        return Prediction(np.sum(list(parts.values()), axis=0), parts, relative_sd)


def mixed_model_optimism(statistics: Mapping[str, float]) -> float:
    """`Result.optimism` of a fit with these statistics.

    Without cross-validation, (sigma / rmse)² = n / (n - effective parameters) = 1 / (1 - mean leverage).
    """
    if "cv_rmse" in statistics:
        return statistics["cv_rmse"] / statistics["rmse"]
    return (statistics["sigma"] / statistics["rmse"]) ** 2


def additive_engine(result: Result) -> AdditiveEngine:
    """The engine of a result that an additive mixed model made."""
    return cast(AdditiveEngine, result.engine)
