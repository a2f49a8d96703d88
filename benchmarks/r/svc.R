# spmoran's eigenvectors and varying coefficients on every predictor, chosen by BIC. Run once.
source("common.R")
suppressMessages(library(spmoran))
report(function() {
  patterns <- meigen_f(table[c("x", "y")])
  fit <- resf_vc(y = table$response, x = scale(table[-(1:3)], scale = FALSE), meig = patterns)
  list(restricted = fit$e[grep("rlogLik", rownames(fit$e)), 1], varies = unname(unlist(fit$s[1, ]) > 0),
       values = patterns$ev, vectors = patterns$sf)
}, repeats = 1)
