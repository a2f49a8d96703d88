# What the scripts on spmoran share. The second argument names a file for its eigenvalues and then its eigenvectors.
source("common.R")
suppressMessages(library(spmoran))
set.seed(1)

answer_of <- function(fit) {
  list(restricted = fit$e[grep("rlogLik", rownames(fit$e)), 1], first_fitted = head(fit$pred[[1]], 100))
}

save_patterns <- function() writeBin(c(patterns$ev, patterns$sf), arguments[2])
