"""Which of the spatial terms each model has."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Specification:
    name: str
    lag: bool = False  # rho Wy
    error: bool = False  # lambda Wu
    lagged_predictors: bool = False  # WX theta
    lagged_intercept: bool = False  # WX has the lag of the intercept, even if the weights are standardised

    @property
    def autoregressive(self) -> bool:
        """Whether it has rho or lambda. Without them it is a linear model."""
        return self.lag or self.error

    def spatial_parameters(self, rho: float, lambda_: float) -> dict[str, float]:
        """Those of the two that the model has, by name."""
        parameters = {"rho": rho} if self.lag else {}
        if self.error:
            parameters["lambda"] = lambda_
        return parameters


SPECIFICATIONS = {
    specification.name: specification
    for specification in (
        Specification("ols"),
        Specification("lag", lag=True),  # the spatial lag model, SAR
        Specification("error", error=True),  # the spatial error model, SEM
        Specification("durbin", lag=True, lagged_predictors=True),  # the spatial Durbin model, SDM
        Specification("lag+error", lag=True, error=True),  # SAC, or SARAR
        Specification("slx", lagged_predictors=True),  # the spatial lag of X
        Specification("durbin_error", error=True, lagged_predictors=True),  # the spatial Durbin error model, SDEM
    )
}
