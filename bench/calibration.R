# Level, power and coverage, from ssb_fit() with selected bandwidths through to
# the p-value. Rewrites the tables in docs/calibration.md.
#
#   Rscript bench/calibration.R [table ...] [--resume] [--keep-peers]
source("bench/common.R")
for (part in c("level", "power", "families", "coefficients", "terms", "serial", "saddlepoint")) {
  source(sprintf("bench/calibration-%s.R", part))
}

studies <- list(
  level = level_table, long = long_table, power = power_table, families = families_table,
  bands = bands_table, coefficients = coefficients_table, additivity = additivity_table,
  neighbours = neighbours_table, serial = serial_table, "serial-cost" = serial_cost_table,
  "saddlepoint-power" = saddlepoint_power_table, "saddlepoint-level" = saddlepoint_level_table,
  "saddlepoint-others" = saddlepoint_others_table, "saddlepoint-paired" = saddlepoint_paired_table
)
for (name in wanted(names(studies))) {
  publish(studies[[name]](), "calibration.md", name)
}
