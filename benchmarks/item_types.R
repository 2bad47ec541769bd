# Fits by R's mirt for benchmarks/item_types.py, which passes a CSV file, the item types and a task.
suppressMessages({library(mirt); library(TAM); library(jsonlite)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
types <- strsplit(arguments[2], ",")[[1]]

if (arguments[3] == "tam") {
  control <- list(nodes = seq(-6, 6, len = as.integer(arguments[4])), progress = FALSE,
                  conv = 1e-5, convD = 1e-4, convM = 1e-5, maxiter = 5000)
  fit <- switch(types[1],
    gpcm = tam.mml.2pl(data, irtmodel = "GPCM", control = control, verbose = FALSE),
    pcm = tam.mml(data, irtmodel = "PCM", control = control, verbose = FALSE),
    rsm = tam.mml(data, irtmodel = "RSM", control = control, verbose = FALSE))
  found <- list(loglik = -fit$deviance / 2, n_parameters = fit$ic$np,
                sd = sqrt(fit$variance[1]), logits = fit$AXsi, slope = fit$B[, 2, 1])
} else {
  equal <- if (types[1] == "pcm") sprintf("\nCONSTRAIN = (1-%d, a1)", ncol(data)) else ""
  model <- mirt.model(sprintf("F = 1-%d%s", ncol(data), equal))
  fit <- mirt(data, model, sub("^pcm$", "gpcm", types), SE = TRUE, verbose = FALSE,
    quadpts = as.integer(arguments[4]), TOL = as.numeric(arguments[5]),
    technical = list(NCYCLES = 5000, theta_lim = c(-7, 7), message = FALSE, warn = FALSE))
  items <- lapply(head(coef(fit, printSE = TRUE), -1), function(own) as.list(as.data.frame(own)))
  found <- list(loglik = extract.mirt(fit, "logLik"), n_parameters = extract.mirt(fit, "nest"),
                items = items)
}
cat(toJSON(found, digits = 8, auto_unbox = TRUE, na = "null"))
