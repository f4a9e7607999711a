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
