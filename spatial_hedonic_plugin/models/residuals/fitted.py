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
from .estimation import within_fences
from .fine_scale import FineScale, PlaceKriging
from .scoring import RobustFit

GROSS_Z = 8.0  # a leave-one-out error of so many scales is a gross one
CLEANINGS = 4  # of the residuals, after which the neighbours of a gross error no longer look odd themselves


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
        return self._precision_times(self._residuals)

    def _precision_times(self, values: Vector) -> Vector:
        """Q @ values, from all rows to the distinct ones."""
        whitened = self.robust.whitened
        return (whitened.whitener.T @ (whitened.whitener @ values))[whitened.residuals.vecchia.distinct_rows]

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
        built_up_mean = float(np.mean(columns @ coefficients))
        if not self.kriged:
            # The mean residual goes into the intercept alone, so that `detail` starts from a mean of 0.
            fine_scale = FineScale(index, coefficients, offset=built_up_mean, kriging=None)
            return posterior.with_fine_scale(fine_scale, intercept_shift=built_up_mean + float(self._residuals.mean()))
        kriging = self._kriging()
        # Weighted as in the kriging, so that an odd price does not shift the whole spatial effect.
        offset = built_up_mean + float(np.average(kriging.means, weights=1 / kriging.noise))
        return posterior.with_fine_scale(FineScale(index, coefficients, offset, kriging), intercept_shift=offset)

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

    def _robust_weights(self) -> Vector:
        """Student's weight of each leave-one-out error, but at most 1.

        A gross error spoils the predictions of its neighbours. So they are predicted again, with its own prediction in
        its place.
        """
        model = self.robust.whitened.residuals
        rows = model.vecchia.distinct_rows
        errors = model.errors.rescaled(self._held_out_errors, len(rows))
        residuals = self._residuals[rows]
        cleaned = within_fences(self._residuals)
        for _ in range(1 + CLEANINGS):
            predictions = cleaned[rows] - self._precision_times(cleaned) / self._precision_diagonal
            held_out_errors = (residuals - predictions) * np.sqrt(self._precision_diagonal)
            cleaned[rows] = np.where(np.abs(held_out_errors) > GROSS_Z * errors.scale, predictions, residuals)
        return np.minimum(errors.weights(held_out_errors), 1)

    def _kriging(self) -> PlaceKriging:
        """An odd price counts as noisy, so that it hardly moves the values around it.

        Its predictive variance is divided by its robust weight.
        """
        model = self.robust.whitened.residuals
        vecchia = model.vecchia
        precisions = 1 / (1 + (1 / self._robust_weights() - 1) / (self._local_nuggets * self._precision_diagonal))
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
