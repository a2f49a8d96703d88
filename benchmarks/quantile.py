"""Four quantiles' lasso paths, against quantreg on the same columns and penalties.

quantreg starts each fit afresh, so it is timed once on every fourth penalty, and its time is scaled by the number of
fits. Set HEDONIC_EVERY_PENALTY=1 to time it on them all.
"""

from __future__ import annotations

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatial_hedonic_plugin import Sample, fit_quantiles, moran_eigenvectors
from spatial_hedonic_plugin.models.esf.interactions import Interactions, above_eigenvalue_ratio
from spatial_hedonic_plugin.models.quantile.design import QuantileDesign

from .data import lucas
from .measure import agree, run_python, run_r, show, timed

STRIDE = 4


def on_lucas() -> dict[str, Any]:
    sample = lucas()
    return timed(
        lambda: {str(fit.quantile): fit.details["path"] for fit in fit_quantiles(sample, mean_model=False).fits}
    )


def _columns(sample: Sample) -> pd.DataFrame:
    basis = above_eigenvalue_ratio(moran_eigenvectors(sample.coordinates), 0.25)
    columns, response = QuantileDesign(sample, Interactions.of(sample, basis, range(1, len(sample.terms)))).arrays()
    return pd.DataFrame(np.column_stack([response, columns]))


def _fits(paths: dict[str, Any], stride: int) -> int:
    """A lasso for each penalty, and a refit for each distinct set of columns, which has a loss of its own."""
    return sum(len(path["penalty"][::stride]) + len(set(path["check_loss"][::stride])) for path in paths.values())


def main() -> None:
    sample = lucas()
    ours = run_python(on_lucas)
    paths = ours.answer
    stride = 1 if os.environ.get("HEDONIC_EVERY_PENALTY") else STRIDE
    penalties = json.dumps({quantile: path["penalty"][::stride] for quantile, path in paths.items()})
    peer = run_r("quantreg", "quantile.R", _columns(sample), len(sample.terms), penalties)
    every = _fits(paths, 1)
    timed_fits = _fits(paths, stride)
    scaled = replace(peer, seconds=peer.seconds * every / timed_fits)
    show("Lucas County, four quantile paths, with eigenvectors", ours, "quantreg, without eigenvectors", scaled)
    print(f"  quantreg took {peer.seconds:.1f} s for {timed_fits} of the {every} fits")
    losses = np.concatenate([path["check_loss"][::stride] for path in paths.values()])
    # At a path's first penalty, keeping the first column and leaving it out are equally good.
    unique = np.concatenate([np.arange(len(path["penalty"]))[::stride] > 0 for path in paths.values()])
    peers = np.array(peer.answer["check_loss"])
    agree("refitted check losses, after each path's first", losses[unique], peers[unique], 1e-9)
