"""Slow dense formulas, written straight from the books, for the solvers to be checked against."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist


def mixed_model(y, x, z, variances, restricted, residual_covariance=None):
    """Generalised least squares with the n × n covariance, and Henderson's equations for the errors."""
    n, p = x.shape
    v = (np.eye(n) if residual_covariance is None else residual_covariance) + (z * variances) @ z.T
    inverse = np.linalg.inv(v)
    information = x.T @ inverse @ x
    beta = np.linalg.solve(information, x.T @ inverse @ y)
    residual = y - x @ beta
    df = n - p if restricted else n
    sigma2 = residual @ inverse @ residual / df
    deviance = np.linalg.slogdet(v)[1] + df * (1 + np.log(2 * np.pi * sigma2))
    if restricted:
        deviance += np.linalg.slogdet(information)[1]
    spread = variances[:, None] * z.T @ inverse
    beta_covariance = np.linalg.inv(information)
    mixed = -spread @ x @ beta_covariance
    random_covariance = np.diag(variances) - spread @ z * variances - mixed @ (spread @ x).T
    return SimpleNamespace(
        deviance=deviance,
        sigma2=sigma2,
        beta=beta,
        random=spread @ residual,
        covariance=sigma2 * np.block([[random_covariance, mixed], [mixed.T, beta_covariance]]),
    )


def place_covariance(first, second, covariance):
    """Between the residuals at two sets of points: two exponential scales and a term for one spot, without nugget."""
    distances = cdist(first, second)
    short = covariance.short_variance * np.exp(-distances / covariance.short_range)
    long = covariance.long_variance * np.exp(-distances / covariance.long_range)
    return short + long + covariance.spot_variance * (distances == 0)


def central_differences(function, point, step=1e-5):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]) / (2 * step)


def minimise(function, start, bounds):
    """Without the product's gradients."""
    first = optimize.minimize(function, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-14, "eps": 1e-6})
    return optimize.minimize(function, first.x, method="SLSQP", bounds=bounds, options={"ftol": 1e-12, "eps": 1e-6})


def moran_eigenpairs(proximity):
    n = len(proximity)
    centring = np.eye(n) - 1 / n
    values, vectors = np.linalg.eigh(centring @ (proximity - np.diag(np.diag(proximity))) @ centring)
    kept = np.flatnonzero(values > 1e-7)[::-1]
    return values[kept], vectors[:, kept]


def longest_link(points):
    return minimum_spanning_tree(cdist(points, points)).data.max()
