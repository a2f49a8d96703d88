"""The papers' workflows as Processing models. scripts/chains.py saves them in resources/models."""

from __future__ import annotations

from . import gwr, network, quantile, regression
from .plan import Plan


def plans() -> list[Plan]:
    """They borrow the tools' parameters, so the provider must be in the registry."""
    return [paper.plan() for paper in (network, regression, gwr, quantile)]
