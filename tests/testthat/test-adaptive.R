wave_data <- function(n = 400, seed = 1) {
  withr::local_seed(seed)
  x <- runif(n)
  data.frame(x = x, y = 2 * cos(2 * pi * x) + rnorm(n), w = sample(c(1, 20), n, TRUE))
}

total_edf <- function(...) sum(ssb_fit(...)$edf)

test_that("the adaptive smoother agrees with its dense transcription", {
  data <- toy_data(120)
  for (name in c("a", "b", "c")) {
    for (adapt in c(0.6, 1)) {
      x <- data[[name]]
      h <- 0.3 * sd(x)
      fit <- ssb_fit(y ~ s(x), data, weights = w, h = h, adapt = adapt)
      smoother <- dense_smoother(x, h, 1, data$w, warp = dense_warp(x, adapt))
      expect_close(fitted(fit), smoother %*% data$y, 1e-4, sd(data$y))
      expect_close(sum(fit$edf), trace_of(smoother), 2e-3)
    }
  }
})

test_that("it reproduces its polynomials, within the data and beyond", {
  data <- toy_data()
  for (degree in 1:3) {
    for (kernel in c("gaussian", "epanechnikov")) {
      data$y <- data$c^degree
      fit <- ssb_fit(y ~ s(c), data, h = 0.5, adapt = 0.6, degree = degree, kernel = kernel)
      expect_close(fitted(fit), data$y, 1e-6, sd(data$y))
    }
  }
  line <- ssb_fit(I(2 * c) ~ s(c), data, h = 0.2, adapt = 0.6)
  expect_close(predict(line, list(c = c(-50, -0.01, 100))), c(-100, -0.02, 200), 1e-5)
})

test_that("the default does not depend on units or on the order of rows", {
  for (n in c(150, 6000)) {
    data <- toy_data(n)
    fit <- ssb_fit(y ~ s(a) + s(b) + s(c), data)
    other <- transform(data, a = 1e4 * a + 5e6, c = c / 1e3, y = 7 * y)[n:1, ]
    other <- ssb_fit(y ~ s(a) + s(b) + s(c), other)
    expect_close(rev(fitted(other)) / 7, fitted(fit), 1e-5)
    expect_relative(other$h, unname(fit$h) * c(1e4, 1, 1e-3), 1e-3)
  }
})

test_that("the search finds the minimum of the dense marginal likelihood", {
  for (seed in 1:3) {
    data <- toy_data(120, seed)
    criterion <- function(h) {
      smoother <- dense_smoother(data$a, h, warp = dense_warp(data$a, 0.6))
      values <- dense_spectrum(smoother, data$a)$values[-(1:2)]
      118 * log(sum(data$y * (data$y - smoother %*% data$y))) - sum(log1p(-values))
    }
    best <- min(vapply(exp(seq(log(0.15), log(1.5), length.out = 12)), criterion, 0))
    expect_lt(criterion(ssb_fit(y ~ s(a), data)$h), best + 0.1)
  }
})

test_that("update() keeps `adapt`, and other rules start without it", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c, adapt = 1) + s(b, h = 0.3), data)
  expect_equal(unname(fit$adapt), c(0.6, 1, 0))
  expect_close(fitted(update(fit, h = fit$h)), fitted(fit), 1e-4)
  expect_equal(update(fit, h = 2 * fit$h)$adapt, fit$adapt)
  for (h in list("aicc", "testing", 0.5)) expect_equal(ssb_fit(y ~ s(a), data, h = h)$adapt[[1]], 0)
  expect_equal(
    ssb_fit(y ~ s(a), data, estimator = "classical")$h,
    ssb_fit(y ~ s(a), data, estimator = "classical", h = "aicc")$h
  )
  expect_refusal(ssb_fit(y ~ s(a), data, h = "reml", estimator = "classical"), "marginal")
  expect_equal(unname(ssb_fit(y ~ s(a), data, adapt = c(a = 0.3, b = 0.3))$adapt), 0.3)
  expect_refusal(ssb_fit(y ~ s(a), data, adapt = 2), "from 0 to 1")
})

