# Level, power and coverage, from ssb_fit() with selected bandwidths through to
# the p-value. Rewrites the tables in docs/calibration.md.
#
#   Rscript bench/calibration.R [level] [power] [families] [bands] [--resume]
source("bench/common.R")
source("bench/calibration-level.R")
source("bench/calibration-power.R")
source("bench/calibration-families.R")

studies <- list(
  level = level_table, power = power_table, families = families_table,
  bands = bands_table
)
for (name in wanted(names(studies))) {
  publish(studies[[name]](), "calibration.md", name)
}
