# Writes spatialreg.json. Run from tests/data with: Rscript make/spatialreg.R
suppressMessages({library(spdep); library(spatialreg); library(lmtest); library(sandwich)})
sales <- read.csv("baltimore.csv")
# The sales lie on a grid. This shift, which the tests repeat, leaves no two distances equal.
places <- cbind(sales$x + 0.1 * sin(sales$station), sales$y + 0.1 * cos(sales$station^2))
formula <- log(price) ~ nroom + age + log(sqft)
nearest <- knn2nb(knearneigh(places, k = 5))
cut <- lapply(seq_along(nearest), function(i) if (i %% 20 == 0) 0L else nearest[[i]])
attributes(cut) <- attributes(nearest)
weights <- list(
  band = nb2listw(dnearneigh(places, 0, 23)),
  band_islands = nb2listw(dnearneigh(places, 0, 8), zero.policy = TRUE),
  nearest = nb2listw(nearest),
  nearest_islands = nb2listw(cut, zero.policy = TRUE),
  binary = nb2listw(dnearneigh(places, 0, 12), style = "B", zero.policy = TRUE)
)
invisible(set.ZeroPolicyOption(TRUE)); invisible(spdep::set.ZeroPolicyOption(TRUE))
tight <- list(tol.opt = 1e-12)
exact <- list(rel.tol = 1e-15, x.tol = 1e-12, sing.tol = 1e-20)

# Effects from the dense matrix, given b, the lags' coefficients and rho.
effects <- function(listw, b, lagged, rho) {
  w <- listw2mat(listw)
  each <- sapply(1:3, function(k) {
    s <- solve(diag(nrow(w)) - rho * w, b[k] * diag(nrow(w)) + lagged[k] * w)
    c(mean(diag(s)), sum(s) / nrow(w))
  })
  list(direct = each[1, ], total = each[2, ])
}
by_likelihood <- function(fit, listw) {
  answer <- list(
    estimate = unname(c(fit$coefficients, fit$rho, fit$lambda)),
    std_error = unname(c(fit$rest.se, fit$rho.se, fit$lambda.se)),
    log_likelihood = as.numeric(fit$LL), first_residuals = unname(fit$residuals[1:3])
  )
  if (fit$type %in% c("lag", "sac")) {
    answer <- c(answer, lapply(impacts(fit, listw = listw)[c("direct", "total")], as.vector))
    # spatialreg's total is b / (1 - rho), which holds only if every row of weights sums to one.
    if (any(abs(rowSums(listw2mat(listw)) - 1) > 1e-9)) answer$total <- effects(listw, fit$coefficients[-1], 0 * 1:3, fit$rho)$total
  }
  if (fit$type == "mixed") answer <- c(answer, effects(listw, fit$coefficients[2:4], tail(fit$coefficients, 3), fit$rho))
  if (fit$type %in% c("lag", "mixed")) answer$lm_error <- as.numeric(fit$LMtest)
  answer
}
by_least_squares <- function(fit) list(estimate = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))))
two_stage <- function(fit) list(estimate = unname(coef(fit)[c(2:5, 1)]), std_error = unname(sqrt(diag(fit$var))[c(2:5, 1)]))

ols <- lm(formula, sales)
answers <- lapply(weights, function(listw) suppressWarnings({
  tests <- sapply(lm.LMtests(ols, listw, test = "all"), function(test) test$statistic)
  gm <- GMerrorsar(formula, sales, listw, control = exact)
  both <- gstsls(formula, sales, listw, control = exact)
  list(
    tests = list(
      moran_z = as.numeric(lm.morantest(ols, listw)$statistic), lm_error = tests[[1]], lm_lag = tests[[2]],
      robust_lm_error = tests[[3]], robust_lm_lag = tests[[4]]
    ),
    ml = list(
      lag = by_likelihood(lagsarlm(formula, sales, listw, control = tight), listw),
      error = by_likelihood(errorsarlm(formula, sales, listw, control = tight), listw),
      durbin = by_likelihood(lagsarlm(formula, sales, listw, Durbin = TRUE, control = tight), listw),
      durbin_error = by_likelihood(errorsarlm(formula, sales, listw, Durbin = TRUE, control = tight), listw),
      `lag+error` = by_likelihood(sacsarlm(formula, sales, listw, control = list(opt_control = exact)), listw),
      slx = by_least_squares(lmSLX(formula, sales, listw))
    ),
    moments = list(
      lag = two_stage(stsls(formula, sales, listw)),
      error = list(estimate = unname(c(gm$coefficients, gm$lambda)), std_error = unname(gm$rest.se)),
      `lag+error` = list(
        estimate = unname(c(both$coefficients[c(2:5, 1)], both$lambda)), std_error = unname(both$rest.se[c(2:5, 1)])
      )
    ),
    robust_lag = two_stage(stsls(formula, sales, listw, robust = TRUE))
  )
}))
answers$ols <- c(by_least_squares(ols), list(
  robust_std_error = unname(sqrt(diag(vcovHC(ols, "HC0")))), breusch_pagan = unname(bptest(ols)$statistic),
  vif = unname(diag(solve(cor(model.matrix(ols)[, -1]))))
))
jsonlite::write_json(answers, "spatialreg.json", auto_unbox = TRUE, digits = 11)
