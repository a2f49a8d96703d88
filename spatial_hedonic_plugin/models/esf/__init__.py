"""Eigenvector spatial filtering, with coefficients that vary over space (Peng & Inoue; Murakami & Seya)."""
