grouped_data <- function(seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(a = gl(8, 36), b = rep(1:6, each = 6), x = runif(288), w = rnorm(288))
  data$id <- rep(1:48, each = 6)
  effects <- function() rnorm(48)[data$id]
  data$y <- data$x + rnorm(8)[data$a] + effects() + effects() * data$w + rnorm(288)
  data
}

test_that("bars give lmer()'s fit, whatever the type of the groups", {
  skip_if_not_installed("lme4")
  data <- transform(grouped_data(), text = letters[a])
  bars <- c(
    "(1 | id)", "(1 | text)", "(1 | a/b)", "(1 | a:b)", "(0 + w | id)", "(w - 1 | id) + (1 | a)",
    "(w || id)", "(w || a/b)"
  )
  for (bar in bars) {
    fit <- ssb_fit(reformulate(c("s(x, h = 1e6)", bar), "y"), data)
    peer <- quietly(lme4::lmer(reformulate(c("x", bar), "y"), transform(data, b = factor(b))))
    expect_close(fitted(fit), fitted(peer), 0.02)
    expect_relative(sigma(fit), sigma(peer), 0.005)
  }
})

test_that("a bar's terms can be named, dropped and predicted either way", {
  data <- grouped_data()
  fit <- ssb_fit(y ~ s(x) + (w || id), data)
  expect_named(fit$h, c("s(x)", "s(id)", "s(w,id)"))
  typical <- predict(fit, data[1:3, ], exclude = c("s(id)", "s(w,id)"))
  expect_equal(predict(fit, data[1:3, c("x", "w")], exclude = "(w || id)"), typical)
  expect_equal(quietly(predict(fit, transform(data[1:3, ], id = 99))), typical)
  smaller <- ssb_fit(y ~ s(x) + (1 | id), data)
  for (change in c(. ~ . - (0 + w | id), . ~ . - s(w, id), . ~ . - (w || id) + (1 | id))) {
    expect_equal(fitted(update(fit, change)), fitted(smaller))
  }
  expect_lt(anova(smaller, fit)[2, ncol(anova(smaller, fit))], 0.01)
  expect_equal(fitted(ssb_fit(y ~ . + (1 | id) - id, data[c("y", "x", "id")])), fitted(
    ssb_fit(y ~ x + s(factor(id), bs = "re"), data)
  ))
  expect_same_fit(y ~ s(x) + (w || id), cut_up(data, data$x))
})

test_that("a bar without effects or groups is refused", {
  data <- grouped_data()
  expect_refusal(ssb_fit(y ~ s(x) + (0 | id), data), "neither")
  expect_refusal(ssb_fit(y ~ s(x) + (1 | 1), data), "no groups")
  expect_refusal(ssb_fit(y ~ x:(1 | id), data), "interaction")
})

test_that("after `random`, a typical group is predicted as gamm() does", {
  skip_if_not_installed("mgcv")
  data <- grouped_data()
  fit <- ssb_fit(y ~ s(x), data, random = list(id = ~1))
  grid <- data.frame(x = c(0.2, 0.7))
  peer <- mgcv::gamm(y ~ s(x), data = data, random = list(id = ~1), method = "REML")
  expect_message(typical <- predict(fit, grid), "lacks `id`")
  expect_close(typical, predict(peer$gam, grid), 0.05)
  expect_equal(predict(fit, cbind(grid, id = 1), exclude = "s(id)"), typical)
  expect_equal(quietly(predict(update(fit, gamma = 1), grid)), typical)
})

test_that("a correlation holds within the groups of `random`, in any order of the rows", {
  skip_if_not_installed("nlme")
  withr::local_seed(1)
  data <- data.frame(g = gl(25, 12), time = 1:12)
  data$y <- rnorm(25)[data$g] + c(replicate(25, arima.sim(list(ar = 0.6), 12)))
  for (rows in list(1:300, order(data$time))) {
    sorted <- data[rows, ]
    peer <- nlme::lme(y ~ time, sorted, ~ 1 | g, nlme::corAR1())
    for (correlation in list(nlme::corAR1(), nlme::corAR1(form = ~time))) {
      fit <- ssb_fit(y ~ time, sorted, random = list(g = ~1), correlation = correlation)
      expect_close(fit$rho, coef(peer$modelStruct$corStruct, FALSE), 0.03)
    }
  }
})
