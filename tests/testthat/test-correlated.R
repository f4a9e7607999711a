growth <- function(subjects = 40, size = 6) {
  withr::local_seed(subjects)
  id <- gl(subjects, size)
  data <- data.frame(id, x = seq_len(size) + runif(id), z = runif(id), f = gl(3, 1, length(id)))
  effects <- matrix(rnorm(2 * subjects), subjects) %*% chol(matrix(c(1, -0.2, -0.2, 0.16), 2))
  data$y <- sinpi(2 * data$z) + data$x / 4 + effects[id, 1] + effects[id, 2] * data$x +
    rnorm(id, sd = 0.5)
  data
}

expect_as_lme4 <- function(formula, data, ...) {
  fit <- quietly(ssb_fit(formula, data, ...))
  control <- lme4::lmerControl("bobyqa", optCtrl = list(rhoend = 1e-9))
  peer <- quietly(do.call(lme4::lmer, list(formula, data, control = control, ...)))
  sizes <- function(model) sort(as.data.frame(lme4::VarCorr(model))$vcov)
  testthat::expect_equal(sizes(fit), sizes(peer), tolerance = 1e-3)
  testthat::expect_equal(coef(fit), lme4::fixef(peer), tolerance = 1e-4)
  testthat::expect_equal(vcov(fit, robust = FALSE), as.matrix(vcov(peer)), tolerance = 1e-3)
  testthat::expect_equal(fitted(fit), fitted(peer), tolerance = 1e-4)
  group <- names(lme4::ranef(peer))[1]
  testthat::expect_equal(
    as.matrix(lme4::ranef(fit)[[group]]), as.matrix(lme4::ranef(peer)[[group]]), tolerance = 1e-3
  )
  testthat::expect_equal(hatvalues(fit), hatvalues(peer), tolerance = 1e-3)
}

test_that("with straight terms the fit is lmer()'s, on public data", {
  skip_if_not_installed("lme4")
  expect_as_lme4(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)
  expect_as_lme4(distance ~ age + Sex + (age | Subject), as.data.frame(nlme::Orthodont))
  expect_as_lme4(score ~ Machine + (0 + Machine | Worker), as.data.frame(nlme::Machines))
  expect_as_lme4(height ~ age + (age + I(age^2) | Subject), as.data.frame(nlme::Oxboys))
  expect_as_lme4(MathAch ~ SES + (SES | School), as.data.frame(nlme::MathAchieve))
})

test_that("so it is with four effects, two bars, and levels of one row", {
  skip_if_not_installed("lme4")
  data <- growth(120, 8)
  data$site <- gl(12, 80)
  data$y <- data$y + with(data, (sin(1:12)[site] + cos(2 * 1:12)[site] * z))
  expect_as_lme4(y ~ x + (x | id) + (z | site), data)
  expect_as_lme4(y ~ x + (x | id), data[-c(2:8, 10:16), ])
  data$y <- data$y + with(data, sin(1:360)[interaction(id, f)])
  expect_as_lme4(y ~ x + f + (x + f | id), data)
})

test_that("it is close to glmer()'s", {
  skip_if_not_installed("lme4")
  formula <- y ~ period + lbase + (period | subject)
  fit <- quietly(ssb_fit(formula, MASS::epil, poisson))
  peer <- lme4::glmer(formula, MASS::epil, poisson)
  expect_lt(max(abs(coef(fit) - lme4::fixef(peer)) / sqrt(diag(as.matrix(vcov(peer))))), 0.35)
  expect_equal(c(lme4::VarCorr(fit)[[1]]), c(lme4::VarCorr(peer)[[1]]), tolerance = 0.05)
})

test_that("no result depends on the origin or the unit of the slope's covariate", {
  data <- growth()
  results <- function(data) {
    fit <- ssb_fit(y ~ s(z) + x + (x | id), data)
    table <- summary(fit, calibration = "saddlepoint")$s.table
    list(predict(fit, data, se.fit = TRUE)[1:2], qnorm(table[, "p.zero"]))
  }
  expect_equal(results(transform(data, x = 2000 - x / 365)), results(data), tolerance = 1e-5)
})

