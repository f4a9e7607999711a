test_that("anova() takes a linear null second, and stops if it is first", {
  data <- toy_data()
  p_value <- function(fit, null) anova(fit, null, B = 99)$p.value[2]
  fit <- ssb_fit(y ~ s(a) + g, data, h = 0.5)
  linear <- lm(y ~ a + g, data)
  expect_equal(p_value(fit, linear), p_value(fit, update(fit, . ~ a + g)))
  expect_equal(anova(fit, linear, B = 9)$`Resid. Dev`[2], deviance(linear))
  expect_refusal(anova(linear, fit), "anova\\(fit, lm_fit\\)")
  expect_refusal(anova(fit, lm(y ~ a + z, data)), "cannot express z")
  statistic <- function(...) glr_test(..., B = 9)$statistic
  expect_equal(statistic(fit, null = linear), statistic(fit, linear = "a"))
  counts <- ssb_fit(count ~ s(a), data, poisson, h = 0.5)
  general <- glm(count ~ a, poisson, data)
  expect_equal(statistic(counts, null = general), statistic(counts, linear = "a"))
  expect_equal(p_value(counts, general), p_value(counts, update(counts, . ~ a)))
})

test_that("the model matrix has the columns that coef() multiplies", {
  data <- toy_data(120)
  for (formula in c(
    y ~ s(a, degree = 3) + z:g + g, y ~ s(a, by = g) + g + s(c, by = z), y ~ 0 + a + s(a) + g,
    y ~ s(log(c), degree = 0) + poly(z, 2)
  )) {
    fit <- ssb_fit(formula, data, h = 1)
    columns <- model.matrix(fit)
    expect_equal(colnames(columns), names(coef(fit)))
    expect_close(columns %*% coef(fit) + rowSums(fit$effects), fitted(fit), 1e-8)
    expect_equal(model.matrix(fit, data[5:6, ])[, ], columns[5:6, ])
    expect_equal(attr(columns, "assign") == 0, colnames(columns) == "(Intercept)")
  }
})

test_that("model.frame() reads other data as lm()'s does", {
  data <- toy_data()
  fit <- ssb_fit(y ~ g + poly(c, 2) + s(a), data, weights = w, subset = b > 0.2)
  peer <- lm(y ~ g + poly(c, 2) + a, data, weights = w, subset = b > 0.2)
  other <- toy_data(30, 2)
  other$a[4] <- NA
  for (options in list(list(), list(na.action = na.pass), list(subset = 1:9))) {
    frame <- function(model) c(do.call(model.frame, c(list(model, data = other), options)))
    expect_equal(frame(fit), frame(peer), ignore_attr = TRUE)
  }
  expect_refusal(model.frame(fit, data = other["a"]), "`data` lacks")
})

test_that("influence measures are those of lm() and glm() for a straight fit", {
  data <- toy_data()
  data$a[2] <- NA
  for (family in c("gaussian", "poisson")) {
    fit <- ssb_fit(count ~ s(a) + g, data, family, w, na.action = na.exclude, h = 1e8)
    peer <- glm(count ~ a + g, family, data, w, na.action = na.exclude, epsilon = 1e-14)
    for (method in c(rstandard, cooks.distance, function(m) rstandard(m, type = "pearson"))) {
      expect_equal(method(fit), method(peer), tolerance = 1e-6)
    }
  }
})

test_that("no method ignores a user's argument in silence", {
  fit <- ssb_fit(y ~ s(a), toy_data(), h = 1)
  for (method in c(
    coef, fitted, residuals, weights, nobs, deviance, df.residual, sigma, logLik, hatvalues,
    family, formula, terms, model.frame, model.matrix, predict, rstandard, cooks.distance
  )) {
    expect_warning(method(fit, typo = 1), "`typo`", class = "ssb_warning_ignored")
  }
  expect_warning(predict(fit, level = 0.9), "`level`")
  expect_warning(predict(fit, na.action = na.omit), "`na.action`")
  from_package <- function(fit) nobs(fit, use.fallback = TRUE)
  environment(from_package) <- asNamespace("stats")
  expect_silent(from_package(fit))
})
