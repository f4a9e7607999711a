riemann_sum <- function(x, values) sum(values[order(x)][-1] * diff(sort(x)))

test_that("S_n agrees with the dense reference", {
  data <- toy_data()
  x <- toy_x(data)
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c), data, h = c(0.5, 0.2, 0.9))
  parts <- dense_components(x, data$y, fit$h)
  whole <- riemann_sum(data$b, parts[[2]]$m^2 * parts[[2]]$f)
  curved <- vapply(c(1, 3), function(j) {
    riemann_sum(x[, j], residuals(lm(parts[[j]]$m ~ x[, j]))^2 * parts[[j]]$f)
  }, 0)
  expect_relative(sb_test(fit, "b", B = 9)$statistic, whole, 1e-4)
  found <- sb_test(fit, linear = c("a", "c"), B = 9)$statistic
  expect_relative(found, sum(curved), 1e-4)
  expect_refusal(sb_test(fit, "b", calibration = "exact"), "wild")
})

test_that("S_n is near the one from wsbackfit's components", {
  skip_if_not_installed("wsbackfit")
  data <- withr::with_seed(1, ssb_simulate(400))
  sb <- wsbackfit::sb
  formula <- y ~ sb(x1, h = 0.15) + sb(x2, h = 0.15)
  peer <- withr::with_package("wsbackfit", wsbackfit::sback(formula, data))
  component <- peer$effects[, 2] + peer$coeff[["x2"]] * (data$x2 - mean(data$x2))
  density <- vapply(data$x2, function(z) mean(dnorm(data$x2, z, 0.15)), 0)
  expected <- riemann_sum(data$x2, component^2 * density)
  expect_relative(sb_test(ssb_fit(formula, data), "x2", B = 9)$statistic, expected, 0.15)
})

test_that("the rival tests hold their level under the conditional bootstrap", {
  skip_on_cran()
  withr::local_seed(1)
  p <- replicate(150, {
    fit <- ssb_fit(paper_formula, ssb_simulate(150, theta = 0), h = "testing")
    classical <- update(fit, estimator = "classical")
    run <- function(test, fit, ...) {
      test(fit, "x2", calibration = "conditional", B = 99, ...)$p.value
    }
    c(run(sb_test, fit), run(glr_test, classical), run(glr_test, fit, form = "F_leading"))
  })
  expect_true(all(rowSums(p <= 0.05) <= 18 & rowSums(p <= 0.5) >= 50))
})
