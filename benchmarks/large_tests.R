# The 2PL by R's mirt, for benchmarks/large_tests.py: a CSV file, and "ml" or "priors".
suppressMessages({library(mirt); library(jsonlite)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
model <- if (arguments[2] == "ml") 1 else mirt.model(sprintf(
  "F = 1-%1$d\nPRIOR = (1-%1$d, a1, norm, 1.2, 0.4), (1-%1$d, d, norm, 0, 1.5)", ncol(data)))
seconds <- system.time({
  fit <- mirt(data, model, "2PL", verbose = FALSE)
  ability <- fscores(fit)[, 1]
})
items <- coef(fit, simplify = TRUE)$items
cat(toJSON(list(seconds = sum(seconds[1:2]), slope = unname(items[, "a1"]), ability = ability,
                intercept = unname(items[, "d"])), digits = 8, auto_unbox = TRUE))
