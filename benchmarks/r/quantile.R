# quantreg's lasso at each penalty, and a refit of each distinct set of columns, by its interior-point method.
# The arguments are the number of unpenalised columns and, as JSON, the penalties of each quantile.
source("common.R")
suppressMessages(library(quantreg))
y <- table[[1]]
x <- as.matrix(table[-1])
penalised <- seq_len(ncol(x)) > as.integer(arguments[2])
paths <- jsonlite::fromJSON(arguments[3])

path <- function(tau, penalties) {
  losses <- list()
  sapply(penalties, function(penalty) {
    lasso <- rq.fit.lasso(x, y, tau, lambda = 2 * penalty * penalised)  # it applies half of lambda
    kept <- !penalised | abs(lasso$coefficients) > 1e-7
    key <- paste(which(kept), collapse = " ")
    if (is.null(losses[[key]])) {
      residuals <- rq.fit.fnb(x[, kept], y, tau)$residuals
      losses[[key]] <<- sum(residuals * (tau - (residuals < 0)))
    }
    losses[[key]]
  })
}
report(function() list(check_loss = unname(unlist(Map(path, as.numeric(names(paths)), paths)))), repeats = 1)
