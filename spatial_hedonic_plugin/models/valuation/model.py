"""Fits the valuation model: an additive mixed model with kriged residuals, whose values are sums of four parts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...data.sample import Sample
from ...language import tr
from ...network.networks import Networks
from ...progress import Progress, monotone_progress, part, silent
from ...space.eigenvectors import moran_eigenvectors
from ..esf.engine import additive_engine
from ..esf.fitting import with_independent_residuals
from ..esf.kriging import with_residual_kriging
from ..esf.structure import MixedModelStructure
from ..network.model import fit_network_model
from ..recipe import recorded
from ..result import FITTED_LEGENDS, Legend, Result
from .selection import candidate_fields, with_logarithms

PARTS = {
    "base": Legend(tr("Base: an average property at an average place"), centre=None),
    "attributes": Legend(tr("Effect of the attributes")),
    "location": Legend(tr("Effect of the location")),
    "transport": Legend(tr("Effect of the stations")),
}


@recorded
def fit_valuation(
    sample: Sample,
    networks: Networks | None = None,
    *,
    eigenvectors: int = 200,
    seed: int = 0,
    progress: Progress = silent,
) -> Result:
    """Fits a model for mass appraisal, which chooses its own terms.

    It logs skewed predictors, and gives the strongest ones smooth curves. BIC decides which coefficients vary over
    space, and which station networks stay. Last, the residuals of the nearest sales are kriged.

    Parameters
    ----------
    sample : Sample
        The rows to fit, from `make_sample`.
    networks : Networks, optional
        The stations, from `build_networks`. Without them, the part `transport` is 0.
    eigenvectors : int, default 200
        The largest number of Moran eigenvectors in the spatial effect.
    seed : int, default 0
        Seeds the choice of the sales that tune the kriging, and the knots of very large samples.
    progress : callable, optional
        Called with the share of the work that is done, from 0 to 1. It may raise `Cancelled` to stop the fit.

    Returns
    -------
    Result
        Its column `fitted` is the sum of the columns `base`, `attributes`, `location` and `transport`. Its `details`
        name the fields that were `logged`, and those whose coefficients are `varying`.

    Examples
    --------
    >>> import spatial_hedonic_plugin as sh
    >>> import numpy as np
    >>> city = sh.simulate_city(sales=100, seed=1)
    >>> sample = sh.make_sample(city.sales, city.coordinates, target="price", predictors=["age", "floor_area"])
    >>> columns = sh.fit_valuation(sample, eigenvectors=10).columns
    >>> parts = columns[["base", "attributes", "location", "transport"]]
    >>> np.allclose(parts.sum(axis=1), columns["fitted"])
    True
    """
    progress = monotone_progress(progress)
    sample = with_logarithms(sample)
    smooth, candidates = candidate_fields(sample)
    selecting = part(progress, 0, 0.2 if networks else 0.7)
    basis = moran_eigenvectors(
        sample.coordinates, eigenvectors=eigenvectors, seed=seed, progress=part(selecting, 0, 0.15)
    )
    structure = MixedModelStructure(sample, basis, varying=candidates, smooth=smooth)
    result = with_independent_residuals(structure, force_varying=False, progress=part(selecting, 0.15, 1))
    bic_gains = result.chosen.details["bic_gain"]
    varying = [term.field for term in sample.terms if bic_gains.get(term.name, 0) > 0]
    if networks:
        result = fit_network_model(
            sample,
            networks,
            varying=varying,
            smooth=smooth,
            placebos=0,
            local_detail=True,
            eigenvectors=eigenvectors,
            seed=seed,
            progress=part(progress, 0.2, 1),
        )
        if not additive_engine(result).additive.gamma.any():  # BIC chose the model without spatial terms
            varying = []
    else:
        result = with_residual_kriging(result, seed, part(progress, 0.7, 1))

    parts = _parts_of_fitted(result)
    first_columns = {name: result.values[name] for name in FITTED_LEGENDS}
    details = {
        **result.details,
        "logged": [term.field for term in sample.terms if term.kind in ("log", "log1p")],
        "varying": varying,
        "spreads": {name: float(values.std()) for name, values in parts.items() if name != "base"},
        "misses": _error_quantiles(result),
    }
    progress(1.0)
    return replace(
        result,
        model="valuation",
        values={**first_columns, **parts, **result.values},
        legends={**PARTS, **result.legends},
        details=details,
    )


def _parts_of_fitted(result: Result) -> dict[str, Vector]:
    """The columns of `PARTS`. The engine cannot give them, because its kriging would use each sale's own price."""
    n = len(result.sample)
    values = result.values
    base = np.full(n, additive_engine(result).base)
    location = values["spatial"] + values["detail"]
    transport = values.get("transport", np.zeros(n))
    attributes = values["fitted"] - base - location - transport
    if len(result.sample.terms) == 1:  # without predictors, that difference is only rounding error
        attributes = np.zeros(n)
    return {"base": base, "attributes": attributes, "location": location, "transport": transport}


def _error_quantiles(result: Result) -> Vector:
    """The median and the 90th percentile of |value - price|. With a logged target, in per cent of the price."""
    residuals = result.values["residual"]
    errors = 100 * np.expm1(-residuals) if result.sample.log_target else residuals
    return np.quantile(np.abs(errors), [0.5, 0.9])
