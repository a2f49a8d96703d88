# spmoran's eigenvectors and one plain RE-ESF. Columns: x, y, response, predictors.
source("spmoran.R")
report(function() {
  patterns <<- meigen_f(table[c("x", "y")])
  answer_of(resf(y = table$response, x = table[-(1:3)], meig = patterns))
})
save_patterns()
