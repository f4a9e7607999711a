# Extracted from test-uncertainty.R:188

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "ssbackfit", path = "..")
attach(test_env, warn.conflicts = FALSE)

# test -------------------------------------------------------------------------
for (seed in 1:6) {
    withr::local_seed(seed)
    data <- data.frame(x = c(30 * seed, 1 / sqrt(runif(299))), v = runif(300))
    data$y <- sin(3 * log(data$x)) * data$v + rnorm(300, sd = 0.3)
    errors <- function(scale) {
      data$x <- 50 + scale * data$x
      fit <- quietly(ssb_fit(y ~ te(x, v, h = c(0.15 * scale, 2), adapt = 0.6), data))
      covariance <- attr(predict(fit, data[1, ], "lpmatrix"), "covariance")
      expect_lt(max(diag(covariance)) / sigma(fit)^2, 1e5)
      predict(fit, data, se.fit = TRUE)$se.fit
    }
    expect_relative(errors(1000), errors(1), 1e-3)
  }
