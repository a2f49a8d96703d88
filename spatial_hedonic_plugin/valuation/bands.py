"""A saved model as maps: what depends on the place alone, and the value of one property wherever it might stand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Union

import pandas as pd

from ..arrays import Points
from ..data.terms import field_names
from ..data.values import finite_number, missing_field_message
from ..errors import InputError
from ..language import tr
from ..models.result import Legend
from ..progress import silent
from .model import LEGENDS, Model
from .predictor import Predictor

Property = Mapping[str, Union[float, str]]
VALUES = ("value", "value_low", "value_high")


def standard_property(model: Model, changes: Mapping[str, str] | None = None) -> Property:
    """That of the main fit. All fits share it, so that their maps can be compared."""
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
    """Of one fit."""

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
        values, own = self.values(points), self.predictor.engine.bands(points)
        columns = {name: values[name].to_numpy() for name in VALUES}
        columns.update({name: band for name, band in own.items() if name in self.predictor.legends})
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


def bands_of(model: Model, standard: Property, level: float = 0.9) -> list[Bands]:
    """Named as the bands of a `Study` are."""
    splits = field_names(dict.fromkeys(each.split for each in model.predictors if each.split is not None))
    targets, main, found = model.suffixes, model.main, []
    for each in model.predictors:
        suffix = targets[each.target] + ("" if each.split is None else f"_{splits[each.split]}")
        group = ", ".join(filter(None, [each.target if len(targets) > 1 else "", each.split]))
        found.append(Bands(each, standard, level, suffix, group, each is main))
    return found
