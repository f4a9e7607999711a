# Stores small fits and tests in the current format, for the tests to open in
# every later release. Run it once when the format changes; it never overwrites.
library(ssbackfit)

set.seed(1)
lung <- data.frame(deaths = c(ldeaths), month = 1:12, time = 1:72)
fits <- list(
  ssb_fit(mpg ~ s(wt) + s(hp) + factor(am), mtcars, weights = gear),
  ssb_fit(
    carb ~ factor(vs) + s(wt, by = factor(vs)) + s(qsec, by = drat), mtcars,
    family = poisson, offset = log(gear), h = c(1.5, 5), kernel = "biweight"
  ),
  ssb_fit(dist ~ s(speed), cars, degree = 2, estimator = "classical"),
  ssb_fit(log(Ozone) ~ te(Wind, Temp) + s(factor(Month), bs = "re"), na.omit(airquality)),
  ssb_fit(circumference ~ s(age) + s(age, Tree, bs = "fs"), as.data.frame(Orange)),
  ssb_fit(
    deaths ~ s(month, bs = "cc") + s(time, k = 4), lung,
    family = "nb", serial = time, knots = list(month = c(0, 12)), select = TRUE
  ),
  ssb_fit(
    Ozone ~ te(Wind, Temp) + s(Solar.R) + s(factor(Month), bs = "re"),
    ssb_parts(5:9, function(month) subset(datasets::airquality, Month == month)),
    family = quasipoisson, weights = Day / 15
  ),
  ssb_fit(
    deaths ~ s(time, bs = "ts") + s(month, half, bs = "fs", xt = "cc") + (1 | year),
    transform(lung, half = gl(2, 36), year = rep(1:6, each = 12))
  ),
  ssb_fit(
    deaths ~ s(time, k = 4) + s(time, bs = "cc") + s(month, half, bs = "sz"),
    transform(lung, half = gl(2, 36)), knots = list(time = c(0, 12))
  ),
  confounded = ssb_fit(
    log(Ozone) ~ s(day) + Temp, na.omit(transform(airquality, day = seq_along(Day)))
  )
)
cohort <- transform(survival::veteran, id = seq_along(time) %% 40, w = 1 + trt)
design <- survey::svydesign(~id, weights = ~w, data = cohort)
further <- list(
  cox = ssb_fit(survival::Surv(time, status) ~ s(karno) + strata(trt), cohort),
  survey = ssb_fit(status ~ s(karno), design, binomial),
  many = ssb_many(as.matrix(mtcars[c("carb", "gear")]) ~ s(wt), mtcars, "nb"),
  shape = ssb_shape(fits[[3]])
)
tests <- list(
  exact = glr_test(fits[[1]], "hp", calibration = "exact"),
  scan = lf_test(fits[[1]], "hp", B = 99),
  noted = lf_test(ssb_fit(deaths ~ s(month, bs = "cc") + s(time), lung), "month", B = 99)
)
# A released file must stay as it is.
store <- function(suffix, ...) {
  file <- sprintf("tests/testthat/fixtures/format-%d%s.rds", fits[[1]]$format, suffix)
  if (file.exists(file)) message(file, " is kept.") else saveRDS(list(...), file, compress = "xz")
}
store("", fits = fits, tests = tests, table = summary(fits$confounded, B = 19)$p.table)
kept <- ssb_fit(mpg ~ s(wt) + scale(hp), mtcars, subset = cyl > 4)
store("-subset", fit = kept, table = summary(kept)$p.table, contrast = ssb_contrast(kept, n = 5))
answers <- lapply(further[1:3], predict, cbind(cohort[1:3, ], wt = 2:4))
store("-further", further = further, answers = answers)
filled <- lapply(1:2, function(k) replace(mtcars, "wt", list(c(k + 1:4 / 2, mtcars$wt[-(1:4)]))))
pooled <- ssb_fit(mpg ~ s(wt) + am, filled)
store(
  "-pooled", pooled = pooled, table = summary(pooled)$p.table,
  threshold = ssb_threshold(pooled), subgroups = ssb_subgroups(pooled, "am", ~vs)
)
wave <- data.frame(x = 1:150 / 150, y = sinpi(1:150 / 75) + rnorm(150, sd = 0.01))
store("-raised", fit = ssb_fit(y ~ s(x), wave))
spread <- ssb_fit(list(dist ~ s(speed), ~ s(speed)), cars, "gaulss")
store(
  "-predictors", fit = spread, table = summary(spread)$s.table,
  centiles = ssb_centiles(spread, data.frame(speed = 2:4 * 5))
)
days <- transform(airquality, day = seq_along(Day))
chain <- list(nb = lapply(setNames(1:5, 5:9), function(k) intersect(k + c(-1, 1), 1:5)))
structured <- list(
  ssb_fit(Temp ~ Wind + (Wind | Month), days),
  ssb_fit(Temp ~ Wind + s(Month, bs = "mrf", xt = chain), days),
  ssb_fit(Temp ~ dl(Wind, 0:3), days, serial = day)
)
store(
  "-structure", fits = structured, days = days,
  answers = lapply(structured, function(fit) predict(fit, days, se.fit = TRUE)[1:2])
)
