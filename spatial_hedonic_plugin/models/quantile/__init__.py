"""Spatially varying quantile regression with eigenvector spatial filtering: the ESF-SVQR of Peng & Inoue."""
