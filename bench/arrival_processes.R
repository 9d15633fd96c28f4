# Fits R's mapfit to the gaps that bench/arrival_processes.py writes, and prints: the seconds of an
# iteration of EM from the stated matrices, and the log-likelihood that it found at those matrices;
# then the seconds, iterations and log-likelihood of a fit from mapfit's own start.
args <- commandArgs(trailingOnly = TRUE)
gaps <- readBin(args[1], "double", 1e8)
values <- as.matrix(read.table(args[2]))
budget <- as.numeric(args[3])
d <- ncol(values)
suppressMessages(library(mapfit))
seconds <- function(call) sum(system.time(call)[c("user.self", "sys.self")])

from_stated <- function(n) {
  model <- map(alpha = values[1, ], D0 = values[1 + 1:d, ], D1 = values[1 + d + 1:d, ])
  suppressWarnings(mapfit.point(
    model, intervals = gaps, initialize = FALSE, maxiter = n, abstol = 0, reltol = Inf,
    map.stationary = FALSE))
}
stated <- from_stated(1)$llf
iteration <- min(replicate(3, seconds(from_stated(52)) - seconds(from_stated(2)))) / 50
set.seed(0)
limit <- min(max(floor(budget / iteration), 2), 2000)
whole <- seconds(result <- suppressWarnings(mapfit.point(map(d), intervals = gaps, maxiter = limit)))
options(digits = 17)
cat(iteration, stated, whole, result$iter, result$llf, "\n")
