# Times an R peer on the files that bench/peers.py writes, and prints seconds:
# a likelihood, an iteration of EM and a whole fit; then how the fit ended, and its estimates.
args <- commandArgs(trailingOnly = TRUE)
peer <- args[1]
times <- readBin(args[2], "double", 1e8)
values <- as.matrix(read.table(args[3]))
budget <- as.numeric(args[4])
d <- ncol(values)
truth <- list(rates = values[1, ], Q = values[1 + 1:d, ])
start <- list(rates = values[d + 2, ], Q = values[d + 2 + 1:d, ])
seconds <- function(call) sum(system.time(call)[c("user.self", "sys.self")])

if (peer == "HiddenMarkov") {
  library(HiddenMarkov)
  model <- function(p) mmpp(times, p$Q, rep(1 / d, d), p$rates, nonstat = FALSE)
  likelihood <- seconds(logLik(model(truth)))
  fit <- function(p, n, tol) {
    result <- BaumWelch(model(p), bwcontrol(maxiter = n, tol = tol, prt = FALSE, posdiff = FALSE))
    list(rates = result$lambda, Q = result$Q, iterations = result$iter)
  }
} else {
  suppressMessages(library(mapfit))
  likelihood <- NA
  fit <- function(p, n, tol) {
    model <- map(alpha = rep(1 / d, d), D0 = p$Q - diag(p$rates), D1 = diag(p$rates))
    result <- suppressWarnings(mapfit.point(
      model, intervals = diff(times), initialize = FALSE, maxiter = n, abstol = max(tol, 0), reltol = Inf))
    D1 <- as.matrix(result$model$D1())
    list(rates = diag(D1), Q = as.matrix(result$model$D0()) + D1, iterations = result$iter)
  }
}
iteration <- (seconds(fit(truth, 5, -Inf)) - seconds(fit(truth, 2, -Inf))) / 3
limit <- max(floor(budget / iteration), 2)
whole <- seconds(result <- fit(start, limit, 1e-5))
options(digits = 17)
cat(likelihood, iteration, whole, result$iterations, as.integer(result$iterations < limit),
    result$rates, t(result$Q), "\n")
