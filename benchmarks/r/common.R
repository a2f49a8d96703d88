# Reads the table that the benchmark wrote, and prints a function's answer with its best time, as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1], check.names = FALSE)

report <- function(work, repeats = 3) {
  seconds <- Inf
  for (i in seq_len(repeats)) {
    seconds <- min(seconds, system.time(capture.output(answer <- suppressMessages(work())))[["elapsed"]])
  }
  cat(jsonlite::toJSON(c(answer, seconds = seconds), auto_unbox = TRUE, digits = NA), "\n")
}
