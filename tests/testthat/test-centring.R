# Groups that share one curve, and lie in different stretches of x.
shifted_groups <- function(n = 450, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(f = gl(3, n / 3), z = runif(n))
  data$x <- rbeta(n, c(2, 3, 4)[data$f], c(4, 3, 2)[data$f])
  data$ranked <- as.ordered(data$f)
  data$w <- data$x + rnorm(n)
  data$y <- 2 * data$x + data$x^2 + data$z + rnorm(n, sd = 0.2)
  data
}

test_that("a factor beside its curves compares the groups at the same values", {
  data <- shifted_groups()
  for (formula in c(y ~ f + s(x, by = f), y ~ f + te(x, z, by = f))) {
    fit <- ssb_fit(formula, data, adapt = 0)
    means <- vapply(levels(data$f), function(l) mean(predict(fit, replace(data, "f", l))), 0)
    table <- summary(fit, B = 19)$p.table
    expect_close(table[, 1], c(means[1], means[-1] - means[1]), 1e-3)
    expect_equal(coef(fit)[rownames(table)], table[, 1])
    expect_equal(rowMeans(confint(fit, rownames(table))), table[, 1])
    expect_lt(max(abs(table[-1, 3])), 3)
    polynomial <- model.matrix(fit) %*% coef(fit)
    expect_close(polynomial + rowSums(fit$effects), fitted(fit), 1e-9)
  }
})

test_that("so it does beside its shrunken curves, whatever the weights", {
  data <- transform(shifted_groups(), w = exp(3 * x))
  data$y <- data$y + sin(5 * data$x) * c(-1, 0, 1)[data$f]
  formula <- y ~ f + s(x) + ti(x, f, bs = c("cr", "re"))
  for (source in list(data, held(cut_up(data, data$z)))) {
    fit <- quietly(ssb_fit(formula, source, weights = w))
    means <- vapply(levels(data$f), function(l) mean(predict(fit, replace(data, "f", l))), 0)
    expect_close(coef(fit)[c("f2", "f3")], means[-1] - means[1], 1e-3)
  }
})

test_that("terms with `by` are centred as mgcv's are, with or without the factor", {
  skip_if_not_installed("mgcv")
  data <- shifted_groups(seed = 2)
  data$varied <- data$y + data$w * sin(4 * data$x)
  formulas <- c(
    y ~ s(x, by = f) + z, y ~ ranked + s(x) + s(x, by = ranked) + z, y ~ te(x, z, by = f),
    y ~ s(x) + s(x, by = ranked) + z, varied ~ s(x) + w + ti(x, by = w) + z,
    varied ~ s(x) + z + s(x, by = w) + ti(x, z, by = w)
  )
  for (formula in formulas) {
    fit <- expect_same_fit(formula, cut_up(data, data$z))[[2]]
    peer <- mgcv::gam(formula, data = data, method = "REML")
    expect_lt(sd(predict(fit, data) - predict(peer)), 0.04)
    table <- summary(peer)$p.table
    expect_close(fit$centred.coefficients[rownames(table)] / table[, 2], table[, 3], 0.7)
  }
})

test_that("without the factor, the curves are those of the constrained ridge regression", {
  data <- shifted_groups(seed = 3)
  data$y <- data$y + (data$f == 2)
  for (estimator in c("ssb", "classical")) {
    fit <- ssb_fit(y ~ s(x, by = f), data, h = 0.15, estimator = estimator)
    rows <- predict(fit, type = "lpmatrix", unconditional = FALSE)
    expect_lt(max(abs(rows[, grep("rest", colnames(rows))])), 1e-5)
    means <- vapply(levels(data$f), function(l) mean(predict(fit, replace(data, "f", l))), 0)
    expect_close(means, rep(coef(fit)[[1]], 3), 1e-3)
  }
})

test_that("ti() with `by` has the degrees of freedom that `k` gives it", {
  data <- shifted_groups()
  edf <- function(formula) ssb_fit(formula, data)$edf[[2]]
  expect_close(edf(y ~ ti(x, by = w, k = 5, fx = TRUE)), 4, 0.01)
  expect_close(edf(y ~ ti(x, z, by = w, k = 4, fx = TRUE)), 9, 0.01)
})

test_that("beside an interaction, a main effect is the mean over the rows, whatever the weights", {
  withr::local_seed(1)
  data <- data.frame(x = runif(600), z = runif(600))
  data$y <- rpois(600, exp(2 * data$x + 4 * (data$x - 0.5) * (data$z - 0.5)))
  for (formula in c(y ~ s(x) + s(z) + ti(x, z), y ~ s(z) + te(x, z))) {
    fit <- expect_same_fit(formula, cut_up(data, data$x), family = poisson)[[2]]
    means <- vapply(c(0.1, 0.9), function(z) mean(predict(fit, replace(data, "z", z))), 0)
    expect_close(diff(ssb_bands(fit, "s(z)", at = c(0.1, 0.9))$fit), diff(means), 1e-3)
    expect_gt(drop1(fit, "s(z)")$p.zero, 0.01)
  }
})
