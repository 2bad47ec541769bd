# Scores and item fit by R's mirt and TAM, for benchmarks/whole_job.py: a CSV file and a type.
suppressMessages({library(mirt); library(TAM); library(jsonlite)})
arguments <- commandArgs(TRUE)
found <- list()
data <- read.csv(arguments[1])
fit <- mirt(data, 1, arguments[2], verbose = FALSE, quadpts = 101, TOL = 1e-7,
            technical = list(NCYCLES = 5000, theta_lim = c(-7, 7)))
for (method in c("EAP", "MAP", "ML", "WLE"))
  found[[method]] <- unname(fscores(fit, method = method, full.scores.SE = TRUE, quadpts = 121,
                                    theta_lim = c(-7, 7)))
table <- fscores(fit, method = "EAPsum", full.scores = FALSE, verbose = FALSE, quadpts = 121,
                 theta_lim = c(-7, 7))
found$table <- unname(as.matrix(as.data.frame(table)[, 2:3]))
found$information <- testinfo(fit, matrix(seq(-3, 3)))
found$marginal <- marginal_rxx(fit)
found$eap <- unname(empirical_rxx(fscores(fit, full.scores.SE = TRUE)))
found$alpha <- itemstats(data)$overall$alpha
found$s_x2 <- unname(as.matrix(as.data.frame(itemfit(fit))[, 2:3]))
if (arguments[2] != "graded") {
  other <- tam.mml.2pl(data, irtmodel = if (arguments[2] == "2PL") "2PL" else "GPCM", verbose = FALSE,
    control = list(nodes = seq(-6, 6, len = 61), conv = 1e-6, convD = 1e-5, maxiter = 5000))
  found$mean_squares <- unname(as.matrix(msq.itemfit(other)$itemfit[, c("Infit", "Outfit")]))
  wle <- tam.wle(other, progress = FALSE)
  found$tam_wle <- cbind(wle$theta, wle$error)
  found$wle <- wle$WLE.rel[1]
}
cat(toJSON(found, digits = 8, auto_unbox = TRUE, na = "null"))