test_that("weights, copies, outliers and overdispersion are not taken for curves", {
  data <- wave_data()
  plain <- total_edf(y ~ s(x), data)
  expect_close(total_edf(y ~ s(x), data, weights = w), 8, 3)
  expect_close(total_edf(y ~ s(x), data[rep(1:400, 2), ]), plain, 0.1)
  withr::local_seed(1)
  expect_close(total_edf(y ~ s(x), data[sample(400, replace = TRUE), ]), plain, 3)
  data$count <- rnbinom(400, 1, mu = exp(2 + sin(2 * pi * data$x)))
  expect_message(counts <- total_edf(count ~ s(x), data, poisson), "overdispersion.*\"nb\"")
  expect_lt(counts, 15)
  data$hit <- rbinom(400, 1, plogis(cos(2 * pi * data$x)))
  cases <- quietly(ssb_fit(hit ~ s(x), data, binomial, weights = sample(10:40, 400, TRUE)))
  expect_true(cases$converged && sum(cases$edf) < 9)
  x <- sort(rnorm(2000))
  expect_lt(total_edf(x + rnorm(2000) + 25 * (1:2000 == 1991) ~ s(x)), 7)
})

test_that("clusters keep their own noise out of the curve", {
  withr::local_seed(1)
  data <- data.frame(id = rep(1:40, 25), x = runif(40))
  data$y <- data$x + rnorm(40) + rnorm(1000, sd = 0.5)
  expect_gt(quietly(total_edf(y ~ s(x), data)), 20)
  expect_lt(total_edf(y ~ s(x), data, cluster = id), 8)
})

test_that("every rule, and the scan, reach a fine wave", {
  withr::local_seed(1)
  x <- 1:240
  y <- sin(2 * pi * x / 12) + rnorm(240, sd = 0.2)
  for (rule in c("reml", "aicc", "cv")) expect_close(sigma(ssb_fit(y ~ s(x), h = rule)), 0.2, 0.03)
  x <- 1:180
  wave <- lf_test(ssb_fit(sin(2 * pi * x / 18) + rnorm(180, sd = 0.2) ~ s(x)), "x", B = 1999)
  expect_equal(wave$p.value, 1 / 2000)
  expect_equal(wave$scan[[1]], lf_test(ssb_fit(rnorm(180) ~ s(x)), "x", B = 9)$scan[[1]])
})

test_that("a frequency table is the same data as its successes and failures", {
  withr::local_seed(1)
  x <- 1:20
  hits <- rbinom(20, 30, plogis((x - 10) / 8))
  wide <- ssb_fit(cbind(hits, 30 - hits) ~ s(x), family = binomial)
  table <- data.frame(x = c(x, x), y = rep(1:0, each = 20), n = c(hits, 30 - hits))
  long <- ssb_fit(y ~ s(x), table, binomial, weights = n)
  expect_equal(summary(long)$s.table, summary(wide)$s.table, tolerance = 1e-4)
  expect_close(hatvalues(long)[1:20] + hatvalues(long)[21:40], hatvalues(wide), 1e-4)
})

test_that("a forecast does not ride the last wiggle, and autocorrelation is named", {
  withr::local_seed(1)
  days <- data.frame(time = 1:1825, day = 1:365)
  days$y <- 50 - 25 * cos(2 * pi * days$day / 365) + c(arima.sim(list(ar = 0.7), 1825, sd = 6))
  expect_message(fit <- ssb_fit(y ~ s(day) + s(time), days[1:1460, ]), "`time` is evenly spaced")
  ahead <- days[1461:1825, ]
  expect_lt(sqrt(mean((predict(fit, ahead) - ahead$y)^2)), 13)
})

test_that("k caps a term, fx and df fix it, and gamma smooths it", {
  data <- wave_data()
  edf <- function(...) ssb_fit(...)$edf[["s(x)"]]
  for (rule in c("reml", "aicc")) {
    expect_close(edf(y ~ s(x, k = 4), data, h = rule), 2.995, 0.005)
    expect_close(edf(y ~ s(x, k = 30), data, h = rule), edf(y ~ s(x), data, h = rule), 0.01)
    expect_lt(edf(y ~ s(x), data, h = rule, gamma = 3), edf(y ~ s(x), data, h = rule) - 0.3)
  }
  expect_close(edf(y ~ s(x, k = 15, fx = TRUE), data), 14, 0.01)
  expect_close(edf(y ~ s(x, df = 2.5), data), 2.5, 0.01)
  expect_close(edf(y > 0 ~ s(x, 6), data, binomial), 6, 0.01)
  expect_close(edf(y ~ s(x, k = 2), data), 1, 0.01)
  expect_refusal(ssb_fit(y ~ s(x, k = 1), data), "k` must be a whole number")
})

test_that("heavy tails do not lead the likelihood to interpolate", {
  withr::local_seed(1)
  spent <- replicate(40, quietly(total_edf(y ~ s(x), list(x = runif(60), y = rcauchy(60)))))
  expect_lt(max(spent), 40)
})
