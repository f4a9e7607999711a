# One coefficient has one standard error, one number of degrees of freedom and one p-value.

# The treatment varies only between six subjects, and is the noisier in its smaller arm.
trial_data <- function() {
  withr::local_seed(5)
  data <- data.frame(id = gl(6, 25), x = runif(150), arm = factor(rep(c("a", "b"), c(100, 50))))
  noise <- rnorm(150, sd = c(1, 3)[data$arm])
  data$y <- cospi(data$x) + rnorm(6)[data$id] + noise
  data$count <- rnbinom(150, 2, mu = exp(1 + data$x))
  data
}

trial_fits <- function(data = trial_data()) {
  quietly(list(
    uneven = ssb_fit(y ~ s(x) + arm, data), random = ssb_fit(y ~ s(x) + arm + (1 | id), data),
    clustered = ssb_fit(y ~ s(x) + arm, data, cluster = "id"),
    overdispersed = ssb_fit(count ~ s(x) + arm, data, poisson)
  ))
}

test_that("the table, the methods and the default tests agree", {
  for (fit in trial_fits()) {
    found <- summary(fit)
    table <- found$p.table
    df <- found$p.df[["armb"]]
    expect_equal(table[, 1], coef(fit)[rownames(table)])
    expect_equal(table[, 2], sqrt(diag(vcov(fit)))[rownames(table)])
    expect_equal(table["armb", 4], 2 * pt(-abs(table["armb", 3]), df))
    expect_equal(colnames(table)[3], if (is.finite(df)) "t value" else "z value")
    expect_equal(diff(c(confint(fit, "armb"))), 2 * qt(0.975, df) * table["armb", 2])
    expect_equal(quietly(lf_test(fit, "arm"))$p.value, table["armb", 4])
    expect_equal(quietly(glr_test(fit, "arm"))$p.value, table["armb", 4])
    expect_equal(lf_test(fit, "x")$p.value, found$s.table["s(x)", "p.zero"])
    expect_equal(lf_test(fit, linear = "x")$p.value, found$s.table["s(x)", "p.linear"])
    expect_output(print(found), " df ")
  }
})

test_that("a written B asks for the bootstrap", {
  test <- lf_test(trial_fits()$uneven, "arm", B = 99)
  expect_length(test$replicates, 99)
  expect_equal(test$p.value, round(test$p.value, 2))
})

test_that("other packages have the table's standard error and p-value", {
  for (name in c("emmeans", "car", "lmtest", "multcomp", "insight", "broom")) {
    skip_if_not_installed(name)
  }
  for (fit in trial_fits()) {
    row <- unname(summary(fit)$p.table["armb", ])
    pair <- summary(pairs(emmeans::emmeans(fit, "arm"), reverse = TRUE))
    expect_equal(c(pair$estimate, pair$SE, pair$p.value), row[-3], tolerance = 1e-5)
    expect_equal(unname(lmtest::coeftest(fit)["armb", ]), row)
    expect_equal(rev(car::linearHypothesis(fit, "armb = 0"))[2, 1], row[4])
    expect_equal(sqrt(insight::get_varcov(fit)["armb", "armb"]), row[2])
    tidied <- broom::tidy(fit, parametric = TRUE)
    expect_equal(tidied$p.value[tidied$term == "armb"], row[4])
    # Its multivariate t takes whole degrees of freedom.
    general <- multcomp::glht(fit, "armb = 0")
    expect_equal(unname(summary(general)$test$sigma), row[2])
    expect_close(general$df, summary(fit)$p.df[["armb"]], 1)
  }
})

test_that("so has marginaleffects", {
  skip_if_not_installed("marginaleffects", "0.25.0")
  for (fit in trial_fits()) {
    row <- unname(summary(fit)$p.table["armb", ])
    for (found in quietly(list(
      marginaleffects::avg_comparisons(fit, variables = "arm", type = "link"),
      marginaleffects::hypotheses(fit, "armb = 0")
    ))) {
      expect_equal(c(found$estimate, found$std.error, found$p.value), row[-3], tolerance = 1e-3)
    }
  }
})

test_that("a curve has one standard error in bands, plots and predictions", {
  local_device()
  data <- transform(trial_data(), w = 50 + 250 * x, hit = as.double(y > 0))
  weighted <- quietly(ssb_fit(hit ~ s(x), data, binomial, weights = w))
  for (fit in c(trial_fits(), list(weighted))) {
    panel <- plot(fit, select = 1)[[1]]
    bands <- ssb_bands(fit, 1, at = panel$x)
    expect_equal(bands, ssb_bands(fit, 1, at = panel$x, robust = TRUE))
    expect_equal(panel$upper, bands$upper)
    new <- data.frame(x = panel$x, arm = "a", id = "1")
    expect_equal(unname(predict(fit, new, "terms", TRUE)$se.fit[, "s(x)"]), bands$se)
  }
  rounded <- quietly(update(weighted, weights = round(w)))
  expect_relative(ssb_contrast(rounded, at = 0.9)$se, ssb_contrast(weighted, at = 0.9)$se, 0.01)
})

test_that("a Tweedie model has one AIC, however its power is fixed", {
  skip_if_not_installed("mgcv")
  withr::local_seed(1)
  data <- data.frame(x = runif(500))
  data$y <- mgcv::rTweedie(exp(data$x), 1.3, 2)
  expect_close(
    AIC(ssb_fit(y ~ x, data, mgcv::Tweedie(1.3))), AIC(ssb_fit(y ~ x, data, mgcv::tw(1.3))), 0.05
  )
})

test_that("the model matrix and the coefficients give the straight part of a prediction", {
  data <- toy_data()
  for (formula in c(y ~ s(a) + g, y ~ 0 + g + s(a), y ~ g + s(a, by = g), y ~ s(a, by = z) + b)) {
    fit <- ssb_fit(formula, data, weights = w, h = 1e8)
    expect_close(model.matrix(fit) %*% coef(fit), fitted(fit), 1e-8)
  }
})
