"""RE-ESF and five varying coefficients on Lucas County, against spmoran."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatial_hedonic_plugin import fit_esf
from spatial_hedonic_plugin.models.esf.model import by_random_effects
from spatial_hedonic_plugin.models.esf.structure import Structure
from spatial_hedonic_plugin.progress import silent

from .data import for_peer, lucas
from .measure import run_python, run_r, show, timed


@dataclass(frozen=True)
class PeersPatterns:
    """Eigenvectors that are known only at the sample's own rows."""

    values: np.ndarray
    rows: dict[tuple[float, ...], np.ndarray]
    places: int

    def __len__(self) -> int:
        return len(self.values)

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.array([self.rows[tuple(point)] for point in points])


def on_lucas(vary: bool) -> dict[str, Any]:
    sample = lucas()
    varying = [term.field for term in sample.terms[1:]] if vary else []
    return timed(lambda: fit_esf(sample, varying=varying).statistics)


def main() -> None:
    sample = lucas()
    show("RE-ESF", run_python(on_lucas, False), "spmoran", run_r("spmoran", "re_esf.R", for_peer(sample)))
    ours, peer = run_python(on_lucas, True), run_r("spmoran", "svc.R", for_peer(sample))
    show("Five varying coefficients, chosen by BIC", ours, "spmoran", peer)
    rows = dict(zip(map(tuple, sample.coordinates), np.array(peer.answer["vectors"])))
    patterns: Any = PeersPatterns(np.array(peer.answer["values"]), rows, len(sample))
    varying = [term.field for term, varies in zip(sample.terms[1:], peer.answer["varies"][1:]) if varies]
    found = by_random_effects(Structure(sample, patterns, varying), True, silent)[0][-1].statistics
    print(
        f"  On spmoran's eigenvectors, with {varying} varying, the restricted log-likelihood is "
        f"{found['restricted_log_likelihood']:.1f} against its {peer.answer['restricted']:.1f}. "
        f"On our own it is {ours.answer['restricted_log_likelihood']:.1f}."
    )
