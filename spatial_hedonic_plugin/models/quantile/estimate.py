"""One quantile's estimate: the choice of its columns, its bootstrap, and its `Fit`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Matrix, Vector
from ...progress import Progress, part
from ...solvers import dense
from ...solvers.quantile import QuantileProblem, QuantileSolver, check_loss
from ...solvers.quantile_path import PathStep, PenaltyPath
from ..result import Fit, accuracy, coefficient_row, distribution_summary
from .design import Design


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: Fit
    surfaces: Matrix  # as `Design.surfaces` gives them
    covariances: list[Matrix]  # of each term's row of `surfaces`; empty without a bootstrap
    fitted: Vector


def quantile_name(quantile: float) -> str:
    """Such as "q25", "q05" or "q97_5"."""
    whole, _, rest = f"{100 * quantile:.4f}".rstrip("0").partition(".")
    return f"q{whole:0>2}" + (f"_{rest}" if rest else "")


@dataclass(frozen=True, eq=False)
class Estimator:
    """What the quantiles of one run share."""

    design: Design
    solver: QuantileSolver
    patterns: Matrix  # as `Design.patterns` gives them
    penalty: float | None
    bootstrap: int
    seed: int

    def estimate(self, quantile: float, progress: Progress) -> Estimate:
        sample, searching = self.design.sample, 100 / (100 + 3 * self.bootstrap)
        path = PenaltyPath(self.solver, quantile, len(sample.terms), part(progress, 0, searching))
        step = path.search() if self.penalty is None else path.at(self.penalty)
        surfaces = self.design.surfaces(step.refit.coefficients)
        covariances = self._covariances(path, step, part(progress, searching, 1)) if self.bootstrap else []
        local = dense.product(self.patterns, surfaces.T)
        fitted = np.einsum("ij,ij->i", local, sample.design)
        rows, centre = {}, self.patterns.mean(axis=0)
        constants, kept = self.design.surfaces(path.null.refit.coefficients), self.design.kept(step.refit.coefficients)
        for at, term in enumerate(sample.names):
            row = distribution_summary(local[:, at] if surfaces[at, 1:].any() else surfaces[at, :1])
            if covariances and (variance := centre @ covariances[at] @ centre) > 0:
                row.update(coefficient_row(row["estimate"], np.sqrt(variance)))
            rows[term] = {**row, "eigenvectors": int(kept[at]), "global": float(constants[at, 0])}
        details = {"path": _curve(path)} if self.penalty is None else {}
        statistics = self._statistics(path, step, fitted)
        return Estimate(
            Fit(quantile_name(quantile), rows, statistics, False, quantile, details), surfaces, covariances, fitted
        )

    def _statistics(self, path: PenaltyPath, step: PathStep, fitted: Vector) -> dict[str, float]:
        sample, quantile = self.design.sample, path.quantile
        plain = np.sort(sample.response)[int(quantile * len(sample))]
        return {
            "check_loss": step.loss,
            "bic": step.bic,
            "penalty": step.penalty,
            "parameters": step.parameters,
            "global_check_loss": path.null.loss,
            "global_bic": path.null.bic,
            "pseudo_r_squared": float(1 - step.loss / check_loss(sample.response - plain, quantile).sum()),
            **accuracy(sample, float(np.sum((sample.response - fitted) ** 2))),
        }

    def _covariances(self, path: PenaltyPath, step: PathStep, progress: Progress) -> list[Matrix]:
        """Refits the chosen columns under exponential weights (Jin, Ying & Wei 2001), which lose no rare category."""
        random, draws = np.random.default_rng(self.seed), []
        penalties = path.only(~path.penalised | (step.refit.coefficients != 0))
        for done in range(self.bootstrap):
            weights, check_cancelled = (
                random.exponential(size=self.solver.count),
                partial(progress, done / self.bootstrap),
            )
            solution = QuantileProblem(self.solver, path.quantile, weights, check_cancelled).solve(
                penalties, step.refit
            )
            draws.append(self.design.surfaces(solution.coefficients))
        return [np.cov(own, rowvar=False) for own in np.swapaxes(draws, 0, 1)]


def _curve(path: PenaltyPath) -> dict[str, list[float]]:
    steps = [step for _, step in sorted(path.steps.items(), reverse=True) if path.allows(step)]
    return {
        "penalty": [step.penalty for step in steps],
        "bic": [step.bic for step in steps],
        "check_loss": [step.loss for step in steps],
        "parameters": [step.parameters for step in steps],
    }
