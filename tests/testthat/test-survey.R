skip_if_not_installed("survey")

households <- function() {
  withr::local_seed(1)
  data <- data.frame(stratum = gl(10, 60), unit = rep(c(1, 1, 2, 2, 3, 1), 100), x = rnorm(600))
  data$unit[data$stratum == 1 & data$unit == 3] <- 2
  data$z <- data$x + rnorm(600)
  data$y <- sin(data$x) + rnorm(10)[data$stratum] + rnorm(600)
  cbind(data, w = 1000 * rexp(600), size = 70, count = rpois(600, exp(data$y / 3)))
}

design_with <- function(ids = ~unit, data = households(), ...) {
  survey::svydesign(ids, strata = ~stratum, weights = ~w, data = data, nest = TRUE, ...)
}

expect_survey <- function(fit, peer) {
  testthat::expect_equal(coef(fit), coef(peer), tolerance = 1e-6)
  testthat::expect_equal(c(vcov(fit, corrected = FALSE)), c(vcov(peer)), tolerance = 1e-5)
}

test_that("straight terms have the survey package's coefficients and sandwich", {
  whole <- design_with()
  designs <- list(
    whole, design_with(~1, fpc = ~size), subset(whole, x > 1 & stratum != 3),
    survey::svydesign(~stratum + unit, weights = ~w, data = households(), nest = TRUE)
  )
  for (design in designs) {
    fit <- function(...) suppressWarnings(ssb_fit(..., data = design), "ssb_warning_clusters")
    peer <- function(...) survey::svyglm(..., design = design, control = list(epsilon = 1e-12))
    expect_survey(fit(y ~ x + z), peer(y ~ x + z))
    expect_survey(fit(y > 1 ~ z, family = binomial), peer(y > 1 ~ z, family = quasibinomial))
    expect_survey(fit(count ~ z, family = poisson), peer(count ~ z, family = quasipoisson))
    formula <- survival::Surv(exp(y), count > 0) ~ x + z
    expect_survey(fit(formula), survey::svycoxph(formula, design))
  }
})

test_that("a domain, missing values and many units keep the whole design", {
  design <- design_with(~1)
  peer <- survey::svyglm(y ~ z, subset(design, x > 0))
  expect_survey(ssb_fit(y ~ z, design, subset = x > 0), peer)
  expect_survey(update(ssb_fit(ifelse(x > 0, y, NA) ~ 1, design), . ~ z), peer)
  withr::local_options(ssbackfit.thresholds = list(FEW_UNITS = 50))
  expect_survey(ssb_fit(y ~ z, design, subset = x > 0), peer)
})

test_that("the small-sample correction is small, and the strata take degrees of freedom", {
  fit <- ssb_fit(y ~ x + z, design_with())
  found <- summary(fit)
  ratios <- found$p.table[, 2] / sqrt(diag(vcov(fit, corrected = FALSE)))
  expect_true(all(ratios > 1 & ratios < 1.15))
  expect_lte(max(found$p.df), survey::degf(design_with()))
})

test_that("the size of the weights is of no account, and the strata sharpen a test", {
  data <- households()
  data$v <- as.integer(data$stratum) + data$x
  fit <- ssb_fit(count ~ s(x) + s(z), design_with(data = data), poisson)
  again <- update(fit, data = design_with(data = transform(data, w = w / 1e5)))
  expect_equal(summary(again)$s.table, summary(fit)$s.table, tolerance = 1e-6)
  expect_match(summary(fit)$method, "29 sampling units in their strata")
  data$y <- data$x + 8 * (as.integer(data$stratum) %% 2 - 0.5) * (data$x + 1)
  p_value <- function(design) lf_test(ssb_fit(y ~ x, design), "x")$p.value
  data$w <- 1
  flat <- survey::svydesign(~ interaction(stratum, unit), weights = ~w, data = data)
  expect_lt(p_value(design_with(data = data)), p_value(flat))
})

test_that("a stratum with one cluster follows the survey package's option", {
  design <- design_with(data = subset(households(), stratum != 2 | unit == 1))
  expect_error(ssb_fit(y ~ x, design), "stratum 2 has only one cluster")
  for (rule in c("adjust", "average", "certainty")) {
    withr::local_options(survey.lonely.psu = rule)
    expect_survey(ssb_fit(y ~ x, design), survey::svyglm(y ~ x, design))
  }
  withr::local_options(survey.adjust.domain.lonely = TRUE)
  expect_warning(ssb_fit(y ~ x, design), "survey.adjust.domain.lonely")
})

test_that("other designs are refused by name", {
  design <- design_with()
  refused <- function(design, ...) expect_error(ssb_fit(y ~ s(x), design), ...)
  refused(survey::as.svrepdesign(design), "replicate weights")
  refused(survey::calibrate(design, ~1, 1e6), "calibration")
  refused(survey::twophase(list(~1, ~1), subset = ~ I(x > 0), data = households()), "two phases")
  stages <- cbind(households(), row = 1:600, rows = 100)
  refused(design_with(~ unit + row, stages, fpc = ~ size + rows), "later stages")
  expect_error(ssb_fit(y ~ s(x), design, weights = w), "takes no `weights`")
})

test_that("new responses do not follow the sampling weights", {
  data <- households()
  fit <- function(...) suppressWarnings(ssb_fit(..., data = design_with()), "ssb_warning_clusters")
  heights <- fit(y ~ s(x))
  for (rows in list(NULL, data)) {
    spreads <- apply(simulate(heights, 200, seed = 1, newdata = rows), 1, sd)
    expect_equal(unname(spreads), rep(sigma(heights), 600), tolerance = 0.1)
  }
  limits <- predict(heights, interval = "prediction")
  expect_equal(limits, expect_silent(predict(heights, data, interval = "prediction")))
  binary <- fit(as.numeric(y > 1) ~ s(x), family = binomial)
  expect_setequal(simulate(binary, seed = 1)$sim_1, 0:1)
  expect_equal(colnames(summary(binary)$p.table)[3], "t value")
})

test_that("normalized residuals and anova() count rows, and not weights", {
  fit <- ssb_fit(y ~ x + z, design_with())
  expect_equal(residuals(fit, "normalized"), residuals(fit) / sigma(fit))
  expect_equal(anova(fit, survey::svyglm(y ~ x, design_with()))$Df[2], -1)
  expect_true(is.na(anova(ssb_fit(y ~ x, households()), fit)$Deviance[2]))
})
