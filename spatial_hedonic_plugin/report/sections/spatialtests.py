"""What the reports of `diagnose` and `spatialregression` share: the names of models and tests."""

from __future__ import annotations

from ..formats import counted, fixed
from ..summary import Json

MODELS = {
    "ols": "ordinary least squares",
    "lag": "the spatial lag model",
    "error": "the spatial error model",
    "durbin": "the spatial Durbin model",
    "lag+error": "the model with both lag and error",
    "slx": "the model with lagged predictors (SLX)",
    "durbin_error": "the spatial Durbin error model",
}
HEADINGS = {
    "ols": "OLS",
    "lag": "Lag",
    "error": "Error",
    "durbin": "Durbin",
    "lag+error": "Lag + error",
    "slx": "SLX",
    "durbin_error": "Durbin error",
}
# Each test's label, and the key of its p-value.
SPATIAL_TESTS = {
    "moran_z": ("Moran's I, as z", "moran_p"),
    "lm_error": ("LM error", "lm_error_p"),
    "lm_lag": ("LM lag", "lm_lag_p"),
    "robust_lm_error": ("Robust LM error", "robust_lm_error_p"),
    "robust_lm_lag": ("Robust LM lag", "robust_lm_lag_p"),
}


def about_weights(weights: Json) -> str:
    islands = f"; {counted(weights['islands'], 'row')} with none" if weights["islands"] else ""
    kind = "row-standardised" if weights["standardised"] else "not standardised"
    return f"Neighbours: {weights['label']}, {kind} ({fixed(weights['neighbours_mean'], 1)} on average{islands})."
