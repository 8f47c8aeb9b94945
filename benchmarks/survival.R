# Times R's survival package on a table of stays, and writes its answers beside it.
# usage: Rscript survival.R TASK STAYS.csv REPEATS, where TASK is curves or cox. Prints the median seconds.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
stays <- read.csv(arguments[2])
stays$event <- factor(stays$to, c("", "Ill", "Dead"))
at_risk <- split(stays, stays$from)

curves <- function() survfit(Surv(start, stop, event) ~ arm, stays, id = id, istate = from)
cox <- function() {
  fit <- function(state, target) coxph(Surv(start, stop, to == target) ~ x + z, at_risk[[state]])
  list(fit("Well", "Ill"), fit("Well", "Dead"), fit("Ill", "Dead"))
}

task <- get(arguments[1])
fit <- task()
seconds <- replicate(as.integer(arguments[3]), system.time(task(), gcFirst = FALSE)[["elapsed"]])
answers <- if (arguments[1] == "curves") {
  at <- summary(fit, times = seq(0.25, 5, 0.25))
  order <- match(c("Well", "Ill", "Dead"), at$states)
  of_arm <- function(rows) cbind(c(at$pstate[rows, order]), c(at$std.err[rows, order]))
  do.call(rbind, lapply(split(seq_along(at$time), at$strata), of_arm))
} else {
  do.call(rbind, lapply(fit, function(one) cbind(coef(one), sqrt(diag(vcov(one))))))
}
write.csv(answers, paste0(arguments[2], ".answers"), row.names = FALSE)
cat(median(seconds))
