"""The doubts of a saved network model, and what a scenario says about each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..language import tr
from ..models.network.effects import StationEffects
from ..models.network.fit_warnings import Doubt, inferred_doubts
from ..models.network.placebo import PLACEBO_LEVEL
from .predictor import Predictor

SENTENCES = {
    Doubt.DOES_NOT_FADE: tr(
        'The effect of the network "{name}" hardly fades with distance, so the model cannot tell it from the general '
        "price level. It is not a premium for being near a station. Do not rely on these figures."
    ),
    Doubt.RANGE_UNDETERMINED: tr(
        'The sales do not determine the range of the network "{name}". So it is uncertain how far a change reaches, '
        "and the totals may be far outside their intervals."
    ),
    Doubt.EXTRAPOLATED: tr(
        'Few sales are close to the stations of the network "{name}", so the change next to a station is extrapolated.'
    ),
    Doubt.LONGER_RANGE_FITS_BETTER: tr(
        'The network "{name}" would fit the sales better with a range so long that it only describes the regional '
        "price level. So its effect may partly be that level."
    ),
    Doubt.MEAN_INCLUDES_ZERO: tr(
        'The 95% interval of the mean effect of the network "{name}" includes zero. So the sales do not show that a '
        "typical station changes prices."
    ),
    Doubt.WEAK_EVIDENCE: tr('The evidence for the network "{name}" is weak. Its effect may be chance.'),
    Doubt.CORRELATED_RESIDUALS: tr(
        "The model takes its residuals as independent, but those of neighbouring sales are correlated. So these "
        "intervals are too narrow, and the effect may not be the stations'. Fit it again with Residuals set to "
        "automatic or correlated."
    ),
    Doubt.SMOOTHED_RANGE_REJECTED: tr(
        'These sales reject the smoothed range of the network "{name}", so its effects are doubtful.'
    ),
    Doubt.NOT_CONVERGED: tr("The model's fit did not converge, so its effects and their intervals may be wrong."),
    Doubt.LIKE_PLACEBOS: tr(
        'The network "{name}" did not pass the placebo check (p = {p:.2g}): made-up stations in equally built-up '
        "places can show as strong an effect."
    ),
    Doubt.FORMAT_1: tr(
        "This model was saved by an earlier version, which did not store its doubts and took the residuals as "
        "independent. On real prices its effects are often too large, and its intervals too narrow. Fit it again."
    ),
}
NOT_PRICED = tr(
    'Changes to the network "{name}" are left out of these figures. Its effect hardly fades with distance, so the '
    "model cannot tell it from the general price level, and gives no premium for it."
)


class NetworkDoubt(NamedTuple):
    """One reason to doubt the effect of one network."""

    network: str
    code: str  # the value of a `Doubt`
    sentence: str


def is_priced(effects: StationEffects) -> bool:
    """Whether the network is in the model, and the model states a premium for it. A file of format 1 prices all."""
    return not np.isnan(effects.reach) and Doubt.DOES_NOT_FADE.value not in (effects.doubts or ())


def doubts_of(predictor: Predictor) -> Iterator[NetworkDoubt]:
    """Those of each network that is in the model. Raises ValueError for a code that this version does not know."""
    for effects in predictor.engine.networks:
        if np.isnan(effects.reach):
            continue
        name = effects.network.name
        doubts = _doubts(predictor, effects)
        if not is_priced(effects):
            yield NetworkDoubt(name, Doubt.DOES_NOT_FADE.value, NOT_PRICED.format(name=name))
            continue
        for doubt in doubts:
            yield NetworkDoubt(name, doubt.value, SENTENCES[doubt].format(name=name, p=predictor.placebo_p.get(name)))


def sentences_of(doubts: Iterable[NetworkDoubt]) -> list[str]:
    """A doubt about the whole model is stated once, not for each network."""
    return list(dict.fromkeys(doubt.sentence for doubt in doubts))


def _doubts(predictor: Predictor, effects: StationEffects) -> list[Doubt]:
    if effects.doubts is None:
        return [*inferred_doubts(effects, predictor.places), Doubt.FORMAT_1]
    doubts = [Doubt(code) for code in effects.doubts]
    if predictor.placebo_p.get(effects.network.name, 0.0) > PLACEBO_LEVEL:
        doubts.append(Doubt.LIKE_PLACEBOS)
    return doubts
