test_that("ssb_simulate() draws the paper's design", {
  withr::local_seed(1)
  data <- ssb_simulate(2e4, theta = 0.5, beta = 1.5)
  correlations <- cor(tan(pi * data[2:5] / 2))
  expect_close(correlations, 0.4 * diag(4) + 0.6, 0.03)
  g <- with(data, 0.5 - x1^2 + 3 * x1^3)
  mu <- with(data, (1 + 1.5 * sd(g)) * g + sin(pi * x2) / 2 + x3 - x3^2 + exp(2 * x4 - 1))
  expect_equal(data$mu, mu)
  skewness <- c(normal = 0, chisq5 = sqrt(8 / 5), chisq10 = sqrt(8 / 10))
  for (law in c("t5", names(skewness))) {
    errors <- with(ssb_simulate(1e5, error = law), y - mu)
    expect_close(c(mean(errors), sd(errors)), 0:1, 0.02)
    if (law != "t5") expect_close(mean(errors^3), skewness[law], 0.1)
  }
})

test_that("simulate() has the fit's means and spread, in the response's form", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a), data, weights = w)
  errors <- (as.matrix(simulate(fit, 500, seed = 1)) - fitted(fit)) * sqrt(data$w)
  expect_close(c(mean(errors), sd(errors)), c(0, sigma(fit)), 0.01)
  counts <- ssb_fit(count ~ s(a), data, poisson)
  expect_close(rowMeans(simulate(counts, 2000, seed = 1)), fitted(counts), 0.2)
  grouped <- ssb_fit(cbind(count, hit + 1) ~ s(a), data, binomial)
  expect_close(rowSums(simulate(grouped)$sim_1), data$count + data$hit + 1, 1e-12)
  expect_s3_class(simulate(ssb_fit(factor(hit) ~ a, data, binomial))$sim_1, "factor")
  expect_refusal(simulate(update(counts, family = quasipoisson)), "no law")
})

test_that("ssb_power() gives the power of the t test for a straight term", {
  data <- toy_data(400)
  pilot <- ssb_fit(y ~ s(z), data, h = 1e8)
  power <- ssb_power(
    pilot, ~z, "z",
    size = c(0, 0.2), n = 150, nsim = 200, calibration = "exact", seed = 1
  )
  shift <- 0.2 * sqrt(150) * sd(data$z) / sigma(pilot)
  expected <- c(0.05, pnorm(shift - 1.96))
  expect_close(power$power, expected, 0.1)
  interval <- binom.test(200 * power$power[2], 200)$conf.int
  expect_close(c(power$lower[2], power$upper[2]), interval, 1e-8)
  local_device()
  expect_identical(plot(power), power)
  expect_refusal(ssb_power(pilot, ~z, "nope"), "no term")
  expect_refusal(ssb_power(pilot, ~ z[1:3], "z"), "each row")
})

test_that("ssb_power() gives the same result on a multisession plan", {
  skip_on_cran()
  skip_if_not_installed("future.apply")
  pilots <- list(
    ssb_fit(y ~ s(a) + s(c), toy_data()),
    ssb_fit(count ~ s(a) + s(c), toy_data(), poisson)
  )
  study <- function(pilot) {
    withr::with_seed(1, list(
      ssb_power(pilot, ~ sin(c), "c", size = 0:3 / 5, nsim = 8, B = 39, alpha = 0.3),
      runif(1)
    ))
  }
  sequential <- lapply(pilots, study)
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_identical(lapply(pilots, study), sequential)
  expect_gt(length(unique(sequential[[1]][[1]]$power)), 1)
})
