test_that("standard errors follow the dense hat matrix", {
  data <- toy_data()
  h <- c(0.5, 0.2, 0.9)
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c) + z, data, weights = w, h = h)
  hat <- dense_hat(toy_x(data), h, 1, data$w, data$z)
  variance <- sigma(fit)^2 * diag(hat) / data$w
  expect_relative(predict(fit, se.fit = TRUE, robust = FALSE)$se.fit^2, variance, 1e-5)
  squares <- residuals(fit)^2 / (1 - diag(hat))
  robust <- variance + hat^2 %*% (squares - sigma(fit)^2 / data$w)
  found <- predict(fit, se.fit = TRUE)$se.fit^2
  expect_relative(found, drop(robust), 1e-5)

  fit <- update(fit, estimator = "classical")
  hat <- dense_classical_hat(toy_x(data), h, 1, data$w, data$z)
  sampling <- drop(hat^2 %*% (sigma(fit)^2 / data$w))
  expect_relative(predict(fit, se.fit = TRUE, robust = FALSE)$se.fit^2, sampling, 1e-4)
})

test_that("with a huge bandwidth, intervals are lm()'s and HC2's", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + g + z, data, h = 1e8)
  linear <- lm(y ~ a + g + z, transform(data, a = a - mean(a)))
  expect_equal(confint(fit, level = 0.9, robust = FALSE), confint(linear, level = 0.9))
  x <- model.matrix(linear)
  scores <- solve(crossprod(x), t(x * residuals(linear) / sqrt(1 - hatvalues(linear))))
  expect_equal(vcov(fit), tcrossprod(scores))
  errors <- predict(fit, type = "terms", se.fit = TRUE, robust = FALSE)$se.fit
  expect_close(errors[, "z"], abs(data$z) * sqrt(vcov(linear)["z", "z"]), 1e-8)
  expect_close(
    errors[, "s(a)"], predict(linear, type = "terms", se.fit = TRUE)$se.fit[, "a"],
    1e-8
  )
})

test_that("a straight term's bands are those of its slope", {
  data <- toy_data()
  bands <- ssb_bands(ssb_fit(y ~ s(a), data, h = 1e8), robust = FALSE)
  ends <- (bands$x - mean(data$a)) %o% confint(lm(y ~ a, data))["a", ]
  expect_close(bands$upper, apply(ends, 1, max), 1e-7)
  expect_close(bands$simultaneous.lower, apply(ends, 1, min), 1e-4)
})

test_that("the simultaneous band holds the errors of a curve 95% of the time", {
  data <- toy_data(200)
  fit <- ssb_fit(y ~ s(a), data, h = 0.4, estimator = "classical")
  band <- ssb_bands(fit, at = data$a, robust = FALSE)
  smoother <- scale(dense_classical(data$a, 0.4), scale = FALSE)
  withr::local_seed(1)
  errors <- smoother %*% matrix(rnorm(200 * 2000, sd = sigma(fit)), 200)
  inside <- colSums(abs(errors) > band$simultaneous.upper - band$fit) == 0
  expect_close(mean(inside), 0.96, 0.02)
})

test_that("a selected bandwidth widens the standard errors", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a), data, h = "aicc")
  hat <- dense_smoother(data$a, 0.9 * min(fit$h, 0.7 * sd(data$a)))
  found <- predict(fit, se.fit = TRUE, robust = FALSE)$se.fit
  bias <- fitted(fit) - drop(hat %*% data$y)
  expect_gt(max(abs(bias) / found), 0.1)
  expect_relative(found, sqrt(sigma(fit)^2 * diag(hat) + bias^2), 1e-5)
})

test_that("intervals cover a weak curve that the search has straightened", {
  withr::local_seed(1)
  found <- replicate(60, {
    x <- runif(100)
    y <- sin(3 * x) + rnorm(100, sd = 0.3 + 3 * x^2)
    fit <- quietly(ssb_fit(y ~ s(x)))
    ends <- predict(fit, data.frame(x = 0.1), interval = "confidence")
    c(fit$edf[["s(x)"]] < 1.5, ends[, "lwr"] < sin(0.3) && sin(0.3) < ends[, "upr"])
  })
  expect_gt(sum(found[1, ]), 5)
  expect_gt(mean(found[2, found[1, ]]), 0.8)
})

test_that("a derivative's simultaneous band holds that of a still less smooth fit", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a), data, h = "aicc")
  rougher <- update(fit, h = 0.6 * 0.9 * min(fit$h, 0.7 * sd(data$a)))
  slopes <- function(one) subset(ssb_local(one, robust = FALSE), order == 1)
  margins <- with(slopes(fit), simultaneous.upper - derivative)
  # The multiplier of so rough a path is over 3.
  expect_gt(min(margins / slopes(rougher)$se), 3)
})

test_that("a selected term's simultaneous band holds a less smooth fit's band", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a), data, h = "aicc")
  bands <- ssb_bands(fit, robust = FALSE)
  rougher <- update(fit, h = 0.9 * min(fit$h, 0.7 * sd(data$a)))
  other <- ssb_bands(rougher, robust = FALSE)
  margin <- (other$simultaneous.upper - other$fit) * sigma(fit) / sigma(rougher)
  gap <- abs(other$fit - bands$fit)
  expect_gt(max(gap), 0.02)
  # The two multipliers have slightly different degrees of freedom.
  expect_close(bands$simultaneous.upper - bands$fit, margin + gap, 2e-3)
})

