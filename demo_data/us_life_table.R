# Writes the built-in life table from survexp.us, which holds the US government's tables as daily hazards.
# From the project's folder: Rscript demo_data/us_life_table.R
library(survival)
year <- "2014"
hazards <- unclass(survexp.us)[, c("female", "male"), year]
table <- data.frame(
  age = rep(as.integer(rownames(hazards)), 2),
  sex = rep(colnames(hazards), each = nrow(hazards)),
  qx = sprintf("%.6f", 1 - exp(-365.25 * c(hazards)))
)
write.csv(table, sprintf("npvcore/_data/life_tables/us-%s.csv", year), row.names = FALSE, quote = FALSE)
