"""Times spmoran, and checks our solver on its eigenvectors: each side places its own knots, so ours differ."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spatial_hedonic_plugin import Sample
from spatial_hedonic_plugin.models.esf.fitting import independent_fits
from spatial_hedonic_plugin.models.esf.structure import MixedModelStructure
from spatial_hedonic_plugin.progress import silent

from .data import for_peer
from .measure import Run, agree, run_r, show


@dataclass(frozen=True)
class PeerEigenvectors:
    """Eigenvectors that are known only at the sample's own rows."""

    values: np.ndarray
    rows: dict[tuple[float, ...], np.ndarray]
    places: int
    exact = True

    def __len__(self) -> int:
        return len(self.values)

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.rows[tuple(point)] for point in points])

    def sums(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.at(points) @ weights


def beside_spmoran(task: str, ours: Run, script: str, sample: Sample) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "eigenvectors"
        peer = run_r("spmoran", script, for_peer(sample), path)
        numbers = np.fromfile(path)
    show(task, ours, "spmoran", peer)
    count = len(numbers) // (len(sample) + 1)
    rows = dict(zip(map(tuple, sample.coordinates), numbers[count:].reshape(count, -1).T))
    eigenvectors: Any = PeerEigenvectors(numbers[:count], rows, len(sample))
    varying = [term.field for term, varies in zip(sample.terms[1:], peer.answer.get("varies", [])[1:]) if varies]
    fits, _ = independent_fits(MixedModelStructure(sample, eigenvectors, varying), True, silent)
    likelihood = fits[-1].fit.statistics["restricted_log_likelihood"]
    additive = fits[-1].posterior.additive
    first = slice(len(peer.answer["first_fitted"]))
    fitted = additive.global_part(sample.design[first], {})
    fitted += additive.local(sample.coordinates[first], sample.design[first]).sum(axis=1)
    agree("On its eigenvectors, the restricted log-likelihoods", likelihood, peer.answer["restricted"], 1e-6)
    agree("and the fitted values", fitted, peer.answer["first_fitted"], 1e-4)
