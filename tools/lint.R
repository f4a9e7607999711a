# Lints all R code. The shared files of the studies and tests are loaded first, because
# lintr does not follow source() and would take their functions for undefined.
source("bench/common.R")
source("bench/cases.R")
source("bench/cohort-designs.R")
source("bench/distributional-designs.R")
source("bench/distributional-public.R")
source("bench/scorecard-designs.R")
source("bench/speed-models.R")
invisible(loadNamespace("lintr"))
files <- dir(setdiff(dir(), c("build", "src")), "[.]R(md)?$", full.names = TRUE, recursive = TRUE)
found <- parallel::mclapply(files, lintr::lint, mc.cores = cores)
for (lints in found[lengths(found) > 0]) print(lints)
quit(status = any(lengths(found) > 0))
