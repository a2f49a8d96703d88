"""What a number on the model's scale means for the price."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Vector
from ..language import tr
from . import formats
from .fonts import plot_label
from .summary import Json

LARGEST_EXPONENT = 700.0  # exp overflows a little above this
NEGLIGIBLE_EFFECT = 1e-6  # below this, `half_share` takes its limit, to avoid 0/0


@dataclass(frozen=True)
class PriceScale:
    """Effects are in per cent when the target is logged, and in the target's own units when it is not."""

    target: str
    logged: bool

    @classmethod
    def of(cls, fit: Json) -> PriceScale:
        return cls(fit["target"], fit["log_target"])

    @property
    def label(self) -> str:
        """The label of a plot's axis that shows changes in price."""
        return plot_label("Price change (%)") if self.logged else plot_label("Price change")

    def change(self, effect: Vector | float) -> Vector:
        """The change in price: 100 (exp(effect) - 1) per cent if the target is logged, and otherwise the effect."""
        return 100 * np.expm1(np.minimum(effect, LARGEST_EXPONENT)) if self.logged else np.asarray(effect)

    def signed(self, effect: float | None) -> str:
        """Such as "+12%"."""
        if effect is None:
            return formats.MISSING
        return formats.signed(self.size(float(self.change(effect))))

    def words(self, effect: float) -> str:
        """Such as "12% dearer"."""
        size = self.signed(effect).lstrip("+−")
        return tr("{size} cheaper", size=size) if effect < 0 else tr("{size} dearer", size=size)

    def size(self, change: float) -> str:
        """A change in price, rounded to two significant digits if in per cent, and otherwise to three."""
        return formats.percent(change) if self.logged else formats.amount(change)

    def interval(self, low: float | None, high: float | None) -> str:
        return formats.MISSING if low is None or high is None else formats.span(self.signed(low), self.signed(high))

    @property
    def note(self) -> str:
        """Names the unit, unless that is per cent."""
        return "" if self.logged else tr('Amounts are in units of "{target}".', target=self.target)

    def half_share(self, effect: float) -> float:
        """The share of `effect` at which the change in price is halved: not quite a half, if it is in per cent."""
        if not self.logged or abs(effect) < NEGLIGIBLE_EFFECT:
            return 0.5
        # With b for the effect, solve exp(s b) - 1 = (exp(b) - 1) / 2 for the share: s = ln((1 + exp(b)) / 2) / b.
        return float((np.logaddexp(0.0, effect) - math.log(2)) / effect)


def is_clear(coefficient: Json) -> bool:
    """Whether a coefficient's interval excludes zero."""
    low = coefficient.get("low")
    high = coefficient.get("high")
    return low is not None and high is not None and (low > 0 or high < 0)
