"""Spatially correlated, heavy-tailed residuals, for any mixed model.

The residuals u are a nearest-neighbour Gaussian process (Vecchia 1988; Datta et al. 2016). A sparse matrix B turns them
into independent innovations e = Bu, which follow Student's t. The mixed model is fitted to the whitened columns BA.
"""
