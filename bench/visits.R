# Times msm's fits to the table that bench/visits.py names. Prints seconds and -2 log L for each.
suppressMessages(library(msm))
visits <- read.csv(commandArgs(trailingOnly = TRUE)[1])
both_ways <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))
errors <- rbind(c(0, 1, 0, 0), c(1, 0, 1, 0), c(0, 1, 0, 0), c(0, 0, 0, 0))
report <- function(qmatrix, ..., repeats = 3) {
  seconds <- Inf
  for (k in seq_len(repeats)) {
    time <- system.time(fit <- suppressWarnings(
      msm(state ~ years, subject = PTNUM, data = visits, qmatrix = qmatrix, ...)))
    seconds <- min(seconds, time[["user.self"]] + time[["sys.self"]])
  }
  cat(seconds, format(fit$minus2loglik, digits = 10), "\n")
}
report(both_ways, gen.inits = TRUE)
report(both_ways, gen.inits = TRUE, deathexact = 4)
report(0.1 * both_ways * upper.tri(both_ways), ematrix = 0.1 * errors)
report(both_ways, gen.inits = TRUE, deathexact = 4, covariates = ~sex, repeats = 1)
