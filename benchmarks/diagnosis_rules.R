# One G-DINA-family fit by CDM, as JSON. Arguments: the data, the Q-matrix, the items' rules, and
# "hierarchy", "groups" or "plain". With groups, the data's last column has them.
suppressMessages({library(CDM); library(jsonlite)})
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
q <- as.matrix(Filter(is.numeric, read.csv(arguments[2])))
rule <- toupper(strsplit(arguments[3], ",")[[1]])
group <- if (arguments[4] == "groups") data[[ncol(data)]]
chain <- if (arguments[4] == "hierarchy") rbind(c(0, 0, 0), c(0, 0, 1), c(0, 1, 1), c(1, 1, 1))
invisible(capture.output({
  seconds <- system.time(fit <- gdina(
    data[seq_len(nrow(q))], q, rule = rule, group = group, skillclasses = chain,
    reduced.skillspace = FALSE, conv.crit = 1e-5, dev.crit = 1e-4, maxit = 2000,
    calc.se = FALSE, progress = FALSE
  ))[["user.self"]]
  accuracy <- if (is.null(group)) cdm.est.class.accuracy(fit)$statistics
  rmsd <- if (is.null(group)) IRT.RMSD(fit)$RMSD[, 2]
}))
cat(toJSON(list(loglik = fit$loglike, seconds = seconds, accuracy = accuracy, rmsd = rmsd), digits = 8))
