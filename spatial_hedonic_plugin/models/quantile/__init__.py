"""Spatially varying quantile regression with eigenvector spatial filtering: the ESF-SVQR of Peng & Inoue.

Each varying coefficient is a constant plus a combination of Moran eigenvectors, and a quantile lasso selects them.

    design                  the columns: the terms, and their products with the eigenvectors
    solvers.quantile        the quantile lasso at one penalty
    solvers.quantile_path   the path of penalties, the post-lasso refit, and the choice by BIC
    estimate                the coefficients, bootstrap and statistics of one quantile

`model.py` holds the exported function.
"""
