"""Spatially varying quantile regression (Peng & Inoue)."""
