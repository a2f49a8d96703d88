# spatialreg's lag or error model by sparse LU, with standard errors. The 8 nearest neighbours are found beforehand.
source("common.R")
suppressMessages({library(spdep); library(spatialreg)})
listw <- nb2listw(knn2nb(knearneigh(as.matrix(table[c("x", "y")]), k = 8)))
estimator <- if (arguments[2] == "lag") lagsarlm else errorsarlm
report(function() {
  fit <- estimator(response ~ ., setNames(table[-(1:2)], make.names(names(table)[-(1:2)])), listw, method = "LU")
  list(estimate = unname(c(fit$coefficients, fit$rho, fit$lambda)), log_likelihood = c(fit$LL))
})
