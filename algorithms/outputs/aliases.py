"""Legends for the columns that neither a model nor a tool describes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend

# In a key, * stands for any text, which takes the place of {0} or {1} in the label.
COMMON = {
    "left_out": tr("Why left out"),
    "left_out_*": tr("Why left out ({0})"),
    "group": tr("Group"),
    "network": tr("Network"),
    "station": tr("Station"),
    "kind": tr("Kind of link"),
    "origin": tr("Origin"),
}
BY_OUTPUT = {
    "COEFFICIENTS": {
        "fit": tr("Model"),
        "quantile": tr("Quantile"),
        "chosen": tr("Chosen"),
        "term": tr("Term"),
        "estimate": tr("Estimate"),
        "std_error": tr("Standard error"),
        "robust_std_error": tr("Robust standard error"),
        "low": tr("Low end of the 95% interval"),
        "high": tr("High end of the 95% interval"),
        "p_value": tr("P-value"),
        "direct": tr("Direct effect"),
        "indirect": tr("Indirect effect"),
        "total": tr("Total effect"),
        "money": tr("Implicit price"),
        "percent": tr("Implicit price (%)"),
        "money_total": tr("Implicit price with spillovers"),
        "percent_total": tr("Implicit price with spillovers (%)"),
        "vif": tr("Variance inflation factor"),
        "minimum": tr("Minimum"),
        "lower_quartile": tr("Lower quartile"),
        "median": tr("Median"),
        "upper_quartile": tr("Upper quartile"),
        "maximum": tr("Maximum"),
        "sd": tr("Standard deviation"),
        "significant": tr("Share of rows where significant"),
        "moran_i": tr("Moran's I of the coefficient"),
        "moran_z": tr("Moran's z of the coefficient"),
        "at_locations": tr("Mean at the other places"),
        "eigenvectors": tr("Eigenvectors kept"),
        "global": tr("In the global model"),
    },
    "BAND_TOTALS": {
        "band": tr("Distance band"),
        "from_m": tr("From (metres)"),
        "to_m": tr("To (metres)"),
        "parcels": tr("Parcels"),
        "gaining": tr("Parcels that gain"),
        "losing": tr("Parcels that lose"),
        "valued": tr("Parcels with a value"),
        "base_value": tr("Total value before the change"),
        "percent": tr("Mean change (%)"),
        "uplift": tr("Total uplift"),
    },
}
RATIOS = {
    "sales": tr("Number of sales"),
    "median_ratio": tr("Median ratio"),
    "cod": tr("Coefficient of dispersion (COD)"),
    "prd": tr("Price-related differential (PRD)"),
    "prb": tr("Price-related bias (PRB)"),
}
BY_TOOL = {
    "compare": {
        **RATIOS,
        "rank": tr("Rank"),
        "model": tr("Model"),
        "tool": tr("Tool"),
        "rmse": tr("RMSE of log price"),
        "mae": tr("Mean absolute error of log price"),
        "behind": tr("RMSE less the best"),
        "behind_se": tr("Standard error of that gap"),
        "median_ape": tr("Median absolute error (%)"),
        "coverage": tr("Prices inside the 90% interval (%)"),
        "no_value": tr("Rows without a value"),
        "field": tr("Field of its held-out values"),
        "fold": tr("Fold"),
    },
    "gwr": {"regime": tr("Regime"), "regime_*": tr("Regime ({0})")},
    "moran": {"cluster": tr("Cluster")},
    "ratiostudy": {**RATIOS, "by": tr("Grouped by"), "outside": tr("Outside the usual limits")},
    "sampledata": {
        "floor_area": tr("Floor area"),
        "age": tr("Age"),
        "use": tr("Use"),
        "year": tr("Year"),
        "name": tr("Name"),
        "passengers": tr("Passengers"),
        "major": tr("Major"),
        "speed_kmh": tr("Speed (km/h)"),
        "source": tr("Source"),
        "true_log_price": tr("True log price"),
        "true_spatial": tr("True spatial effect"),
        "true_effect_*": tr("True effect ({0})"),
        "true_dependence_*": tr("True network dependence ({0})"),
        "true_own_*": tr("True own effect ({0})"),
    },
    "spillover": {"wev_*_*": tr("Weighted eigenvector {0} ({1})")},
    "stationnetwork": {
        "destination": tr("Destination"),
        "minutes": tr("Minutes"),
        "part_*": tr("Connected part ({0})"),
        "ev_*_*": tr("Network eigenvector {0} ({1})"),
    },
    "weights": {
        "neighbour": tr("Neighbour"),
        "weight": tr("Weight"),
        "distance": tr("Distance (metres)"),
        "component": tr("Group of linked features"),
    },
}
ENDINGS = {"_low": tr("{0}, low end"), "_high": tr("{0}, high end"), "_std_error": tr("{0}, standard error")}
# Zero is no turning point for a count, a distance, a probability or a standard error.
_SIZES = re.compile(
    r"(se|distance|part)_.*|sites|range|local_[pq]|(snap_)?distance|weight|minutes|component|fold"
    r"|floor_area|age|year|passengers|major|speed_kmh|true_log_price"
)


def completed(legends: Mapping[str, Legend], columns: Iterable[str], tool: str, output: str) -> dict[str, Legend]:
    """The legends of `columns`: those given, and else the usual ones."""
    labels, found = {**COMMON, **BY_TOOL.get(tool, {}), **BY_OUTPUT.get(output, {})}, {}
    for column in columns:
        legend = legends.get(column) or Legend(_label(column, labels) or column)
        found[column] = replace(legend, centre=None) if _SIZES.fullmatch(column) else legend
    return found


def _label(column: str, labels: Mapping[str, str]) -> str | None:
    for pattern, label in labels.items():
        if match := re.fullmatch(pattern.replace("*", "(.+?)"), column):
            return label.format(*match.groups())
    for ending, label in ENDINGS.items():
        if column.endswith(ending) and (stem := _label(column.removesuffix(ending), labels)):
            return label.format(stem)
    return None
