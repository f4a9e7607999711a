test_that("the eigenvalues are those of the dense smoother", {
  data <- toy_data()
  for (degree in 0:3) {
    dense <- Re(eigen(dense_smoother(data$a, 0.4, degree, data$w))$values)
    values <- ssb_eigen(data$a, 0.4, degree, weights = data$w)
    expect_close(c(values, numeric(80 - length(values))), dense, 1e-6)
  }
  dense <- Re(eigen(dense_smoother(data$a, 1, kernel = "biweight"))$values)
  expect_close(ssb_eigen(data$a, 1, kernel = "biweight")[1:10], dense[1:10], 1e-3)
})

test_that("the Gaussian constants of degree zero have their closed forms", {
  # The k-fold convolution of the standard normal density, at zero.
  peak <- function(k) 1 / sqrt(2 * pi * k)
  expected <- c(
    peak(2) - peak(4) / 2, 2 * (peak(4) - peak(6) + peak(8) / 4),
    peak(4), 2 * peak(8)
  )
  constants <- ssb_constants(degree = 0, h = 0.5, support = 3, omega = 0.2)
  expect_relative(constants[1:4], 6 * expected, 1e-8)
  expect_relative(constants["efficiency"], (4 * expected[2] / expected[4])^(1 / 1.4), 1e-8)
})

test_that("the constants are the limits of the traces, with the factor 2", {
  x <- seq(0, 1, length.out = 20000)
  data <- data.frame(x, y = sin(1e4 * x))
  for (kernel in c("gaussian", "epanechnikov", "biweight")) {
    for (degree in 0:3) {
      h <- c(1, 1 / 2) * if (kernel == "gaussian") 0.04 else 0.16
      moments <- sapply(h, function(h) {
        fit <- ssb_fit(y ~ s(x), data, h = h, degree = degree, kernel = kernel)
        glr <- glr_test(fit, "x", calibration = "normal")$parameter
        lf <- lf_test(fit, "x", loss = linex(t = 2), calibration = "normal")$parameter
        c(glr, lf)^c(1, 2, 1, 2)
      })
      # The difference between two bandwidths is free of the boundary's share.
      constants <- ssb_constants(kernel, degree, h[1])
      expect_relative(moments[, 2] - moments[, 1], constants[1:4], 0.01)
      expect_gt(constants[["efficiency"]], 1)
    }
  }
})

test_that("local estimates are dense local fits, and give the derivatives", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c), data, weights = w, h = c(0.5, 1), degree = 2)
  partial <- residuals(fit) + predict(fit, type = "terms")[, 1]
  integrals <- dense_rule(data$a, 0.5, "gaussian")$integrals
  for (z in c(-1.5, 0.2)) {
    weights <- data$w * dnorm(data$a, z, 0.5) / integrals
    beta <- dense_local(data$a, z, 0.5, 2, weights) %*% partial / 0.5^(0:2)
    expect_close(ssb_local(fit, "a", at = z)$beta, beta, 1e-6)
  }
  cubic <- ssb_fit(I(a^3) ~ s(a), data, h = 0.5, degree = 3)
  expect_close(ssb_local(cubic, at = 0.5)$derivative[-1], c(0.75, 3, 6), 1e-6)
  expect_warning(beyond <- ssb_local(cubic, at = 100), class = "ssb_warning_range")
  expect_true(all(is.na(beyond$beta)))
})
