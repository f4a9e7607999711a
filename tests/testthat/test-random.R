panel <- function(levels, size, sd = 0, rho = 0) {
  data <- data.frame(g = gl(levels, size), t = seq_len(size), x = runif(levels * size))
  errors <- matrix(rnorm(nrow(data)), size)
  for (k in seq_len(size)[-1]) errors[k, ] <- rho * errors[k - 1, ] + sqrt(1 - rho^2) * errors[k, ]
  data$effect <- rnorm(levels, sd = sd)[data$g]
  data$y <- data$effect + c(errors)
  data
}

rejections <- function(draws, p_value) sum(replicate(draws, p_value()) <= 0.05)

test_that("the test of many levels allows for clusters, nested in them or crossed", {
  withr::local_seed(1)
  p_value <- function(sd, clusters) {
    data <- panel(420, 4, sd)
    data$unit <- clusters(data)
    data$y <- data$y + rnorm(max(data$unit))[data$unit]
    fit <- ssb_fit(y ~ x + s(g, bs = "re"), data, cluster = unit)
    lf_test(fit, "g", B = 99)$p.value
  }
  pairs <- function(data) (seq_len(nrow(data)) + 1) %/% 2
  batches <- function(data) sample(200, nrow(data) / 2, TRUE)[pairs(data)]
  for (clusters in c(pairs, batches)) {
    expect_lte(rejections(20, function() p_value(0, clusters)), 4)
    expect_equal(rejections(3, function() p_value(1, clusters)), 3)
  }
})

test_that("it finds levels whose own groups have effects, in parts too", {
  withr::local_seed(1)
  data <- panel(420, 4, 0.8)
  data$inner <- gl(840, 2)
  data$y <- data$y + rnorm(840)[data$inner]
  formula <- y ~ x + s(g, bs = "re") + s(inner, bs = "re")
  data <- data[data$g %in% 1:402, ]
  expect_lte(lf_test(ssb_fit(formula, data), "g", B = 99)$p.value, 0.01)
  fit <- ssb_fit(y ~ x + s(g, bs = "re"), held(cut_up(data, as.integer(data$g))), cluster = inner)
  expect_lte(lf_test(fit, "g", B = 99)$p.value, 0.01)
})

test_that("its conditional calibration takes the variance to be even", {
  withr::local_seed(1)
  data <- panel(420, 4)
  data$y <- data$y * rep(c(1, 10), c(1600, 80))
  fit <- ssb_fit(y ~ x + s(g, bs = "re"), data)
  z <- function(calibration) lf_test(fit, "g", calibration = calibration, B = 9)$statistic
  expect_gt(z("conditional") / z("wild"), 2.5)
})

test_that("a random intercept is told from the correlation of short series", {
  withr::local_seed(1)
  p_value <- function(sd, rho) {
    fit <- ssb_fit(y ~ x + s(g, bs = "re"), panel(40, 8, sd, rho), cluster = g, serial = t)
    lf_test(fit, "g", B = 99)$p.value
  }
  expect_lte(rejections(40, function() p_value(0, 0.6)), 6)
  expect_gte(rejections(10, function() p_value(1, 0.3)), 8)
})

test_that("a family's parameter beside random effects is mgcv's", {
  skip_if_not_installed("mgcv")
  withr::local_package("mgcv")
  withr::local_seed(1)
  data <- panel(60, 4, 0.7)
  eta <- data$x + data$effect
  data$count <- rnbinom(240, mu = exp(2 + eta), size = 3)
  data$share <- rbeta(240, 20 * plogis(eta), 20 * plogis(-eta))
  data$long <- eta + 0.3 * rt(240, 4)
  data$amount <- rTweedie(exp(1 + eta), 1.5, 0.5)
  families <- list(count = nb, share = betar, long = scat, amount = tw)
  for (name in names(families)) {
    formula <- reformulate(c("s(x)", "s(g, bs = 're')"), name)
    fits <- expect_same_fit(formula, cut_up(data, data$x), family = families[[name]]())
    peer <- gam(formula, families[[name]](), data, method = "REML")
    # mgcv's scale for the t law is a tenth below the true one.
    wanted <- switch(name, amount = peer$reml.scale, long = 0.3, peer$family$getTheta(TRUE))
    expect_relative(utils::tail(fits[[2]]$theta, 1), wanted, 0.1)
  }
})

