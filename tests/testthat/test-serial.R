series_data <- function(n = 200, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(time = 1:n, x = c(arima.sim(list(ar = 0.7), n)), id = rep(1:4, each = n / 4))
  data$y <- sin(data$time / 40) + c(arima.sim(list(ar = 0.6), n))
  data
}

test_that("with a huge bandwidth the fit is gls()'s, in any order and with gaps", {
  skip_if_not_installed("nlme")
  data <- series_data()[-c(5, 6, 90), ]
  shuffled <- transform(data, day = as.Date("2020-01-01") + time)[order(data$x), ]
  for (rho in list(0.5, -0.4, NULL)) {
    correlation <- nlme::corAR1(c(rho, 0.3)[1], ~ time | id, fixed = !is.null(rho))
    peer <- nlme::gls(y ~ x, data, correlation = correlation)
    fit <- ssb_fit(y ~ s(x), shuffled, h = 1e8, serial = day, cluster = id, rho = rho)
    tolerance <- if (is.null(rho)) 1e-3 else 1e-7
    expect_same_slopes(fit, peer, tolerance)
    expect_close(predict(fit, data), predict(peer), tolerance)
    expect_close(fit$rho, coef(peer$modelStruct$corStruct, FALSE), tolerance)
    expect_close(
      coef(ssb_fit(y ~ s(x), data, h = 1e8, correlation = correlation)), coef(fit), tolerance
    )
  }
  fixed <- nlme::gls(y ~ x, data, correlation = nlme::corAR1(0.5, ~time, TRUE), method = "ML")
  expect_close(logLik(ssb_fit(y ~ x, data, serial = time, rho = 0.5)), logLik(fixed), 1e-6)
})

test_that("a curve under correlated errors is the dense ridge regression", {
  data <- series_data(120)
  fit <- ssb_fit(y ~ s(x), data, h = 0.6, serial = time, rho = 0.6)
  parts <- dense_spectrum(dense_smoother(data$x, 0.6), data$x)
  dense <- dense_ridge(parts$functions / sqrt(120), parts$values, data$y, toeplitz(0.6^(0:119)))
  expect_close(fitted(fit), dense, 1e-4)
})

test_that("bam()'s and gamm()'s spellings mean the same", {
  data <- series_data()
  fit <- ssb_fit(y ~ s(x), data, serial = time, cluster = id, rho = 0.6)
  starts <- ssb_fit(y ~ s(x), data, rho = 0.6, AR.start = time %% 50 == 1)
  expect_equal(fitted(starts), fitted(fit))
  expect_equal(fitted(update(starts, data = data)), fitted(fit))
  free <- ssb_fit(y ~ s(x), data, correlation = corAR1(form = ~ 1 | id))
  for (arma in alist(corARMA(form = ~ 1 | id, p = 1), nlme::corARMA(0.2, ~ 1 | id, p = 1))) {
    expect_equal(do.call(ssb_fit, list(y ~ s(x), data, correlation = arma))$rho, free$rho)
  }
  expect_refusal(ssb_fit(y ~ s(x), data, correlation = corARMA(p = 1, q = 1)), "must be corAR1")
  expect_equal(update(free)$rho, update(fit, rho = NULL)$rho)
  expect_refusal(ssb_fit(y ~ s(x), data, serial = id), "twice.*`cluster`")
  expect_refusal(ssb_fit(y ~ s(x), data, serial = ~ x | id), "one variable.*cluster = ~id")
})

test_that("correlated noise is neither a curve nor a discovery", {
  data <- series_data(600)
  expect_message(implied <- ssb_fit(y ~ s(time), data), "serial = FALSE")
  fit <- expect_silent(ssb_fit(y ~ s(time), data, serial = time))
  expect_lt(sum(fit$edf), 15)
  expect_equal(summary(implied)$s.table, summary(fit)$s.table)
  expect_close(fit$rho, 0.6, 0.1)
  slow <- withr::with_seed(1, c(arima.sim(list(ar = 0.9), 600)))
  data$uneven <- withr::with_seed(1, cumsum(runif(600)))
  expect_message(ssb_fit(slow ~ s(uneven), data), "run together")
  expect_warning(ssb_fit(slow ~ s(round(time / 2), k = 5), data), "autocorrelation")
  p_values <- vapply(1:40, function(seed) {
    data <- transform(series_data(200, seed), y = y - sin(time / 40))
    lf_test(ssb_fit(y ~ s(x), data, serial = time), "x", B = 99)$p.value
  }, 0)
  expect_close(mean(p_values), 0.5, 0.13)
  drawn <- simulate(fit, seed = 1)[[1]] - fitted(fit)
  expect_close(cor(drawn[-1], drawn[-600]), fit$rho, 0.1)
})

test_that("a series of counts has tests, bands and checks", {
  local_device()
  data <- withr::with_seed(1, transform(series_data(), y = rpois(200, exp(1 + y / 2))))
  fit <- ssb_fit(y ~ s(time) + x, data, "nb", serial = time)
  expect_gt(fit$rho, 0.1)
  expect_output(print(summary(fit, B = 99)), "AR\\(1\\).*blocks of\\s+time")
  expect_true(all(ssb_bands(fit)$se >= 0))
  expect_message(ssb_check(fit), "Zeros")
})

test_that("what varies only between a few series, or between their sites, is tested on those", {
  withr::local_seed(1)
  data <- expand.grid(t = 1:30, id = gl(12, 1))
  data$treated <- as.integer(data$id) %% 2
  data$site <- gl(6, 60)
  data$dose <- rnorm(6)[data$site]
  data$y <- rnorm(12)[data$id] + rnorm(360)
  fit <- function(formula) quietly(ssb_fit(formula, data, serial = t, cluster = id))
  means <- lm(y ~ treated, aggregate(cbind(y, treated) ~ id, data, mean))
  limits <- confint(fit(y ~ s(t) + treated))["treated", ]
  expect_relative(diff(limits), diff(confint(means)["treated", ]), 0.2)
  expect_match(lf_test(fit(y ~ s(dose)), "dose", B = 19)$method, "12 clusters")
  expect_match(lf_test(fit(y ~ s(dose) + (1 | site)), "dose", B = 19)$method, "6 clusters")
  data$half <- gl(2, 1, 360)
  expect_match(lf_test(fit(y ~ half + s(dose, by = half)), "dose", B = 19)$method, "12 clusters")
  expect_match(lf_test(fit(y ~ s(t) + id), "id", B = 19)$method, "blocks")
})

test_that("weights that depend on the response leave a series' fit unbiased", {
  withr::local_seed(1)
  n <- 6000
  data <- data.frame(t = seq_len(n), z = rnorm(n), x = runif(n))
  data$y <- data$z + sinpi(data$x) + c(arima.sim(list(ar = 0.7), n))
  data$w <- ifelse(data$y > 1, 1, 4)
  sampled <- data[runif(n) < 1 / data$w, ]
  expect_message(
    fit <- ssb_fit(y ~ z + s(x), sampled, weights = w, serial = t), "depend on the response"
  )
  expect_equal(fit$rho, 0)
  expect_lt(abs(coef(fit)[["z"]] - 1), 3 * sqrt(vcov(fit)["z", "z"]))
  expect_lt(abs(mean(predict(fit, data)) - mean(data$y)), 0.1)

  data$w <- sample(4, n, TRUE)
  expect_gt(ssb_fit(y ~ z + s(x), data, weights = w, serial = t)$rho, 0.5)
})
