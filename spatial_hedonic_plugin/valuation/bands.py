"""A saved model as raster bands: the value of a standard property at any place, and the effects of the place."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Union

import pandas as pd

from ..arrays import Points
from ..data.values import finite_number, missing_field_message
from ..errors import InputError
from ..language import tr
from ..models.result import Legend
from ..models.study import column_suffixes
from ..progress import silent
from .model import LEGENDS, Model
from .predictor import DEFAULT_LEVEL, Predictor

Property = Mapping[str, Union[float, str]]
VALUES = ("value", "value_low", "value_high")


def standard_property(model: Model, changes: Mapping[str, str] | None = None) -> Property:
    """The main fit's standard property, with any `changes`. All fits use it, so that their maps can be compared."""
    fields: dict[str, float | str] = {}
    for predictor in (*model.predictors, model.main):
        fields.update(predictor.standard_property)
    for name, text in (changes or {}).items():
        if name not in fields:
            raise InputError(missing_field_message(name, list(fields), tr("the standard property")))
        fields[name] = text if isinstance(fields[name], str) else _number(name, text)
    return fields


def _number(name: str, text: str) -> float:
    number = finite_number(text)
    if number is None:
        raise InputError(
            tr(
                '"{name}" of the standard property must be a number such as 12.5, but is "{text}".',
                name=name,
                text=text,
            )
        )
    return number


@dataclass(frozen=True, eq=False)
class Bands:
    """The raster bands of one fit."""

    predictor: Predictor
    standard: Property
    level: float
    suffix: str  # of each band's name
    group: str  # the fit's label among several, or ""
    is_main: bool

    def values(self, points: Points) -> pd.DataFrame:
        """As `Model.predict`, for the standard property at each place."""
        frame = pd.DataFrame(dict(self.standard), index=range(len(points)))
        return self.predictor.predict(frame, points, self.level, silent)

    def at(self, points: Points) -> pd.DataFrame:
        """The value of each band at each place."""
        values = self.values(points)
        engine_bands = self.predictor.engine.bands(points)
        columns = {name: values[name].to_numpy() for name in VALUES}
        columns.update({name: band for name, band in engine_bands.items() if name in self.predictor.legends})
        return pd.DataFrame(columns).add_suffix(self.suffix)

    @property
    def legends(self) -> dict[str, Legend]:
        legends = {**self.predictor.legends, **{name: replace(LEGENDS[name], scale="value") for name in VALUES}}
        return {
            name + self.suffix: replace(
                legend,
                label=f"{legend.label} ({self.group})" if self.group else legend.label,
                visible=self.is_main and name == "value",
            )
            for name, legend in legends.items()
        }


def bands_of(model: Model, standard: Property, level: float = DEFAULT_LEVEL) -> list[Bands]:
    """The bands of each fit. They have the same names as the bands of a `Study`."""
    targets = list(model.suffixes)
    suffixes = column_suffixes(targets, [predictor.split for predictor in model.predictors])
    main = model.main
    bands = []
    for predictor in model.predictors:
        suffix = suffixes[predictor.target, predictor.split]
        group = ", ".join(filter(None, [predictor.target if len(targets) > 1 else "", predictor.split]))
        bands.append(Bands(predictor, standard, level, suffix, group, is_main=predictor is main))
    return bands
