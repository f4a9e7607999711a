# Lints all R code. The studies' shared files are loaded first, because lintr
# does not follow source() and would take their functions for undefined.
source("bench/common.R")
source("bench/cases.R")
source("bench/calibration-level.R")
found <- lintr::lint_dir()
print(found)
quit(status = length(found) > 0)
