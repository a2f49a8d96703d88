"""What a fit with correlated residuals adds to a result: its statistics, and the fine scale of its spatial effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...arrays import Vector
from ...solvers.mixed_model import Likelihood
from ..esf.posterior import Posterior
from ..result import Result, accuracy, information_criteria
from .built_up import BuiltUpColumns
from .fine_scale import FineScale, PlaceKriging
from .scoring import RobustFit


@dataclass(frozen=True, eq=False)
class FittedResiduals:
    """The residuals u of a robust fit, at the `likelihood` whose estimates are reported.

    Q = B'B is their precision, relative to the nugget. With s_i the local scale, s_i² (Qu)_i is what is left of row i
    after kriging, and (Qu)_i / Q_ii is its error when it is left out (Dubrule 1983). These are for distinct rows only.
    """

    robust: RobustFit
    likelihood: Likelihood
    kriged: bool  # whether the spatial effect includes the kriged residual; if not, `detail` is to hold it

    @property
    def _built_up(self) -> BuiltUpColumns:
        return cast(BuiltUpColumns, self.robust.whitened.structure.built_up)

    @cached_property
    def _residuals(self) -> Vector:
        return self.robust.residuals_at(self.likelihood)

    @cached_property
    def _precision_diagonal(self) -> Vector:
        whitened = self.robust.whitened
        matrix = whitened.whitener
        return np.bincount(matrix.indices, np.square(matrix.data))[whitened.residuals.vecchia.distinct_rows]

    @cached_property
    def _precision_times_residuals(self) -> Vector:
        whitened = self.robust.whitened
        return (whitened.whitener.T @ (whitened.whitener @ self._residuals))[whitened.residuals.vecchia.distinct_rows]

    @property
    def _local_nuggets(self) -> Vector:
        """s²."""
        model = self.robust.whitened.residuals
        return np.square(model.scales[model.vecchia.place_of_row[model.vecchia.distinct_rows]])

    @property
    def _held_out_errors(self) -> Vector:
        """The leave-one-out errors, each over its standard deviation relative to the nugget's."""
        return self._precision_times_residuals / np.sqrt(self._precision_diagonal)

    @property
    def _optimism(self) -> float:
        """1 / (1 - mean leverage), which allows for estimating the coefficients."""
        return self.likelihood.products.rows * self.likelihood.error_variance / self.likelihood.residual_squares

    def statistics(self, normal: Mapping[str, float]) -> dict[str, float]:
        """From the statistics of the `normal` model of the working response."""
        model = self.robust.whitened.residuals
        sample = self.robust.whitened.structure.sample
        covariance = model.covariance
        half_correction = self.robust.deviance_correction / 2
        parameters = normal["parameters"] + model.parameter_count
        sigma = normal["sigma"]
        return {
            **normal,
            **information_criteria(normal["log_likelihood"] - half_correction, parameters, len(sample)),
            "restricted_log_likelihood": normal["restricted_log_likelihood"] - half_correction,
            **accuracy(
                sample, len(sample) * float(np.mean(np.square(self._local_nuggets * self._precision_times_residuals)))
            ),
            "loo_rmse": float(np.sqrt(np.mean(np.square(self._precision_times_residuals / self._precision_diagonal)))),
            "residual_short_sd": sigma * covariance.short_variance**0.5,
            "residual_short_range": covariance.short_range,
            "residual_long_sd": sigma * covariance.long_variance**0.5,
            "residual_long_range": covariance.long_range,
            "residual_spot_sd": sigma * covariance.spot_variance**0.5,
            "residual_t_df": model.errors.df,
        }

    def with_fine_scale(self, posterior: Posterior) -> Posterior:
        """The posterior whose spatial effect has the built-up part and, if `kriged`, the kriged residual."""
        structure = posterior.structure
        index = self._built_up.index
        columns = self._built_up.columns
        coefficients = posterior.random[structure.part("built_up", "").columns] if len(index) else np.zeros(0)
        offset = float(np.mean(self._residuals + columns @ coefficients))
        fine_scale = FineScale(
            index,
            coefficients,
            # Without kriging, the mean residual stays in the intercept alone, so that `detail` starts from a mean of 0.
            offset=offset if self.kriged else float(np.mean(columns @ coefficients)),
            kriging=self._kriging() if self.kriged else None,
        )
        return posterior.with_fine_scale(fine_scale, intercept_shift=offset)

    def completed(self, result: Result) -> Result:
        """Gives the result of this fit its accuracy, and the errors that its prediction intervals rest on."""
        in_sample = accuracy(result.sample, float(np.sum(np.square(result.values["residual"]))))
        fits = [replace(fit, statistics={**fit.statistics, **in_sample}) if fit.chosen else fit for fit in result.fits]
        return replace(
            result,
            fits=tuple(fits),
            details={**result.details, "residuals": "correlated"},
            optimism=self._optimism,
            held_out_errors=self._held_out_errors if self.kriged else None,
        )

    def _kriging(self) -> PlaceKriging:
        """An odd price counts as noisy, so that it hardly moves the values around it.

        Its predictive variance is divided by Student's weight of its leave-one-out error, where that weight is below 1.
        """
        model = self.robust.whitened.residuals
        vecchia = model.vecchia
        errors = self._held_out_errors
        weights = model.errors.rescaled(errors, len(errors)).weights(errors)
        precisions = 1 / (1 + np.maximum(1 / weights - 1, 0) / (self._local_nuggets * self._precision_diagonal))
        places = vecchia.place_of_row[vecchia.distinct_rows]
        noise = 1 / np.bincount(places, precisions)
        means = noise * np.bincount(places, precisions * self._residuals[vecchia.distinct_rows])
        order = vecchia.order  # as in the built-up index, so that a model file holds the places once
        stored_places = self._built_up.index.spacing.places
        return PlaceKriging(
            stored_places,
            means[order],
            noise[order],
            model.scales[order],
            model.covariance,
            self.likelihood.error_variance,
        )
