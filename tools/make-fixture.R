# Stores small fits and tests in the current format, for the tests to open in
# every later release. Run it once when the format changes; it never overwrites.
library(ssbackfit)

set.seed(1)
fits <- list(
  ssb_fit(mpg ~ s(wt) + s(hp) + factor(am), mtcars, weights = gear),
  ssb_fit(
    carb ~ factor(vs) + s(wt, by = factor(vs)) + s(qsec, by = drat), mtcars,
    family = poisson, offset = log(gear), h = c(1.5, 5), kernel = "biweight"
  ),
  ssb_fit(dist ~ s(speed), cars, degree = 2, estimator = "classical")
)
tests <- list(
  exact = glr_test(fits[[1]], "hp", calibration = "exact"),
  scan = lf_test(fits[[1]], "hp", B = 99)
)
file <- sprintf("tests/testthat/fixtures/format-%d.rds", fits[[1]]$format)
if (file.exists(file)) stop(file, " exists, and must stay as it was released.")
saveRDS(list(fits = fits, tests = tests), file, compress = "xz")
