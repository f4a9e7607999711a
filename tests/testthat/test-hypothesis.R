statistic <- function(...) glr_test(..., B = 9)$statistic

test_that("a term answers to each of its names", {
  fit <- boston_fit()
  expected <- statistic(fit, c("s(log(tax))", "s(ptratio)"))
  for (names in list(
    c("log(tax)", "ptratio"), c("tax", "sb(ptratio)"), c("log( tax )", "ptratio"),
    ~ log(tax) + ptratio
  )) {
    expect_equal(statistic(fit, names), expected)
  }
  twice <- ssb_fit(y ~ s(a) + s(a, by = z), toy_data(), h = 1)
  expect_refusal(statistic(twice, "a"), "ambiguous")
  expect_equal(statistic(twice, "s(a, by = z)"), statistic(twice, "s(a):z"))
})

test_that("a null formula or fit is the same test as drop and linear", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(b, h = 0.2) + s(c) + g, data, weights = w)
  run <- function(...) withr::with_seed(1, glr_test(fit, ..., B = 199))[c(1, 3)]
  expected <- run(c("b", "g"), "c")
  expect_equal(run(null = . ~ . - s(b) - g - s(c) + c), expected)
  expect_equal(run(null = ssb_fit(y ~ s(a) + c, data[1:40, ])), expected)
})

test_that("any other nested null agrees with the dense reference", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(log(c)) + g, data, h = c(0.5, 0.6))
  full <- dense_hat(cbind(data$a, log(data$c)), fit$h, 1, 1, model.matrix(~g, data))
  columns <- cbind(poly(data$c, 2), data$g == "q")
  null <- dense_hat(cbind(data$a), 0.5, 1, 1, columns)
  found <- statistic(fit, null = . ~ s(a) + poly(c, 2) + I(g == "q"))
  expect_relative(found, dense_test(full, null, data$y)$lambda, 1e-5)
})

test_that("a null that is not nested is an error", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c^2) + s(abs(z)) + g, data, h = 1)
  for (null in list(
    . ~ . - s(a) + b, . ~ . - s(a) + s(b), . ~ . + a:g, . ~ . - s(abs(z)) + z,
    . ~ I(a * c), count ~ s(a), . ~ s(a) + offset(b), . ~ s(a, by = z),
    ssb_fit(count ~ s(a), data, poisson), ssb_fit(y ~ s(a), data, offset = b)
  )) {
    expect_refusal(statistic(fit, null = null), "not nested", "not_nested")
  }
  expect_refusal(statistic(fit, null = fit), "nothing to test")
  expect_refusal(statistic(fit, "a", null = . ~ 1), "not both")
})

test_that("a varying coefficient is tested for no effect and a constant one", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a, by = z) + s(c), data, h = c(0.6, 0.9))
  full <- dense_hat(cbind(data$a, data$c), fit$h, by = list(data$z))
  lambda <- function(columns) {
    dense_test(full, dense_hat(cbind(data$c), 0.9, 1, 1, columns), data$y)$lambda
  }
  expect_relative(statistic(fit, "a"), lambda(NULL), 1e-5)
  expect_relative(statistic(fit, constant = "a"), lambda(data$z), 1e-5)
  expect_relative(statistic(fit, null = . ~ s(c) + z), lambda(data$z), 1e-5)
  expect_relative(statistic(fit, linear = "a"), lambda(data$z * cbind(1, data$a)), 1e-5)
  expect_refusal(statistic(fit, constant = "c"), "numeric `by`")
  expect_refusal(statistic(fit, shared = "a"), "factor `by`")
})

test_that("groups are tested for sharing one curve", {
  data <- toy_data(150)
  fit <- ssb_fit(y ~ g + s(a, by = g), data, h = 0.5)
  pooled <- ssb_fit(y ~ g + s(a), data, h = 0.5)
  expected <- 75 * log(deviance(pooled) / deviance(fit))
  expect_relative(statistic(fit, shared = "a"), expected, 1e-5)
  expect_relative(statistic(fit, null = pooled), expected, 1e-5)
  bare <- lapply(list(fit, pooled), update, . ~ . - g)
  expected <- 75 * log(deviance(bare[[2]]) / deviance(bare[[1]]))
  expect_relative(statistic(bare[[1]], shared = "a"), expected, 1e-5)
  withr::local_seed(1)
  p <- function(data) lf_test(ssb_fit(fit$formula, data), shared = "a", B = 99)$p.value
  expect_equal(p(transform(data, y = y + (g == "p") * 2 * cos(2 * a))), 0.01)
  null_p <- vapply(1:60, function(seed) p(toy_data(150, seed)), 0)
  expect_lte(sum(null_p <= 0.05), 9)
})

test_that("a calibration that neglects a large smoothing bias warns", {
  data <- transform(toy_data(200), y = y + 3 * a^2)
  fit <- ssb_fit(y ~ s(a), data, h = 0.6)
  null <- . ~ poly(a, 2)
  expect_warning(lf_test(fit, null = null, calibration = "exact"), class = "ssb_warning_bias")
  expect_silent(lf_test(update(fit, degree = 2), null = null, calibration = "exact"))
  expect_silent(lf_test(boston_fit(), linear = "ptratio", calibration = "exact"))
})