test_that("columns for the levels and their absorption agree", {
  data <- growth(30)
  results <- function(levels) {
    withr::local_options(
      ssbackfit.thresholds = list(COLUMN_LEVELS = levels, COVARIANCE_LEVELS = levels)
    )
    fit <- ssb_fit(y ~ s(z, h = 0.2) + x + (x | id), data, weights = 1 + z)
    found <- predict(fit, data, se.fit = TRUE, robust = FALSE)
    list(found[1:2], vcov(fit, robust = FALSE), fit$edf, hatvalues(fit))
  }
  expect_equal(results(5), results(500), tolerance = 1e-3)
})

test_that("the peers' spellings are the same model", {
  data <- growth()
  fit <- ssb_fit(y ~ x + (1 + x | id), data)
  expect_named(fit$h, "(x | id)")
  for (random in list(list(id = ~x), ~ (x | id), ~ x | id)) {
    expect_equal(fitted(ssb_fit(y ~ x, data, random = random)), fitted(fit))
  }
  expect_equal(lf_test(fit, "(1 + x | id)", B = 99)$p.value, 0.01)
})

test_that("new levels vary as the covariance says", {
  skip_if_not_installed("lme4")
  fit <- ssb_fit(y ~ x + (x | id), growth(200))
  new <- data.frame(id = rep(1001:5000, each = 2), x = c(0, 8))
  loadings <- cbind(1, c(0, 8))
  expected <- loadings %*% lme4::VarCorr(fit)$id %*% t(loadings) + diag(sigma(fit)^2, 2)
  draws <- quietly(simulate(fit, 1, 1, newdata = new))[[1]]
  expect_equal(cov(matrix(draws, ncol = 2, byrow = TRUE)), expected, tolerance = 0.07)
  limits <- quietly(predict(fit, new[1:2, ], interval = "prediction"))
  expect_equal(unname(limits[, 3] - limits[, 1]), 1.96 * sqrt(diag(expected)), tolerance = 0.05)
  skip_if_not_installed("performance")
  peer <- lme4::lmer(y ~ x + (x | id), growth(200))
  expect_equal(performance::icc(fit)[[1]], performance::icc(peer)[[1]], tolerance = 1e-3)
})

test_that("a singular covariance gets a message and a valid fit", {
  data <- transform(growth(), y = sin(1:40)[id] * (1 + x) + rep(c(1, -1, -1, 1, 0, 0), 40) / 2)
  data$x <- rep(1:6, 40)
  expect_message(fit <- ssb_fit(y ~ x + (x | id), data), "singular")
  expect_equal(summary(fit)$v.table[2, "correlation"], 1, tolerance = 1e-4)
  expect_no_message(ssb_fit(y ~ x + (x | id), growth()), message = "singular")
})

test_that("the test of the term holds its level, though its covariance is fitted", {
  withr::local_seed(1)
  for (subjects in c(20, 250)) {
    data <- growth(subjects, 4)
    p <- replicate(60, {
      data$y <- rnorm(nrow(data))
      quietly(
        lf_test(ssb_fit(y ~ x + (x | id), data), "(x | id)", calibration = "saddlepoint")
      )$p.value
    })
    expect_lte(sum(p < 0.1), 12)
  }
})

test_that("what cannot be fitted is refused by name", {
  data <- growth()
  expect_refusal(ssb_fit(y ~ (x + z + f | id), data), "5 correlated effects", "limit")
  expect_refusal(ssb_fit(y ~ (x + I(2 * x) | id), data), "follows from the other")
  expect_refusal(ssb_fit(y ~ (x | id), growth(30, 2)), "60 effects for 60 rows")
  parts <- ssb_parts(split(data, data$f), identity)
  expect_refusal(ssb_fit(y ~ (x | id), parts), "in parts", "unsupported")
  expect_refusal(ssb_fit(y ~ (0 + f | id), parts), "in parts", "part")
})

test_that("pooled effects are the means of the imputations' own", {
  data <- growth()
  fits <- lapply(c(0, 3), function(shift) {
    ssb_fit(y ~ x + (x | id), transform(data, x = x + shift * (z > 0.8)))
  })
  effects <- function(fit) ssb_bands(fit)$fit
  expect_equal(effects(ssb_pool(fits)), (effects(fits[[1]]) + effects(fits[[2]])) / 2)
})
