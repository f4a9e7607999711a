family_sample <- function(n = 400) {
  withr::local_seed(1)
  data <- data.frame(x = runif(n), z = rnorm(n))
  mu <- exp(data$x + 0.3 * data$z)
  transform(data,
    nb = rnbinom(n, 2, mu = mu), tw = rgamma(n, rpois(n, 2 * sqrt(mu)), scale = sqrt(mu) / 2),
    betar = rbeta(n, 10 * mu / (1 + mu), 10 / (1 + mu)), scat = log(mu) + rt(n, 4) / 2
  )
}

test_that("with a huge bandwidth, nb gives glm.nb()", {
  data <- family_sample()
  fit <- ssb_fit(nb ~ s(x) + z, data, "nb", h = 1e8)
  peer <- MASS::glm.nb(nb ~ x + z, data)
  expect_same_slopes(fit, peer, 1e-5)
  expect_close(predict(fit), predict(peer), 1e-5)
  expect_relative(fit$theta, peer$theta, 1e-4)
  expect_close(AIC(fit), AIC(peer), 1e-4)
  expect_lt(anova(update(fit, . ~ . - z), fit, B = 99)$p.value[2], 0.05)
  expect_output(print(fit), "Negative Binomial\\([0-9.]+\\)")
})

test_that("each of mgcv's families gives gam()'s linear fit, as an object or by name", {
  skip_if_not_installed("mgcv")
  withr::local_package("mgcv")
  data <- family_sample()
  for (name in c("nb", "tw", "betar", "scat")) {
    make <- getExportedValue("mgcv", name)
    fit <- ssb_fit(reformulate(c("s(x)", "z"), name), data, name, h = 1e8)
    peer <- mgcv::gam(
      reformulate(c("s(x, k = 4, sp = 1e7)", "z"), name), make(), data, method = "ML"
    )
    expect_close(predict(fit), predict(peer), 5e-3)
    expect_relative(fit$family$getTheta(TRUE), peer$family$getTheta(TRUE), 0.02)
    expect_close(logLik(fit), logLik(peer), 0.5)
    expect_equal(coef(update(fit, family = make())), coef(fit))
    smooth <- update(fit, h = "reml")
    expect_lt(summary(smooth, B = 99)$s.pv, 0.02)
    draws <- unlist(simulate(smooth, 20, seed = 1))
    expect_relative(c(mean(draws), sd(draws)), c(mean(data[[name]]), sd(data[[name]])), 0.12)
    expect_equal(sum(residuals(smooth)^2), deviance(smooth))
  }
  known <- ssb_fit(nb ~ x, data, mgcv::negbin(2))
  expect_relative(
    vcov(known, robust = FALSE), c(vcov(mgcv::gam(nb ~ x, mgcv::negbin(2), data))), 1e-3
  )
  expect_equal(coef(ssb_fit(nb ~ x, data, mgcv::nb(theta = 2))), coef(known), tolerance = 1e-6)
  expect_refusal(ssb_fit(nb ~ x, data, mgcv::gevlss()), "not supported.*nb.*gaulss")
  expect_refusal(ssb_fit(scat ~ x, data, "betar"), "proportions")
})

test_that("scoring finds glm()'s fit from a poor start", {
  data <- withr::with_seed(2, transform(family_sample(1000), rare = rbinom(1000, 1, 0.05)))
  fit <- ssb_fit(rare ~ s(x), data, quasi("logit", "mu(1-mu)"), h = 1e8)
  expect_close(predict(fit), predict(glm(rare ~ x, binomial, data)), 1e-5)
  fit <- ssb_fit(scat ~ s(x), data, gaussian("log"), h = 1e8)
  expect_close(predict(fit), predict(glm(scat ~ x, gaussian("log"), data, start = c(-1, 1))), 1e-3)
})

test_that("Gamma responses are drawn at the fit's mean and dispersion, with their seed", {
  fit <- ssb_fit(Volume ~ s(Girth), trees, Gamma("log"))
  draws <- simulate(fit, 200, seed = 3)
  ratios <- unlist(draws) / fitted(fit)
  expect_relative(c(mean(ratios), var(ratios)), c(1, sigma(fit)^2), 0.06)
  expect_equal(attr(draws, "seed"), attr(simulate(lm(Volume ~ 1, trees), seed = 3), "seed"))
})

test_that("quantile residuals are normal under the right family, and show a wrong one", {
  data <- family_sample(1500)
  right <- quietly(ssb_check(ssb_fit(nb ~ s(x) + z, data, "nb"), plot = FALSE))
  expect_gt(ks.test(right$quantile, pnorm)$p.value, 0.01)
  expect_gt(attr(right, "zeros")[["p.value"]], 0.01)
  wrong <- quietly(ssb_fit(nb ~ s(x) + z, data, poisson))
  expect_message(rows <- ssb_check(wrong, plot = FALSE), "overdispersion.*excess zeros")
  expect_gt(sd(rows$quantile), 1.2)
})

test_that("what is no family is refused by name", {
  for (family in list("", NA_character_, "nothing", c("poisson", "nb"), 3)) {
    expect_error(ssb_fit(mpg ~ wt, mtcars, family), "`family` must be one of", class = "ssb_error")
  }
})

test_that("parameters reach their maximum when it lies at or near a bound", {
  withr::local_seed(1)
  for (df in c(1.5, 2.5, 3, 3.5, 5, 1000)) {
    for (n in c(100, 600)) {
      data <- data.frame(x = runif(n))
      data$y <- 3 * data$x + rt(n, df) * ifelse(data$x > 0.5, 0.5, 0.2)
      fit <- ssb_fit(y ~ x, data, "scat")
      errors <- data$y - fitted(fit)
      cost <- function(logs) -sum(dt(errors / exp(logs[2]), exp(logs[1]), log = TRUE) - logs[2])
      best <- nlminb(c(2, -1), cost, lower = c(log(3), -9), upper = c(log(1e4), 9))
      expect_lt(cost(log(fit$theta)) - best$objective, 1e-3)
    }
  }
})

test_that("few counts, and weights that count as parts of a row, are named", {
  fit <- quietly(ssb_fit(Freq ~ Admit * Dept + Gender, as.data.frame(UCBAdmissions), poisson))
  expect_match(lf_test(fit, "Admit:Dept", B = 99)$notes, "only 24 counts")
  expect_null(lf_test(fit, "Admit:Dept", B = 99, calibration = "conditional")$notes)
  data <- toy_data()
  expect_warning(ssb_fit(count ~ a, data, poisson, weights = w / sum(w)), "weights average")
  exposed <- holding_conditions(ssb_fit(count / w * 100 ~ a, data, poisson, weights = w / 100))
  expect_false(any(vapply(exposed$conditions, inherits, NA, "ssb_warning_weights")))
})
