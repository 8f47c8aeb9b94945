# Rscript msm.R FILE: writes the transplant data there, and prints the median seconds of the fit, those of
# the discounted years with their limits, and the log-likelihood.
library(msm)
write.csv(with(cav, data.frame(id = PTNUM, time = years, state)), commandArgs(TRUE)[1], row.names = FALSE)
arrows <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), 0)
fitted <- function() msm(state ~ years, PTNUM, cav, arrows, gen.inits = TRUE, deathexact = 4)
fit <- fitted()
seconds <- function(work) median(replicate(5, system.time(work())[["elapsed"]]))
years <- function() totlos.msm(fit, tot = 10, discount = 0.03, ci = "normal")
cat(seconds(fitted), seconds(years), format(c(logLik(fit)), digits = 12))
