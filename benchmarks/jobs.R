# A job of jobs.py by mirt, TAM or CDM. Arguments: the package, the job, the folder of its files, and
# the log-likelihood to reach.
arguments <- commandArgs(TRUE)
package <- arguments[1]
job <- arguments[2]
target <- as.numeric(arguments[4])
setwd(arguments[3])
suppressMessages(library(package, character.only = TRUE))
now <- function() sum(proc.time()[1:2])
loaded <- now()
data <- read.csv("data.csv")
q <- if (file.exists("q.csv")) as.matrix(read.csv("q.csv", row.names = 1))
reading <- now() - loaded
reviews <- job %in% c("small", "test", "guessing", "questionnaire", "partial_credit")

# Each gives the settings to try (the default first), a fit with its log-likelihood, and what follows.
by_mirt <- function() {
  type <- switch(job, small = , questionnaire = "graded", partial_credit = "gpcm",
                 guessing = , three_factors_guessing = "3PL", "2PL")
  n <- ncol(data) - (job == "dif")
  lines <- if (is.null(q)) sprintf("F = 1-%d", n) else c(
    sprintf("F%d = %s", 1:3, apply(q, 2, function(own) toString(which(own > 0)))),
    "COV = F1*F2*F3")
  model <- mirt.model(paste(lines, collapse = "\n"))
  list(
    # Three factors take many minutes with more than its default nodes.
    settings = if (!is.null(q)) 15 else if (job == "many_items") c(61, 201) else c(61, 91, 121),
    fit = function(nodes) {
      if (job == "dif") multipleGroup(data[1:n], model, factor(data$group), quadpts = nodes, SE = TRUE,
        invariance = c("slopes", names(data)[1:5], "free_means", "free_var"), verbose = FALSE)
      else mirt(data, model, type, quadpts = nodes, SE = job != "many_items", verbose = FALSE)
    },
    loglik = function(fit) extract.mirt(fit, "logLik"),
    then = function(fit) {
      if (job == "dif") return(DIF(fit, "d", items2test = 6:n, verbose = FALSE))
      fscores(fit, full.scores.SE = TRUE)
      if (reviews) itemfit(fit)
    })
}

by_TAM <- function() {
  if (job == "rasch") return(list(
    settings = NA, fit = function(nodes) tam.jml(data, bias = FALSE, verbose = FALSE),
    loglik = function(fit) -fit$deviance / 2, then = identity))
  is_item <- !grepl("^(x_|w$)", names(data))
  list(
    settings = if (job == "many_items") c(61, 201) else c(21, 41, 61),
    fit = function(nodes) tam.mml.2pl(
      data[is_item], Y = if (job == "survey") data[startsWith(names(data), "x_")], pweights = data$w,
      irtmodel = if (job == "partial_credit") "GPCM" else "2PL", verbose = FALSE,
      control = list(nodes = seq(-6, 6, len = nodes))),
    loglik = function(fit) -fit$deviance / 2,
    then = function(fit) {  # the fit holds the EAPs, and errors from the diagonal of the information
      if (job == "survey") tam.pv(fit, 10, verbose = FALSE)
      if (reviews) msq.itemfit(fit)
    })
}

by_CDM <- function() list(
  settings = NA,
  fit = function(nodes) gdina(data, q, reduced.skillspace = FALSE, progress = FALSE),
  loglik = function(fit) fit$loglike, then = identity)  # the fit holds the classifications

peer <- get(paste0("by_", package))()
quietly <- function(work) invisible(capture.output(suppressMessages(suppressWarnings(work))))
quietly({
  for (nodes in peer$settings) {
    start <- now()
    fit <- peer$fit(nodes)
    if (abs(peer$loglik(fit) - target) < 0.1) break
  }
  peer$then(fit)
})
seconds <- first <- now() - start
# The first pass also loads code. In a long one that hardly shows.
if (first < 5) seconds <- median(replicate(3, sum(system.time(quietly(peer$then(peer$fit(nodes))))[1:2])))
cat(sprintf('{"loglik": %.4f, "job": %.3f, "process": %.3f, "setting": "%s"}', peer$loglik(fit),
            reading + seconds, loaded + reading + first, if (is.na(nodes)) "" else sprintf(", %d nodes", nodes)))
