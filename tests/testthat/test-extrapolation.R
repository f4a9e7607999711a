test_that("standard errors keep growing beyond the data", {
  data <- toy_data(200)
  beyond <- data.frame(a = max(data$a) + c(0, 0.1, 0.5, 1, 3, 10), z = 0, g = "p")
  fits <- list(
    ssb_fit(y ~ s(a), data), ssb_fit(y ~ s(a), data, degree = 0), ssb_fit(y ~ te(a, z), data),
    ssb_fit(count ~ g + s(a, by = g), data, poisson), ssb_fit(y ~ s(a), held(cut_up(data, data$z)))
  )
  for (fit in fits) {
    for (side in c(1, -1)) {
      far <- transform(beyond, a = if (side > 0) a else min(data$a) + max(data$a) - a)
      errors <- predict(fit, far, se.fit = TRUE)$se.fit
      expect_true(all(diff(errors) > 0))
      expect_gt(errors[6], 2 * errors[4])
    }
  }
})

test_that("a surface levels off away from its data, but its plane goes on", {
  withr::local_seed(1)
  band <- data.frame(a = runif(400), w = 1 + rexp(400))
  band$b <- sin(3 * band$a) + rnorm(400, sd = 0.05)
  band$y <- 15 * (band$b - sin(3 * band$a)) + rnorm(400, sd = 0.2)
  fits <- expect_same_fit(y ~ s(a, b), cut_up(band, band$w))
  expect_close(predict(fits[[2]], band)[names(fitted(fits[[2]]))], fitted(fits[[2]]), 1e-9)
  # The mean is -15 here, and within 3 of zero in the data.
  far <- vapply(fits, predict, 0, data.frame(a = 0.5, b = 0))
  expect_close(far, rep(far[2], 2), 1e-3)
  expect_true(far[2] < min(band$y) && far[2] > -8)

  band$flat <- 2 * band$a - 3 * band$b + rnorm(400, sd = 0.001)
  corners <- expand.grid(a = c(-1, 2), b = c(-1, 2))
  found <- predict(ssb_fit(flat ~ s(a, b), band), corners)
  expect_close(found, 2 * corners$a - 3 * corners$b, 0.02)
})
