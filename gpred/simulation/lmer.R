# Fit lme4's lmer to each replicate in a table that gpred wrote, and write a row for each variance.
# Usage: Rscript lmer.R REPLICATES.tsv ESTIMATES.tsv TERMS ESTIMATOR...
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(lme4))
replicates <- read.delim(arguments[1])
formula <- as.formula(paste("y ~ 1 +", arguments[3]))
for (name in all.vars(formula)[-1]) replicates[[name]] <- factor(replicates[[name]])

accuracy <- function(fit, data, group, term) {
  if (term == "residual") return(NA)
  true <- data[[paste0("true_", term)]]
  first <- !duplicated(true)
  predicted <- ranef(fit, condVar = FALSE)[[group]][as.integer(getME(fit, "flist")[[group]]), 1]
  if (sum(first) < 3) NA else if (sd(predicted) == 0) 0 else cor(predicted[first], true[first])
}

one_fit <- function(data, estimator) {
  notes <- character()
  keep <- function(condition) {
    notes <<- c(notes, conditionMessage(condition))
    invokeRestart("muffleWarning")
  }
  start <- Sys.time()
  fit <- tryCatch(
    withCallingHandlers(suppressMessages(lmer(formula, data, REML = estimator == "lmer")), warning = keep),
    error = function(condition) conditionMessage(condition)
  )
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  row <- function(term, estimate, boundary, failed, loglik, accuracy, message) {
    data.frame(replicate = data$replicate[1], estimator, term, estimate, boundary, failed, loglik,
               accuracy, seconds, message = gsub("[[:space:]\"]+", " ", message))
  }
  if (is.character(fit)) {
    terms <- c(sub("true_", "", grep("^true_", names(data), value = TRUE)), "residual")
    return(row(terms, NA, FALSE, TRUE, NA, NA, fit))
  }
  variances <- as.data.frame(VarCorr(fit))
  terms <- sub("Residual", "residual", sub(".*:.*", "sca", variances$grp))
  accuracies <- mapply(accuracy, variances$grp, terms, MoreArgs = list(fit = fit, data = data))
  # The tolerance is that of lme4's isSingular.
  boundary <- variances$sdcor < 1e-4 * sigma(fit)
  accuracies[boundary & !is.na(accuracies)] <- 0
  row(terms, variances$vcov, boundary, fit@optinfo$conv$opt != 0,
      as.numeric(logLik(fit)), unname(accuracies), paste(notes, collapse = " "))
}

rows <- list()
for (data in split(replicates, replicates$replicate)) {
  for (estimator in arguments[-(1:3)]) rows[[length(rows) + 1]] <- one_fit(data, estimator)
}
partial <- paste0(arguments[2], ".partial")
write.table(do.call(rbind, rows), partial, sep = "\t", quote = FALSE, row.names = FALSE)
stopifnot(file.rename(partial, arguments[2]))
