# Prediction intervals, judged by the share of new responses that they hold.

share_held <- function(fit, new, ...) {
  found <- quietly(predict(fit, new, interval = "prediction", ...))
  new$y > found[, "lwr"] & new$y < found[, "upr"]
}

subjects_data <- function(count, size, slopes = 0) {
  id <- gl(count, size)
  x <- runif(count * size)
  effects <- rnorm(count, sd = 3)[id] + rnorm(count, sd = slopes)[id] * x
  data.frame(id = id, x = x, y = sin(3 * x) + effects + rnorm(x, sd = 0.5))
}

test_that("the variance of a new or excluded random effect is included", {
  withr::local_seed(1)
  formulas <- c(y ~ s(x) + (1 | id), y ~ s(x) + (x || id), y ~ s(x) + s(x, id, bs = "fs"))
  for (k in 1:3) {
    slopes <- c(0, 6, 6)[k]
    data <- subjects_data(80, 6, slopes)
    fit <- ssb_fit(formulas[[k]], data)
    new <- transform(subjects_data(3000, 1, slopes), id = "new")
    held <- share_held(fit, new)
    expect_close(mean(held), 0.95, 0.04)
    expect_equal(share_held(fit, transform(new, id = "1"), re.form = NA), held)
    seen <- predict(fit, data, interval = "prediction")
    expect_lt(mean(seen[, "upr"] - seen[, "lwr"]), 3)
  }
})

test_that("they follow a spread that changes, in memory and in parts", {
  withr::local_seed(1)
  draw <- function(n) {
    data <- data.frame(x = runif(n), g = gl(2, 1, n))
    transform(data, y = 10 * x + rnorm(n, sd = (0.2 + 3 * x) * c(1, 2)[g]))
  }
  data <- draw(1200)
  new <- draw(6000)
  for (source in list(data, held(cut_up(data, data$x)))) {
    shares <- tapply(share_held(ssb_fit(y ~ s(x) + g, source), new), list(new$x > 0.3, new$g), mean)
    expect_close(shares, rep(0.95, 4), 0.035)
  }
})

test_that("under an even spread they are about lm()'s", {
  withr::local_seed(1)
  data <- data.frame(x = runif(300), y = rnorm(300))
  widths <- lapply(list(ssb_fit(y ~ x, data), lm(y ~ x, data)), function(fit) {
    predict(fit, data, interval = "prediction") %*% c(0, -1, 1)
  })
  expect_relative(widths[[1]], widths[[2]], 0.02)
})

test_that("re.form leaves out the random terms, as lme4's does", {
  skip_if_not_installed("lme4")
  data <- lme4::sleepstudy
  fit <- ssb_fit(Reaction ~ Days + (1 | Subject), data)
  peer <- lme4::lmer(Reaction ~ Days + (1 | Subject), data)
  for (form in list(NULL, NA, ~0, ~ (1 | Subject))) {
    expect_equal(predict(fit, re.form = form), predict(peer, re.form = form), tolerance = 1e-4)
  }
  new <- data.frame(Days = 3)
  expect_equal(predict(fit, new, re.form = NA), predict(peer, new, re.form = NA), tolerance = 1e-6)
})
