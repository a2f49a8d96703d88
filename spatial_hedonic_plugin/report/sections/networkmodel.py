"""The report's sections on the transport network model."""

from __future__ import annotations

from .networkwords import findings

__all__ = ["TITLE", "findings"]

TITLE = "Stations and prices"