test_that("a tensor with a margin of levels has a curve for each", {
  skip_if_not_installed("mgcv")
  withr::local_seed(1)
  data <- panel(8, 50, 1)
  data$y <- data$y / 4 + sin(4 * data$x) * rnorm(8, 1, 0.5)[data$g]
  formulas <- c(
    y ~ s(x) + g + ti(x, g, bs = c("cr", "re")), y ~ s(x) + te(x, g, bs = c("cr", "re")),
    y ~ s(x) + t2(g, x, bs = c("re", "cr"), full = TRUE)
  )
  for (formula in formulas) {
    peer <- mgcv::gam(formula, data = data, method = "REML")
    expect_lt(sd(fitted(quietly(ssb_fit(formula, data))) - fitted(peer)), 0.05)
  }
  grid <- expand.grid(x = data$x, g = levels(data$g))
  term <- function(formula) matrix(predict(ssb_fit(formula, data), grid, "terms")[, 2], ncol = 8)
  expect_close(colMeans(term(y ~ s(x) + ti(x, g, bs = c("cr", "re")))), numeric(8), 1e-4)
  deviations <- term(y ~ s(x) + s(x, g, bs = "sz"))
  expect_close(rowSums(deviations), numeric(nrow(data)), 1e-9)
  expect_gt(sd(deviations), 0.1)
})

test_that("terms of different kinds may read the same covariates", {
  withr::local_seed(1)
  data <- panel(6, 60, 1)
  data$y <- data$y + sin(pi * data$t / 6) + data$t / 20
  fit <- ssb_fit(
    y ~ s(t, bs = "cc") + s(t, k = 4) + s(x, g, bs = "fs") + (0 + x | g), data,
    knots = list(t = c(0, 12))
  ) |> quietly()
  labels <- c("s(t,bs=\"cc\")", "s(t)", "s(x,g,bs=\"fs\")", "s(x,g,bs=\"re\")")
  expect_named(fit$h, labels)
  terms <- predict(fit, type = "terms")
  expect_gt(cor(terms[, 1], sin(pi * data$t / 6)), 0.95)
  expect_gt(cor(terms[, 2], data$t), 0.95)
  names <- c("s(t, bs = 'cp')", "s(t)", "s(x, g, bs = 'fs')", "(0 + x | g)")
  found <- function(name) colnames(predict(fit, type = "terms", terms = name))
  expect_identical(unname(vapply(names, found, "")), labels)
  expect_named(quietly(update(fit, . ~ . - s(t) - (0 + x | g)))$h, c("s(t)", "s(x,g)"))
  expect_named(lf_test(fit, null = . ~ . - s(t), B = 9)$h, "s(t)")
  expect_refusal(ssb_fit(y ~ s(t, bs = "cc") + s(t, bs = "cp"), data), "appears twice")
})

test_that("few groups bound a coefficient's degrees of freedom", {
  withr::local_seed(1)
  data <- data.frame(g = gl(8, 20), arm = gl(2, 80), x = runif(160), y = rnorm(160))
  data$y <- data$y - ave(data$y, data$g)
  table <- summary(ssb_fit(y ~ arm + x + (1 | g), data))
  expect_equal(table$p.df[["arm2"]], 6)
  expect_gt(table$p.df[["x"]], 20)
  data$y <- data$y + rnorm(8)[data$g]
  for (term in c("(x || g)", "s(x, g, bs = 'fs')")) {
    expect_lt(summary(ssb_fit(reformulate(c("x", term), "y"), data))$p.df[["x"]], 10)
  }
})

test_that("an outer factor is tested on the levels within it, as the nested F test is", {
  p <- vapply(1:30, function(seed) {
    withr::local_seed(seed)
    data <- expand.grid(row = 1:3, b = gl(3, 1), a = gl(12, 1))
    data$y <- rnorm(36, sd = 4)[data$a:data$b] + rnorm(108)
    exact <- anova(lm(y ~ a, aggregate(y ~ a + b, data, mean)))[1, 5]
    c(drop1(ssb_fit(y ~ (1 | a / b), data), "s(a)")$p.zero, exact)
  }, c(0, 0))
  expect_gt(cor(p[1, ], p[2, ]), 0.9)
  expect_gt(min(p[1, ] / p[2, ]), 0.2)
})

test_that("a curve between the levels of a large effect is tested as on the levels' means", {
  withr::local_seed(1)
  for (count in c(40, 120)) {
    data <- data.frame(g = gl(count, 5), x = rep(runif(count, -1, 1), each = 5))
    data$y <- 2 * data$x^2 + rnorm(count)[data$g] + rnorm(5 * count, sd = 0.01)
    means <- summary(ssb_fit(y ~ s(x), aggregate(cbind(y, x) ~ g, data, mean)))$s.table[, 3:4]
    for (fit in expect_same_fit(y ~ s(x) + (1 | g), cut_up(data, as.integer(data$g), 2))) {
      expect_relative(log(summary(fit)$s.table["s(x)", 3:4]), log(means), 0.2)
    }
  }
})
