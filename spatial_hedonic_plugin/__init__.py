"""Spatial hedonic models of land and house prices: a Python API and a QGIS Processing plugin.

Names are imported on first use, so that QGIS can load the plugin, and say what is missing, without numpy.
"""

from __future__ import annotations

from typing import Any

from .paths import load

__version__ = "0.1.0"

# The module of each estimator. One line here exports it, and lets model files and `compare` use it.
ESTIMATORS = {
    "diagnose": "models.autoregressive.diagnose",
    "fit_spatial_regression": "models.autoregressive.model",
    "fit_gwr": "models.gwr.model",
    "fit_quantiles": "models.quantile.model",
    "fit_esf": "models.esf.model",
    "fit_network_model": "models.network.model",
    "fit_network_models": "models.network.years",
    "fit_valuation": "models.valuation.model",
}
_EXPORTS = {
    **ESTIMATORS,
    "Cancelled": "errors",
    "InputError": "errors",
    "Sample": "data.sample",
    "make_sample": "data.sample",
    "make_samples": "data.sample",
    "moran_eigenvectors": "space.eigenvectors",
    "build_networks": "network.networks",
    "simulate_city": "network.city",
    "Result": "models.result",
    "Study": "models.study",
    "fit_each": "models.study",
    "Neighbours": "space.neighbours",
    "neighbours_along": "network.along",
    "moran": "models.moran",
    "Model": "valuation.model",
    "save_model": "valuation.modelfile",
    "load_model": "valuation.modelfile",
    "compare_models": "valuation.validation",
    "station_scenario": "valuation.scenario",
    "ratio_study": "valuation.ratios",
    "render_report": "report.html",
    "summarise": "report.summary",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(load(f"{__name__}.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__


def classFactory(iface: Any) -> Any:
    """QGIS's entry point."""
    return load(f"{__name__}.algorithms.plugin").Plugin()
