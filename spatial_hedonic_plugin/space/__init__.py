"""Distances, neighbours and Moran eigenvectors."""
