# Writes twelve cohorts of R's survival package (LGPL) as a row a patient, in years, into the given folder.
library(survival)
save <- function(name, is_b, age, is_female, progression, time, dead) {
  rows <- data.frame(
    arm = ifelse(is_b, "B", "A"), age = age, sex = ifelse(is_female, "female", "male"),
    progression = ifelse(progression < time, progression, NA), time = time, dead = as.integer(dead)
  )
  write.csv(rows[!is.na(is_b) & time > 0, ], file.path(commandArgs(TRUE), paste0(name, ".csv")), row.names = FALSE, na = "")
}
days <- 365.25

recurrence <- colon[colon$etype == 1, ]
with(colon[colon$etype == 2, ], save(
  "colon", ifelse(rx == "Lev", NA, rx == "Lev+5FU"), age, sex == 0,
  ifelse(recurrence$status == 1, recurrence$time / days, NA), time / days, status
))
with(mgus2, save("mgus2", sex == "F", age, sex == "F", ifelse(pstat == 1, ptime / 12, NA), futime / 12, death))
# This trial's ages are not published, so every patient is given an invented one.
with(myeloid, save("myeloid", trt == "B", 48, sex == "f", rltime / days, futime / days, death))
with(pbc, save("pbc", trt == 1, age, sex == "f", NA, time / days, status == 2))
with(rotterdam, save("rotterdam", chemo == 1, age, TRUE, ifelse(recur == 1, rtime / days, NA), dtime / days, death))

with(flchain, save("flchain", sex == "F", age, sex == "F", NA, futime / days, death))
with(mgus, save("mgus", sex == "female", age, sex == "female", pctime / days, futime / days, death))
with(nafld1, save("nafld", male == 1, age, male == 0, NA, futime / days, status))
# In the next two, a relapse counts as a death. Where a sex or an age is not published, it is invented.
with(gbsg, save("gbsg", hormon == 1, age, TRUE, NA, rfstime / days, status))
with(nwtco, save("nwtco", stage > 2, age / 12, seqno %% 2 == 0, NA, edrel / days, rel))
with(myeloma[myeloma$entry == 0, ], save("myeloma", year >= 85, 65, id %% 2 == 0, NA, futime / days, death))
with(stanford2, save("stanford2", age > 44, age, id %% 8 == 0, NA, time / days, status))
