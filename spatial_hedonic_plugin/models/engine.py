"""The interface through which a fitted model values new rows. Each estimator's folder has its own `engine.py`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Indices, Matrix, Points, Vector

if TYPE_CHECKING:
    from .network.effects import StationEffects


@dataclass(frozen=True, eq=False)
class Rows:
    """Properties to value. All are usable: they have a place, and every field that the model needs."""

    points: Points  # (n, 2)
    design: Matrix  # (n, terms), with the columns of the sample's design
    labels: Mapping[str, Vector]  # (n,) for each field of categories, groups or regimes

    def regimes(self, field: str | None, names: tuple[str, ...]) -> Indices:
        """The position among `names` of each row's regime. Without a field, all rows are in regime 0."""
        if field is None:
            return np.zeros(len(self.points), dtype=int)
        return pd.Index(names).get_indexer(self.labels[field])


@dataclass(frozen=True, eq=False)
class Prediction:
    """What an engine predicts for some `Rows`."""

    fitted: Vector  # on the model's scale
    columns: Mapping[str, Vector] = field(default_factory=dict)  # further output fields
    relative_sd: Vector | float = 1.0  # of each row's error, in the unit of `Result.prediction_errors`
    extrapolated: Vector | bool = False  # whether no sale is near enough to inform the row


class Engine(ABC):
    """An engine is a frozen dataclass of plain data, declared with `stored`, so that a model file can hold it."""

    @abstractmethod
    def predict(self, rows: Rows) -> Prediction:
        """Values the rows on the model's scale. It may be called from several threads at once."""

    def bands(self, points: Points) -> dict[str, Vector]:
        """The output fields that depend on the place alone."""
        return {}

    @property
    def group_fields(self) -> Collection[str]:
        """The fields whose levels are random effects, so that a new level can be taken as average."""
        return ()

    @property
    def networks(self) -> tuple[StationEffects, ...]:
        """The effects of each transport network that the model was offered."""
        return ()
