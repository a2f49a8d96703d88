# Makes ../quantreg.json: quantreg's objective values on Baltimore, with and without a lasso. Run it in this folder.
suppressMessages(library(quantreg))
sales <- read.csv("../baltimore.csv")
free <- cbind(1, sales$nroom, sales$age, log(sales$sqft))
east <- (sales$x - 900) / 100
north <- (sales$y - 540) / 100
x <- cbind(free, free * east, free * north, free * east * north)
responses <- list(logged = log(sales$price), rounded = 10 * floor(sales$price / 10))

cases <- expand.grid(response = names(responses), quantile = c(0.1, 0.5, 0.9), penalty = c(0, 0.05, 1, 20),
                     stringsAsFactors = FALSE)
cases$objective <- mapply(function(response, tau, penalty) {
  y <- responses[[response]]
  penalties <- penalty * (seq_len(ncol(x)) > ncol(free))
  # rq.fit.lasso applies half of lambda.
  fit <- if (penalty == 0) rq.fit.br(x, y, tau) else rq.fit.lasso(x, y, tau, lambda = 2 * penalties, eps = 1e-10)
  residuals <- y - x %*% fit$coefficients
  sum(residuals * (tau - (residuals < 0))) + sum(penalties * abs(fit$coefficients))
}, cases$response, cases$quantile, cases$penalty)
writeLines(jsonlite::toJSON(list(quantreg = format(packageVersion("quantreg")), cases = cases), auto_unbox = TRUE,
                            digits = NA), "../quantreg.json")