test_that("robust bands cover where the variance is large, and plain ones fail", {
  withr::local_seed(1)
  covered <- replicate(100, {
    x <- runif(200, -1, 1)
    truth <- function(x) sin(pi * x)
    y <- truth(x) + rnorm(200) * (0.1 + 2 * (x > 0.6))
    fit <- ssb_fit(y ~ s(x), h = 0.15)
    vapply(c(FALSE, TRUE), function(robust) {
      band <- ssb_bands(fit, at = 0.85, robust = robust)
      abs(band$fit + mean(truth(x)) - truth(0.85)) < band$upper - band$fit
    }, NA)
  })
  expect_lt(mean(covered[1, ]), 0.85)
  expect_gt(mean(covered[2, ]), 0.87)
})

test_that("a prediction has Bell and McCaffrey's degrees of freedom", {
  data <- toy_data(60)
  fit <- ssb_fit(y ~ s(a) + z, data, h = 0.6)
  hat <- dense_hat(cbind(data$a), 0.6, 1, rep(1, 60), data$z)
  found <- predict(fit, interval = "confidence", se.fit = TRUE)
  # The variance is a quadratic form in the corrected residuals, whose covariance is near I - hat.
  expected <- vapply(1:60, function(k) {
    weights <- hat[k, ] / sqrt(1 - diag(hat))
    form <- (diag(60) - hat) * tcrossprod(weights)
    sum(diag(form))^2 / sum(form^2)
  }, 0)
  expect_relative(
    (found$fit[, "upr"] - found$fit[, "fit"]) / found$se.fit, qt(0.975, expected), 1e-4
  )
})

test_that("default intervals cover under overdispersion, and beside slopes that vary", {
  withr::local_seed(1)
  at <- data.frame(x = c(0.1, 0.9))
  covers <- function(fit, truth) {
    vapply(c(TRUE, FALSE), function(robust) {
      found <- predict(fit, at, interval = "confidence", robust = robust, re.form = NA)
      mean(found[, "lwr"] < truth & truth < found[, "upr"])
    }, 0)
  }
  shares <- rowMeans(replicate(50, {
    data <- data.frame(id = gl(20, 15), x = runif(300))
    data$count <- rnbinom(300, 1, mu = exp(2 + data$x))
    data$y <- rnorm(20)[data$id] + rnorm(20, sd = 4)[data$id] * (data$x - 0.5) + rnorm(300) / 3
    quietly(c(
      covers(ssb_fit(count ~ s(x), data, poisson), 2 + at$x),
      covers(ssb_fit(y ~ s(x) + (1 | id), data), 0)
    ))
  }))
  expect_gt(min(shares[c(1, 3)]), 0.87)
  expect_lt(max(shares[c(2, 4)]), 0.83)
})

test_that("a floor raises just the contrasts that fall short, in any coordinates", {
  withr::local_seed(1)
  covariance <- crossprod(matrix(rnorm(20), 4))
  floor <- crossprod(matrix(rnorm(40), 8)) / 2
  raised <- at_least(covariance, floor, list(1:3))
  least <- function(matrix) min(eigen(matrix, TRUE)$values)
  expect_gt(min(least((raised - floor)[1:3, 1:3]), least(raised)), -1e-9)
  expect_equal(raised[4:5, 4:5], covariance[4:5, 4:5])
  expect_equal(at_least(floor, floor / 2, list(1:3, 4:5)), floor)
  recode <- diag(5)
  recode[1:3, 1:3] <- rnorm(9)
  recoded <- function(matrix) recode %*% tcrossprod(matrix, recode)
  expect_equal(at_least(recoded(covariance), recoded(floor), list(1:3)), recoded(raised))
})

test_that("a subject's own effect keeps the model's variance beside a sandwich of subjects", {
  skip_if_not_installed("lme4")
  fit <- ssb_fit(Reaction ~ Days + (1 | Subject), lme4::sleepstudy)
  widths <- vapply(c(TRUE, FALSE), function(robust) {
    found <- predict(fit, interval = "confidence", robust = robust)
    found[, "upr"] - found[, "lwr"]
  }, numeric(180))
  expect_close(widths[, 1] / widths[, 2], rep(1.1, 180), 0.12)
})

test_that("a surface that interpolates a far row has errors that do not depend on the units", {
  for (seed in 1:6) {
    withr::local_seed(seed)
    data <- data.frame(x = c(30 * seed, 1 / sqrt(runif(299))), v = runif(300))
    data$y <- sin(3 * log(data$x)) * data$v + rnorm(300, sd = 0.3)
    errors <- function(scale) {
      data$x <- 50 + scale * data$x
      fit <- quietly(ssb_fit(y ~ te(x, v, h = c(0.15 * scale, 2), adapt = 0.6), data))
      predict(fit, data, se.fit = TRUE)$se.fit
    }
    expect_relative(errors(1000), errors(1), 1e-3)
  }
})
