test_that("its four methods give the delta method the errors of predict()", {
  data <- transform(na.omit(airquality), Month = month.name[Month])
  fit <- ssb_fit(Ozone ~ s(Wind) + s(Temp) + Month + offset(Day / 100), data, quasipoisson)
  coefficients <- marginal_coefficients(fit)
  at <- function(values) {
    marginal_predictions(with_marginal_coefficients(fit, values), data[1:5, ])$estimate
  }
  slopes <- vapply(seq_along(coefficients), function(k) {
    (at(replace(coefficients, k, coefficients[k] + 1e-7)) - at(coefficients)) / 1e-7
  }, numeric(5))
  found <- lapply(predict(fit, data[1:5, ], "response", TRUE), unname)
  expect_equal(at(coefficients), found$fit)
  expect_equal(row_errors(slopes, marginal_covariance(fit)), found$se.fit, tolerance = 1e-4)
  expect_refusal(marginal_covariance(fit, "HC0"), "whole curves", "unsupported")
  expect_refusal(marginal_covariance(fit, vcov(fit)), "whole curves", "unsupported")
})

test_that("levels that the fit has not seen are left out of its data, and may pad new rows", {
  fit <- ssb_fit(Sepal.Length ~ s(Petal.Length) + Species, iris[51:150, ])
  expect_equal(levels(get_data.ssb(fit)$Species), c("versicolor", "virginica"))
  padded <- cbind(iris[c(1, 51, 150), ], rowid = c(-1, 1, 2))
  expect_equal(marginal_predictions(fit, padded)$estimate[-1], unname(fitted(fit)[c(1, 100)]))
})

test_that("marginaleffects finds what it does for lm() and gam()", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  skip_if_not_installed("mgcv")
  data <- transform(na.omit(airquality), Month = factor(Month))
  compare <- function(formula, peer, tolerance, vcov = TRUE) {
    for (name in c("avg_predictions", "avg_slopes", "avg_comparisons")) {
      run <- getExportedValue("marginaleffects", name)
      ours <- run(ssb_fit(formula, data))
      theirs <- run(peer(formula, data = data), newdata = data, vcov = vcov)
      expect_lt(max(abs(ours$estimate - theirs$estimate) / theirs$std.error), 2 * tolerance)
      expect_equal(ours$std.error, theirs$std.error, tolerance = tolerance)
    }
  }
  compare(log(Ozone) ~ Wind * Temp + Month, lm, 1e-3, "HC2")
  by_reml <- function(...) mgcv::gam(..., method = "REML")
  compare(log(Ozone) ~ s(Wind) + s(Temp) + Month, by_reml, 0.3)
})

test_that("hypotheses() tests the coefficients that it names, with all their variances", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  fit <- ssb_fit(y ~ s(a) + g + z, toy_data(200))
  test <- function(...) quietly(marginaleffects::hypotheses(fit, ...))
  named <- c("gq", "gr")
  wald <- drop(coef(fit)[named] %*% solve(vcov(fit)[named, named], coef(fit)[named])) / 2
  for (joint in list(named, "^g", match(named, names(coef(fit))))) {
    expect_equal(test(joint = joint)$statistic, wald, ignore_attr = TRUE)
  }
  for (pair in list(c("(Intercept)", "gq"), c("a", "z"))) {
    found <- test(sprintf("`%s` + %s = 0", pair[1], pair[2]))
    expect_equal(found$std.error, sqrt(sum(vcov(fit)[pair, pair])), tolerance = 1e-4)
  }
})

test_that("averages take a survey's weights", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  skip_if_not_installed("survey")
  data <- transform(toy_data(200), w = w * exp(a))
  fit <- ssb_fit(y ~ s(a), survey::svydesign(~1, weights = ~w, data = data))
  expected <- weighted.mean(data$y, data$w)
  expect_warning(found <- marginaleffects::avg_predictions(fit), class = "ssb_warning_weights")
  expect_equal(found$estimate, expected)
  for (wts in list(TRUE, "(weights)")) {
    expect_equal(marginaleffects::avg_predictions(fit, wts = wts)$estimate, expected)
  }
})

test_that("it sees an offset argument, other columns and re.form", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  data <- transform(toy_data(120), id = gl(20, 6))
  at_half <- function(fit) {
    quietly(marginaleffects::predictions(fit, marginaleffects::datagrid(a = 0.5, model = fit)))
  }
  expect_equal(
    at_half(ssb_fit(count ~ s(a), data, poisson, offset = log(w)))$estimate,
    at_half(ssb_fit(count ~ s(a) + offset(log(w)), data, poisson))$estimate
  )
  fit <- ssb_fit(mpg ~ s(wt), mtcars)
  found <- marginaleffects::avg_predictions(fit, by = "am")
  expect_equal(found$estimate, as.vector(tapply(fitted(fit), mtcars$am, mean)))
  data$y <- data$y + 3 * sin(as.integer(data$id))
  fit <- ssb_fit(y ~ s(a) + (1 | id), data)
  found <- quietly(marginaleffects::predictions(fit, data[1:3, ], re.form = NA))
  expect_equal(found$estimate, unname(predict(fit, data[1:3, ], exclude = "s(id)")))
})

test_that("a Cox model gives coxph()'s standardised survival, by default too", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  data <- toy_data(300)[c("w", "hit", "a", "g")]
  formula <- survival::Surv(w, hit) ~ a + g
  fit <- ssb_fit(formula, data)
  peer <- survival::coxph(formula, data)
  new <- transform(data, w = 1.5)
  gaps <- function(model, ...) {
    quietly(marginaleffects::avg_comparisons(model, variables = "g", newdata = new, ...))
  }
  expected <- gaps(peer, type = "survival")
  expect_equal(gaps(fit)$estimate, expected$estimate, tolerance = 1e-5)
  expect_relative(gaps(fit, type = "survival")$std.error, expected$std.error, 0.2)
  spelled <- ssb_fit(w ~ a + g, data, mgcv::cox.ph(), weights = hit)
  expect_equal(gaps(spelled)$estimate, expected$estimate, tolerance = 1e-3)
})
