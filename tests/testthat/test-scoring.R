test_that("with a huge bandwidth, each family gives glm()", {
  data <- transform(toy_data(150), state = factor(hit, labels = c("no", "yes")))
  models <- list(
    list("hit", binomial()), list("state", "binomial"),
    list("cbind(count, hit + 1)", binomial), list("hit", binomial("probit")),
    list("cbind(count, hit + 1)", quasibinomial), list("count", "poisson"),
    list("count", quasipoisson()), list("c", Gamma("log")), list("y", gaussian)
  )
  data$w <- ceiling(data$w)
  for (model in models) {
    fit <- ssb_fit(
      reformulate(c("s(a)", "g", "s(z)"), model[[1]]), data, model[[2]],
      weights = w, offset = b / 4, h = 1e8
    )
    peer <- glm(
      reformulate(c("a", "g", "z"), model[[1]]), model[[2]], data,
      weights = w, offset = b / 4, control = glm.control(1e-15, 100)
    )
    same <- function(method, ...) {
      expect_equal(method(fit, ...), method(peer, ...), tolerance = 1e-6)
    }
    for (method in c(
      coef, vcov, deviance, fitted, df.residual, hatvalues, AIC, BIC, weights
    )) {
      same(method)
    }
    for (type in c("deviance", "pearson", "working", "response")) {
      same(residuals, type = type)
    }
    same(weights, type = "working")
    same(function(m) predict(m, data, "response", se.fit = TRUE)[1:2])
    table <- summary(fit, B = 9)
    rows <- rownames(table$p.table)
    expect_equal(table$p.table, coef(summary(peer))[rows, ], tolerance = 1e-6)
    expect_equal(table$dev.expl, 1 - peer$deviance / peer$null.deviance)
  }
})

test_that("a converged fit is the dense smooth of its own working response", {
  data <- toy_data(100)
  fit <- ssb_fit(count ~ s(a) + s(b) + s(c), data, poisson, h = c(0.5, 0.3, 1))
  hat <- dense_hat(toy_x(data), fit$h, 1, fitted(fit))
  working <- fit$linear.predictors + residuals(fit, "working")
  expect_close(fit$linear.predictors, hat %*% working, 1e-6)
})

test_that("selected bandwidths find a curve in counts and in binary data", {
  withr::local_seed(1)
  x <- runif(2000)
  eta <- sin(2 * pi * x)
  responses <- list(binomial = rbinom(2000, 1, plogis(eta)), poisson = rpois(2000, exp(eta)))
  for (family in names(responses)) {
    for (rule in c("aicc", "cv")) {
      fit <- ssb_fit(responses[[family]] ~ s(x), family = family, h = rule)
      expect_true(fit$converged)
      expect_lt(sqrt(mean((predict(fit) - eta)^2)), 0.2)
      expect_equal(glr_test(fit, linear = "x", B = 99)$p.value, 0.01)
    }
  }
})

test_that("separation and non-convergence give warnings", {
  data <- transform(toy_data(), split = a > 0)
  expect_warning(
    suppressWarnings(
      ssb_fit(split ~ s(a), data, binomial),
      classes = "ssb_warning_convergence"
    ),
    class = "ssb_warning_separation"
  )
  data$count[data$g == "p"] <- 0
  expect_warning(ssb_fit(count ~ g + s(a), data, poisson), "zero counts")
  expect_warning(
    ssb_fit(hit ~ s(a), data, binomial, control = ssb_control(maxit = 2)),
    "Local scoring did not converge"
  )
})

test_that("the tests compare deviances and linear predictors", {
  data <- toy_data(150)
  for (model in list(c("hit", "binomial"), c("count", "poisson"))) {
    fit <- ssb_fit(reformulate(c("s(a)", "s(z)"), model[1]), data, model[2], h = 1e8)
    full <- glm(reformulate(c("a", "z"), model[1]), model[2], data)
    null <- update(full, . ~ . - z)
    peer <- anova(null, full, test = "Chisq")
    test <- glr_test(fit, "z", calibration = "asymptotic")
    expect_relative(2 * test$statistic, peer$Deviance[2], 1e-6)
    expect_relative(test$p.value, peer$`Pr(>Chi)`[2], 1e-6)
    q <- sum(sqrt(full$weights * null$weights) * (predict(full) - predict(null))^2)
    expect_relative(lf_test(fit, "z", B = 9)$statistic, q / 2, 1e-3)
    # Sign flips estimate the score's variance as a sandwich does.
    rest <- residuals(lm(z ~ a, data, weights = null$weights))
    squares <- (rest * residuals(null, "response"))^2 / (1 - hatvalues(null))
    variances <- c(wild = sum(squares) / sum(null$weights * rest^2), conditional = 1)
    for (calibration in names(variances)) {
      drawn <- withr::with_seed(1, glr_test(fit, "z", calibration = calibration, B = 2e4))
      expect_relative(2 * mean(drawn$replicates), variances[[calibration]], 0.04)
    }
    expect_refusal(glr_test(fit, "z", calibration = "exact"), "Gaussian")
  }
})
