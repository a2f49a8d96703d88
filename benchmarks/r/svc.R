# spmoran's eigenvectors and varying coefficients on every predictor, chosen by BIC. Run once.
source("spmoran.R")
report(function() {
  patterns <<- meigen_f(table[c("x", "y")])
  fit <- resf_vc(y = table$response, x = scale(table[-(1:3)], scale = FALSE), meig = patterns)
  c(answer_of(fit), list(varies = unname(unlist(fit$s[1, ]) > 0)))
}, repeats = 1)
save_patterns()
