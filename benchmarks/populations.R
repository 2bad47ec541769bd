# Populations by R's mirt and TAM, for benchmarks/populations.py: a CSV file and a task.
# Items are the columns that start with "i_", covariates those with "x_".
suppressMessages({library(mirt); library(TAM); library(jsonlite)})
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
items <- data[startsWith(names(data), "i_")]
covariates <- data[startsWith(names(data), "x_")]
exact <- list(NCYCLES = 5000, theta_lim = c(-8, 8), message = FALSE, warn = FALSE)
fine <- list(nodes = seq(-7, 7, len = 71), conv = 1e-6, convD = 1e-5, convM = 1e-6, maxiter = 5000)
of_mirt <- function(fit, own) {
  values <- coef(own, simplify = TRUE)
  list(loglik = extract.mirt(fit, "logLik"), slope = unname(values$items[, "a1"]),
       mean = unname(values$means), sd = sqrt(values$cov[1]))
}
of_tam <- function(fit) list(loglik = -fit$deviance / 2, slope = fit$B[, 2, 1],
                             intercept = fit$AXsi[, 2], coefficient = fit$beta[-1])
found <- switch(arguments[2],
  regression = {
    fit <- mirt(items, 1, covdata = covariates, formula = reformulate(names(covariates)),
                quadpts = 101, TOL = 1e-8, technical = exact, verbose = FALSE)
    list(mirt = c(of_mirt(fit, fit)[1:2], list(intercept = unname(coef(fit, simplify = TRUE)$items[, "d"]),
                  coefficient = coef(fit)$lr.betas[-1])),
         TAM = of_tam(tam.mml.2pl(items, Y = covariates, control = fine, verbose = FALSE)))
  },
  groups = {
    fit <- multipleGroup(items, 1, factor(data$group), itemtype = "gpcm", quadpts = 101, TOL = 1e-8,
      invariance = c("slopes", "intercepts", "free_means", "free_var"), technical = exact, verbose = FALSE)
    focal <- extract.group(fit, 2)
    first <- coef(focal, simplify = TRUE)$items[, "d1"]
    list(mirt = c(of_mirt(fit, focal), list(intercept = unname(first))))
  },
  weights = list(TAM = of_tam(tam.mml.2pl(items, pweights = data$w, control = fine, verbose = FALSE))[1:3]),
  fixed = {
    bank <- read.csv(arguments[3])
    values <- mirt(items, 1, pars = "values")
    for (row in seq_len(nrow(bank))) {
      at <- values$item == bank$item[row] & values$name %in% c("a1", "d")
      values$value[at] <- c(bank$slope[row], bank$intercept[row])
      values$est[at] <- FALSE
    }
    values$est[values$item == "GROUP"] <- TRUE
    fit <- mirt(items, 1, pars = values, quadpts = 101, TOL = 1e-8, technical = exact, verbose = FALSE)
    list(mirt = c(of_mirt(fit, fit), list(intercept = unname(coef(fit, simplify = TRUE)$items[, "d"]))))
  })
cat(toJSON(found, digits = 8, auto_unbox = TRUE, na = "null"))
