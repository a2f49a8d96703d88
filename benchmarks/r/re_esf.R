# spmoran's eigenvectors and one plain RE-ESF. Columns: x, y, response, predictors.
source("common.R")
suppressMessages(library(spmoran))
report(function() {
  fit <- resf(y = table$response, x = table[-(1:3)], meig = meigen_f(table[c("x", "y")]))
  list(estimate = fit$b$Estimate)
})
