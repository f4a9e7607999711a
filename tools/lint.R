# Lints all R code. The shared files of the studies and tests are loaded first, because
# lintr does not follow source() and would take their functions for undefined.
source("bench/common.R")
source("bench/cases.R")
source("bench/calibration-level.R")
source("bench/confounding-designs.R")
for (name in c("data", "generator", "facts")) source(sprintf("tests/testthat/helper-%s.R", name))
found <- lintr::lint_dir()
print(found)
quit(status = length(found) > 0)
