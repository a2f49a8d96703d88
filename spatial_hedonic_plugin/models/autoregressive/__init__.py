"""Tests for spatial dependence, and the global spatial regressions (Karato 2007; Páez, Uchida & Miyamoto).

Every model is a case of

    y = rho Wy + X beta + WX theta + u,     u = lambda Wu + e.

u are the disturbances, and e the errors. To filter a variable is to multiply it by I - lambda W, or by I - rho W. The
shapes of arrays are written with n for the rows, k for the columns of [X, WX], and R for the regimes.

    specification       spatial lag (SAR), spatial error (SEM), Durbin (SDM), SAC, SLX and SDEM
    lm_tests            Lagrange multiplier tests, and Moran's I of the residuals
    diagnostics         Breusch-Pagan, Jarque-Bera, VIF and White's standard errors
    likelihood          maximum likelihood; its standard errors are in `information`
    gmm                 GM and GS2SLS, from `two_stage` (2SLS) and `moment_conditions`
    impacts             direct, indirect and total effects; `implicit_prices` gives them in money
    restriction_tests   the spatial Chow test, and the common-factor test
    model_selection     the model that the tests recommend

`diagnose.py` and `model.py` hold the two exported functions.
"""
