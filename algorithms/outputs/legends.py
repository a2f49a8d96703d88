"""Helps a tool to give its columns their legends, and holds the legends that several tools share."""

from __future__ import annotations

from collections.abc import Mapping

from spatial_hedonic_plugin.language import tr
from spatial_hedonic_plugin.models.result import Legend


def labelled(labels: Mapping[str, str]) -> dict[str, Legend]:
    """Legends for text, for tables, and for numbers whose colours diverge at zero."""
    return {column: Legend(label) for column, label in labels.items()}


def sequential(labels: Mapping[str, str]) -> dict[str, Legend]:
    """Legends for numbers that have no natural centre, such as counts, distances, p-values and standard errors."""
    return {column: Legend(label, centre=None) for column, label in labels.items()}


def with_uncertainty(labels: Mapping[str, str]) -> dict[str, Legend]:
    """Legends for estimates in a table, and for the interval and the standard error that each may have."""
    legends = labelled(labels)
    for column, label in labels.items():
        legends[f"{column}_low"] = Legend(tr("{measure}, low end", measure=label))
        legends[f"{column}_high"] = Legend(tr("{measure}, high end", measure=label))
        legends[f"{column}_std_error"] = Legend(tr("{measure}, standard error", measure=label))
    return legends


LEFT_OUT = labelled({"left_out": tr("Why left out")})  # every output gets it, unless the tool gives another
RATIO_STATISTICS = with_uncertainty(
    {
        "sales": tr("Number of sales"),
        "median_ratio": tr("Median ratio"),
        "cod": tr("Coefficient of dispersion (COD)"),
        "prd": tr("Price-related differential (PRD)"),
        "prb": tr("Price-related bias (PRB)"),
    }
)
# The table COEFFICIENTS of every Fit tool.
COEFFICIENTS = with_uncertainty(
    {
        "group": tr("Group"),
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
    }
)
