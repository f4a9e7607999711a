test_that("the AICc search finds the minimum of the dense criterion", {
  for (seed in 1:3) {
    data <- toy_data(120, seed)
    aicc <- function(h) {
      hat <- dense_smoother(data$a, h)
      trace <- trace_of(hat)
      log(mean((data$y - hat %*% data$y)^2)) + 2 * (trace + 1) / (118 - trace)
    }
    best <- min(vapply(exp(seq(log(0.15), log(5), length.out = 20)), aicc, 0))
    expect_lt(aicc(ssb_fit(y ~ s(a), data, h = "aicc")$h), best + 1e-3)
  }
})

test_that("the searches follow the truth, from a line to fine wiggles", {
  withr::local_seed(1)
  data <- data.frame(a = runif(1500), b = runif(1500))
  mean <- sin(60 * data$a) + data$b
  data$y <- mean + rnorm(1500, sd = 0.3)
  for (rule in c("reml", "aicc", "cv")) {
    for (kernel in c("gaussian", "epanechnikov")) {
      # With a compact kernel this wave is at the limit of the search, which says so.
      fit <- quietly(ssb_fit(y ~ s(a) + s(b), data, h = rule, kernel = kernel))
      expect_lt(sqrt(mean((fitted(fit) - mean)^2)), 0.08)
      expect_gt(fit$edf[["s(a)"]], 4 * fit$edf[["s(b)"]])
    }
  }
})

test_that("cross-validation minimises the error of real refits", {
  data <- toy_data(150)
  fit <- withr::with_seed(1, ssb_fit(y ~ s(a), data, h = "cv"))
  folds <- withr::with_seed(1, sample(rep_len(1:5, 150)))
  error <- function(h) {
    sum(vapply(1:5, function(fold) {
      trained <- ssb_fit(y ~ s(a), data[folds != fold, ], h = h)
      sum((data$y - predict(trained, data))[folds == fold]^2)
    }, 0))
  }
  expect_lt(error(fit$h), 1.01 * min(vapply(2^(-6:4 / 2), error, 0)))
})

test_that("the testing rule is the paper's, and a term's own setting wins", {
  data <- toy_data()
  fit <- ssb_fit(
    y ~ s(a) + s(b, h = 0.3) + s(c, degree = 2), data,
    h = "testing"
  )
  expected <- c(sd(data$a) * 80^(-2 / 17), 0.3, sd(data$c) * 80^(-2 / 25))
  expect_equal(fit$h, setNames(expected, c("s(a)", "s(b)", "s(c)")))
  expect_equal(unname(update(fit, h = 2 * fit$h)$h), expected * c(2, 1, 2))
  expect_equal(unname(update(fit, h = c(c = 3, a = 1))$h), c(1, 0.3, 3))
})

test_that("bad bandwidths are refused", {
  data <- toy_data()
  for (h in list(0, -1, NA_real_, c(1, -2))) {
    expect_refusal(ssb_fit(y ~ s(a) + s(b), data, h = h), "positive number")
  }
  expect_refusal(ssb_fit(y ~ s(a, h = 0), data), "s\\(a\\).*positive")
  expect_refusal(ssb_fit(y ~ sb(a, h = -2), data), "sb\\(a\\).*positive")
  expect_refusal(ssb_fit(y ~ s(a) + s(b), data, h = 1:3), "3 values for 2")
  expect_refusal(ssb_fit(y ~ s(a), data, h = "gcv"), "must be one of")
})

test_that("counts and events at a few values of a covariate are not taken for copies", {
  withr::local_seed(1)
  data <- data.frame(x = sample(40, 4000, TRUE), g = gl(2, 1, 4000))
  truth <- 0.4 * sin(data$x / 4)
  data$time <- pmin(rexp(4000, exp(truth)), 0.5)
  responses <- list(
    poisson = rpois(4000, exp(truth)), nb = rnbinom(4000, 3, mu = exp(truth)),
    binomial = rbinom(4000, 1, plogis(truth)), cox = survival::Surv(data$time, data$time < 0.5)
  )
  for (family in names(responses)) {
    data$y <- responses[[family]]
    expect_gt(cor(predict(ssb_fit(y ~ s(x) + g, data, family)), truth), 0.9, label = family)
  }
})
