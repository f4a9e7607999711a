weak_effects <- function(n = 300, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), z = rnorm(n), g = gl(60, n / 60), f = gl(2, 1, n), t = 1:n)
  eta <- 0.25 * sin(5 * data$x) + data$z / 2
  data$y <- eta + rnorm(n) * (0.5 + data$x) + rnorm(60, sd = 0.2)[data$g]
  cbind(data, count = rpois(n, exp(eta)), time = rexp(n, exp(eta)))
}

test_that("at one bandwidth it has the wild bootstrap's p-value, for each family and dependence", {
  data <- weak_effects()
  fit <- function(...) ssb_fit(..., data = data, h = 0.2)
  fits <- list(
    fit(y ~ s(x) + s(z)), fit(y ~ s(x) + z, cluster = g), fit(y ~ s(x) + z, serial = t),
    fit(y ~ s(x) + z + (1 | g)), fit(y ~ s(x) + z + (1 | f)),
    fit(count ~ s(x) + z, family = poisson),
    fit(time ~ s(x) + z, family = "cox"), fit(y ~ s(x) + z, estimator = "classical"),
    ssb_fit(y ~ s(x) + z, held(cut_up(data, data$z, 2)), h = 0.2)
  )
  for (k in seq_along(fits)) {
    for (test in c(lf_test, glr_test)) {
      p <- function(...) withr::with_seed(1, test(fits[[k]], linear = "x", ...))$p.value
      expect_lt(abs(log(p(calibration = "saddlepoint") / p(B = 9999))), 0.6, label = k)
    }
  }
})

test_that("its scan holds its level, has no floor, and leaves the random stream alone", {
  p <- vapply(1:100, function(seed) {
    data <- weak_effects(120, seed)
    fit <- ssb_fit(y - 0.25 * sin(5 * x) ~ s(x) + z, data)
    lf_test(fit, "x", calibration = "saddlepoint")$p.value
  }, 0)
  expect_lte(sum(p <= 0.05), 11)
  expect_gt(sum(p <= 0.3), 15)
  fit <- ssb_fit(y ~ s(x) + s(z) + f, weak_effects(1200))
  withr::local_seed(1)
  before <- .Random.seed
  found <- lf_test(fit, "z", calibration = "saddlepoint")
  expect_identical(.Random.seed, before)
  expect_true(found$p.value > 0 && found$p.value < 1e-20)
  expect_output(print(found), "saddlepoint.*evidence = [0-9.]+, p-value = [0-9.]+e-")
  expect_lt(summary(fit, calibration = "saddlepoint")$s.table["s(z)", "p.zero"], 1e-16)
  expect_error(lf_test(fit, "z", loss = linex(1), calibration = "saddlepoint"), "quadratic loss")
})

test_that("it serves every kind of null", {
  data <- weak_effects()
  fit <- ssb_fit(y ~ f + s(x, by = f) + te(z, t) + s(z, by = x) + (1 | g), data)
  nulls <- list(
    list(shared = "s(x):f"), list(additive = "te(z, t)"), list(constant = "s(z):x"),
    list(drop = "g"), list(drop = "f"), list(null = . ~ z + (1 | g))
  )
  agrees <- function(null) {
    p <- function(...) withr::with_seed(1, do.call(lf_test, c(list(fit), null, ...)))$p.value
    gap <- qnorm(p(calibration = "saddlepoint")) - qnorm(p(B = 999))
    expect_lt(abs(gap), 1, label = names(null))
  }
  lapply(nulls, agrees)
  withr::local_options(ssbackfit.thresholds = list(SCANNED_LEVELS = 9))
  agrees(list(drop = "g"))
})
