"""The lag and error models on Lucas County, against spatialreg and spreg."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from spatial_hedonic_plugin import Neighbours, Sample, fit_spatial_regression

from .data import for_peer, lucas
from .gwr import some_of_lucas
from .measure import agree, run_peer, run_python, run_r, show, timed


def _sales(whole: bool = True) -> Sample:
    """Moved by up to a centimetre, as each package has its own rule for a tie at the eighth neighbour."""
    sample = lucas() if whole else some_of_lucas()
    shifts = np.random.default_rng(0).uniform(0, 0.01, sample.coordinates.shape)
    return replace(sample, coordinates=sample.coordinates + shifts)


def on_lucas(model: str, method: str = "ml", whole: bool = True) -> dict[str, Any]:
    sample = _sales(whole)

    def fit() -> dict[str, Any]:
        result = fit_spatial_regression(sample, Neighbours.nearest(8), model=model, method=method)
        return {**result.statistics, **result.coefficients[["estimate", "std_error"]].to_dict("list")}

    return timed(fit)


def _beside_spatialreg(model: str) -> None:
    """Its standard errors at this size come from a numerical Hessian, so only spreg's can check ours."""
    ours = run_python(on_lucas, model)
    peer = run_r("spatialreg", "autoregressive.R", for_peer(_sales()), model)
    show(f"Lucas County, {model}, with neighbours, tests and effects", ours, "spatialreg", peer)
    agree("estimates", ours.answer["estimate"], peer.answer["estimate"], 1e-5)
    agree("log-likelihoods", ours.answer["log_likelihood"], peer.answer["log_likelihood"], 1e-7)


def _beside_spreg() -> None:
    ours = run_python(on_lucas, "lag", "ml", False)
    peer = run_peer("spreg_models.py", for_peer(_sales(False)), "lag")
    show("5,000 of the sales, lag, with neighbours", ours, "spreg", peer)
    agree("estimates", ours.answer["estimate"], peer.answer["estimate"], 1e-5)
    agree("standard errors, from random traces here", ours.answer["std_error"], peer.answer["std_error"], 0.01)

    ours = run_python(on_lucas, "error", "moments")
    peer = run_peer("spreg_models.py", for_peer(_sales()), "error")
    show("Lucas County, error by moments, with neighbours", ours, "spreg", peer)
    print(f"  spreg's neighbours take {peer.answer['neighbours']:.2f} s of that")
    agree("estimates", ours.answer["estimate"], peer.answer["estimate"], 1e-5)
    # spreg takes sigma from other residuals.
    our_ratios, peer_ratios = (np.divide(run.answer["std_error"], run.answer["sigma"]) for run in (ours, peer))
    agree("standard errors over sigma", our_ratios[:-1], peer_ratios, 1e-5)


def main() -> None:
    for model in ("lag", "error"):
        _beside_spatialreg(model)
    _beside_spreg()
