# A very smooth curve in x, a kink in v, and little noise.
smooth_rows <- function(n = 3000) {
  withr::local_seed(1)
  data <- data.frame(x = runif(n), v = runif(n), z = rnorm(n))
  data$mu <- sinpi(2 * data$x) + 2 * abs(data$v - 0.5) + data$z
  replace(data, "y", list(data$mu + rnorm(n, sd = 0.1)))
}

test_that("a smooth curve gets local parabolas, and a kink keeps its lines", {
  data <- smooth_rows()
  fit <- ssb_fit(y ~ s(x) + s(v) + z, data)
  lines <- update(fit, degree = 1)
  expect_equal(fit$degree, c("s(x)" = 2, "s(v)" = 1))
  expect_equal(unname(lines$degree), c(1, 1))
  expect_lt(sd(fitted(fit) - data$mu), sd(fitted(lines) - data$mu))
  expect_output(print(summary(fit)), "parabolas were chosen for s(x)\n", fixed = TRUE)
  # Both split a curve into its least-squares line and the rest.
  expect_equal(coef(fit), coef(lines), tolerance = 0.002)
  expect_lt(abs(cor(fit$effects[, "s(x)"], data$x)), 1e-4)
  expect_equal(predict(fit, data), fitted(fit), tolerance = 1e-6)
  expect_equal(unique(ssb_local(fit, "x", n = 3)$order), 0:1)
})

test_that("a raised curve is the one that degree = 2 gives", {
  data <- smooth_rows()
  fit <- ssb_fit(y ~ s(x), data, offset = mu - sinpi(2 * x))
  written <- update(fit, h = fit$h, degree = 2)
  expect_named(coef(fit), c("(Intercept)", "x"))
  expect_named(coef(written), c("(Intercept)", "x", "I(x^2)"))
  new <- replace(data[1:4, ], "x", list(c(-0.2, 0.01, 0.5, 1.1)))
  answer <- function(fit) unlist(predict(fit, new, se.fit = TRUE, unconditional = FALSE))
  expect_equal(answer(fit), answer(written), tolerance = 1e-4)
  expect_equal(fit$edf, written$edf, tolerance = 1e-4)
  expect_equal(fitted(update(fit, h = fit$h)), fitted(fit), tolerance = 1e-4)
})

test_that("only the default rule raises a degree that is not written", {
  data <- smooth_rows()
  degree <- function(formula, ...) unname(ssb_fit(formula, data, ...)$degree[1])
  expect_equal(degree(y ~ s(x, degree = 1) + s(v) + z), 1)
  expect_equal(degree(y ~ s(x) + s(v) + z, h = "aicc"), 1)
  expect_equal(degree(y ~ s(x) + s(v) + z, h = 0.05), 1)
  expect_equal(degree(y ~ s(x, k = 3) + s(v) + z), 1)
  # Nothing would tell the parabola of the curve from that of the column.
  expect_equal(degree(y ~ s(x) + s(v) + z + I(x^2)), 1)
  expect_equal(degree(y ~ x + s(x) + s(v) + z), 2)
  expect_equal(degree(y ~ s(x) + s(v) + z, select = TRUE), 2)
  expect_equal(unname(update(ssb_fit(y ~ s(x) + s(v) + z, data, degree = 1))$degree), c(1, 1))
  in_parts <- ssb_fit(y ~ s(x) + s(v) + z, held(cut_up(data, data$x, 3)))
  expect_equal(unname(in_parts$degree), c(2, 1))
})

test_that("no test takes a chosen degree as fixed", {
  data <- smooth_rows(1000)
  fit <- ssb_fit(y ~ s(x), data, offset = mu - sinpi(2 * x))
  expect_equal(unname(fit$degree), 2)
  test <- function(fit, ...) lf_test(fit, linear = "x", calibration = "saddlepoint", ...)
  lines <- update(fit, degree = 1)
  expect_equal(test(fit)$scan[1:3, ], test(lines)$scan[1:3, ])
  expect_equal(test(fit, h = 0.1)$statistic, test(lines, h = 0.1)$statistic)
  inherited <- update(fit, h = 0.1)
  expect_equal(test(inherited)$h.rule, "scan")
  expect_true(test(inherited, h = "fit")$h.from.response)
})

test_that("a saved fit keeps its degrees", {
  fit <- readRDS(test_path("fixtures", "format-4-raised.rds"))$fit
  expect_equal(predict(fit, fit$inputs$data), fit$fitted.values, tolerance = 1e-6)
  expect_equal(update(fit, h = fit$h)$degree, c("s(x)" = 2))
  expect_lt(summary(fit)$s.table[, "p.linear"], 0.001)
  # Before a degree could be raised, a fit's settings did not say that it may be.
  fit$settings$may_raise <- NULL
  expect_equal(update(fit)$degree, c("s(x)" = 1))
})
