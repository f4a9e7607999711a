# Every case of a cohort, and one in `ratio` of the others.
case_cohort <- function(effect, ratio = 15, n = 6000) {
  x <- rnorm(n)
  time <- rexp(n, 0.04 * exp(effect(x)))
  cohort <- data.frame(x = x, time = pmin(time, 1), case = as.double(time < 1))
  cohort$w <- ifelse(cohort$case == 1, 1, ratio)
  cohort[runif(n) < 1 / cohort$w, ]
}

stratified <- function(data) survey::svydesign(~1, strata = ~case, weights = ~w, data = data)

test_that("weights that follow the outcome give the robust errors of coxph() and svyglm()", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  for (ratio in c(3, 15, 40.5)) {
    data <- case_cohort(function(x) 0.3 * x, ratio)
    formula <- survival::Surv(time, case) ~ x
    peer <- survival::coxph(formula, data, weights = w, robust = TRUE)
    found <- summary(ssb_fit(formula, data, weights = w))$p.table
    expect_relative(found["x", 2], sqrt(c(vcov(peer))), 0.08)
    design <- stratified(data)
    for (link in c("logit", "log")) {
      family <- if (link == "log") list(poisson, quasipoisson) else list(binomial, quasibinomial)
      peer <- survey::svyglm(case ~ x, design, family = family[[2]])
      fits <- quietly(list(
        ssb_fit(case ~ x, design, family[[1]]), ssb_fit(case ~ x, design, family[[2]]),
        ssb_fit(case ~ x, data, family[[1]], weights = w)
      ))
      errors <- vapply(fits, function(fit) summary(fit)$p.table["x", 2], 0)
      expect_relative(errors, rep(survey::SE(peer)[["x"]], 3), 0.08)
    }
  }
})

test_that("a curve in a case-cohort study is found, and no curve is not", {
  skip_if_not_installed("survey")
  withr::local_seed(1)
  p_values <- function(effect) {
    data <- case_cohort(effect)
    fits <- list(
      ssb_fit(survival::Surv(time, case) ~ s(x), data, weights = w),
      ssb_fit(case ~ s(x), stratified(data), binomial)
    )
    vapply(fits, function(fit) lf_test(fit, "x")$p.value, 0)
  }
  expect_gt(mean(replicate(8, p_values(function(x) 0.35 * pmin(x^2, 4))) < 0.05), 0.8)
  expect_lt(mean(replicate(20, p_values(function(x) 0 * x)) < 0.05), 0.2)
})

test_that("a contrast under such weights has about the error of a spline's", {
  withr::local_seed(1)
  ratios <- replicate(6, {
    data <- case_cohort(function(x) 0.5 * x)
    fit <- ssb_fit(survival::Surv(time, case) ~ s(x), data, weights = w)
    basis <- splines::ns(data$x, 3)
    peer <- survival::coxph(survival::Surv(time, case) ~ basis, data, weights = w, robust = TRUE)
    gap <- predict(basis, 1) - predict(basis, 0)
    ssb_contrast(fit, ref = 0, at = 1, p.values = FALSE)$se / sqrt(gap %*% vcov(peer) %*% t(gap))
  })
  expect_close(mean(ratios), 1, 0.3)
})

test_that("the weighted rows of a Fine-Gray model are clustered by subject, in any order", {
  withr::local_seed(1)
  data <- data.frame(id = 1:200, x = rnorm(200), time = ceiling(rexp(200, 0.2)))
  data$state <- factor(sample(3, 200, TRUE), labels = c("censored", "relapse", "death"))
  long <- survival::finegray(survival::Surv(time, state) ~ ., data, etype = "relapse")
  formula <- survival::Surv(fgstart, fgstop, fgstatus) ~ x
  expected <- vcov(ssb_fit(formula, long, weights = fgwt, cluster = id))
  for (rows in list(long, long[sample(nrow(long)), ])) {
    expect_message(fit <- ssb_fit(formula, rows, weights = fgwt), "cluster")
    expect_equal(vcov(fit), expected, tolerance = 1e-6)
  }
})

test_that("a survey has no AIC, and its default reference is the weighted median", {
  skip_if_not_installed("survey")
  data <- transform(toy_data(200), w = ifelse(a > 0.5, 20, 1))
  fit <- ssb_fit(y ~ s(a), survey::svydesign(~1, weights = ~w, data = data))
  expect_refusal(AIC(fit), "survey")
  ref <- attr(ssb_contrast(fit, p.values = FALSE), "ref")
  expect_close(weighted.mean(data$a <= ref, data$w), 0.5, 0.02)
})

test_that("`subset` is a domain of the design, under each rule for lonely units", {
  skip_if_not_installed("survey")
  data <- transform(toy_data(240), stratum = rep(1:8, each = 30), unit = rep(1:24, each = 10))
  data$unit[data$stratum <= 2] <- -data$stratum[data$stratum <= 2]
  design <- survey::svydesign(~unit, strata = ~stratum, weights = ~w, data = data)
  for (rule in c("average", "fail")) {
    withr::local_options(survey.lonely.psu = rule)
    kept <- if (rule == "fail") 3:8 else 1:5
    fit <- quietly(ssb_fit(y ~ z, design, subset = stratum %in% kept))
    peer <- survey::svyglm(y ~ z, subset(design, stratum %in% kept))
    expect_equal(vcov(fit, corrected = FALSE), vcov(peer), ignore_attr = TRUE, tolerance = 1e-6)
  }
})

test_that("in parts, and at any scale, such weights give the same fit and errors", {
  withr::local_seed(1)
  data <- case_cohort(function(x) 0.3 * pmin(x^2, 4))
  for (family in list(binomial, poisson)) {
    for (scale in c(1, 37.3)) {
      fits <- expect_same_fit(
        case ~ s(x), cut_up(transform(data, w = scale * w), data$case), family, weights = w
      )
      for (answer in list(
        function(fit) vcov(fit, robust = FALSE), function(fit) log(lf_test(fit, "x")$p.value),
        function(fit) summary(fit)$dev.expl, logLik
      )) {
        expect_equal(c(answer(fits[[1]])), c(answer(fits[[2]])), tolerance = 0.01)
      }
    }
  }
})

test_that("whole weights that the outcome sets are no frequency table", {
  withr::local_seed(1)
  data <- transform(case_cohort(function(x) 0.3 * x), x = round(x))
  errors <- lapply(c(1, 1.00001), function(scale) {
    vcov(expect_silent(ssb_fit(case ~ x, data, binomial, weights = scale * w)))
  })
  expect_equal(errors[[1]], errors[[2]], tolerance = 1e-3)
})
