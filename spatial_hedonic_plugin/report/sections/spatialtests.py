"""What the reports of `diagnose` and `spatialregression` share: the names of models and tests."""

from __future__ import annotations

from ...language import tr

MODELS = {
    "ols": tr("ordinary least squares"),
    "lag": tr("the spatial lag model"),
    "error": tr("the spatial error model"),
    "durbin": tr("the spatial Durbin model"),
    "lag+error": tr("the model with both lag and error"),
    "slx": tr("the model with lagged predictors (SLX)"),
    "durbin_error": tr("the spatial Durbin error model"),
}
HEADINGS = {
    "ols": "OLS",
    "lag": tr("Spatial lag"),
    "error": tr("Spatial error"),
    "durbin": tr("Durbin"),
    "lag+error": tr("Lag + error"),
    "slx": "SLX",
    "durbin_error": tr("Durbin error"),
}
# Each test's label, and the key of its p-value.
SPATIAL_TESTS = {
    "moran_z": (tr("Moran's I, as z"), "moran_p"),
    "lm_error": (tr("LM error"), "lm_error_p"),
    "lm_lag": (tr("LM lag"), "lm_lag_p"),
    "robust_lm_error": (tr("Robust LM error"), "robust_lm_error_p"),
    "robust_lm_lag": (tr("Robust LM lag"), "robust_lm_lag_p"),
}
