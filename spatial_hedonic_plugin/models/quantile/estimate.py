"""The estimate of one quantile: the post-lasso fit, its weighted bootstrap, and its statistics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Matrix, Vector
from ...progress import Progress, part
from ...solvers import dense
from ...solvers.quantile import QuantileData, QuantileSolver, check_loss
from ...solvers.quantile_path import PathStep, QuantileLassoPath, refit_penalties
from ..result import Fit, accuracy, coefficient_row, distribution_summary
from .design import QuantileDesign

DRAW_COST = 0.03  # the time of one bootstrap draw as a share of the path's, for the progress bar


@dataclass(frozen=True, eq=False)
class QuantileEstimate:
    """The results for one quantile."""

    fit: Fit
    surfaces: Matrix  # (terms, 1 + L), from `QuantileDesign.surfaces`
    covariances: list[Matrix]  # of each row of `surfaces`; empty without a bootstrap
    fitted: Vector


def quantile_name(quantile: float) -> str:
    """The name of a quantile's fit, such as "q25", "q05" or "q97_5"."""
    percent, _, decimals = f"{100 * quantile:.4f}".rstrip("0").partition(".")
    return f"q{percent:0>2}" + (f"_{decimals}" if decimals else "")


def surface_summary(surface: Vector, local_values: Vector) -> dict[str, float]:
    """The distribution over the rows of one coefficient. `surface` is its [c, w'].

    A constant coefficient is summarised from c alone, so that its standard deviation is exactly 0.
    """
    return distribution_summary(local_values if surface[1:].any() else surface[:1])


@dataclass(frozen=True, eq=False)
class QuantileEstimator:
    """The data and options that all quantiles of one sample share."""

    design: QuantileDesign
    data: QuantileData
    spatial_basis: Matrix  # (n, 1 + L), from `QuantileDesign.spatial_basis`
    penalty: float | None  # None lets BIC choose
    bootstrap: int  # the number of draws
    seed: int

    def estimate(self, quantile: float, progress: Progress) -> QuantileEstimate:
        path_share = 1 / (1 + DRAW_COST * self.bootstrap)
        path = QuantileLassoPath(self.data, quantile, self.design.n_terms, part(progress, 0, path_share))
        step = path.search() if self.penalty is None else path.at(self.penalty)
        covariances = self._bootstrap_covariances(path, step, part(progress, path_share, 1)) if self.bootstrap else []

        surfaces = self.design.surfaces(step.refit.coefficients)
        local_coefficients = dense.product(self.spatial_basis, surfaces.T)  # b_k(s_i), (n, terms)
        fitted = dense.row_dots(local_coefficients, self.design.sample.design)  # Σ_k b_k(s_i) x_ik

        global_coefficients = self.design.surfaces(path.null.refit.coefficients)[:, 0]
        eigenvector_counts = self.design.eigenvector_counts(step.refit.coefficients)
        mean_basis = self.spatial_basis.mean(axis=0)  # m: the mean of b_k(s_i) over the rows is m'[c_k, w_k']
        coefficients = {}
        for k, term in enumerate(self.design.sample.names):
            row = surface_summary(surfaces[k], local_coefficients[:, k])
            variance = mean_basis @ covariances[k] @ mean_basis if covariances else 0.0
            if variance > 0:
                row.update(coefficient_row(row["estimate"], np.sqrt(variance)))
            row["eigenvectors"] = int(eigenvector_counts[k])
            row["global"] = float(global_coefficients[k])
            coefficients[term] = row

        fit = Fit(
            quantile_name(quantile),
            coefficients,
            self._statistics(path, step, fitted),
            quantile=quantile,
            details={"path": _path_details(path)} if self.penalty is None else {},
        )
        return QuantileEstimate(fit, surfaces, covariances, fitted)

    def _statistics(self, path: QuantileLassoPath, step: PathStep, fitted: Vector) -> dict[str, float]:
        """The pseudo R² is Koenker & Machado's: 1 - loss / the loss of a model with only an intercept."""
        sample = self.design.sample
        sample_quantile = np.sort(sample.response)[int(path.quantile * len(sample))]
        intercept_loss = check_loss(sample.response - sample_quantile, path.quantile).sum()
        return {
            "check_loss": step.loss,
            "bic": step.bic,
            "penalty": step.penalty,
            "parameters": step.df,
            "global_check_loss": path.null.loss,
            "global_bic": path.null.bic,
            "pseudo_r_squared": float(1 - step.loss / intercept_loss),
            **accuracy(sample, float(np.sum((sample.response - fitted) ** 2))),
        }

    def _bootstrap_covariances(self, path: QuantileLassoPath, step: PathStep, progress: Progress) -> list[Matrix]:
        """The covariance of each term's [c, w'], by the weighted bootstrap (Jin, Ying & Wei 2001).

        Each draw refits the selected columns with exponential weights on the rows. Unlike resampling, that never loses
        all rows of a rare category.
        """
        rng = np.random.default_rng(self.seed)
        penalties = refit_penalties(path.selected(step.refit))
        draws = []  # (draws, terms, 1 + L)
        for draw in range(self.bootstrap):
            weights = rng.exponential(size=self.data.n_rows)
            check_cancelled = partial(progress, draw / self.bootstrap)
            solution = QuantileSolver(self.data, path.quantile, weights, check_cancelled).solve(penalties, step.refit)
            draws.append(self.design.surfaces(solution.coefficients))
        return [np.cov(term_draws, rowvar=False) for term_draws in np.swapaxes(draws, 0, 1)]


def _path_details(path: QuantileLassoPath) -> dict[str, list[float]]:
    steps = path.candidates()
    return {
        "penalty": [step.penalty for step in steps],
        "bic": [step.bic for step in steps],
        "check_loss": [step.loss for step in steps],
        "parameters": [step.df for step in steps],
    }
