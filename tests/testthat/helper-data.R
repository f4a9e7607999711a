boston_formula <- medv ~ s(rm) + s(log(tax)) + s(ptratio) + s(log(lstat))
boston_h <- c(0.40, 0.20, 0.59, 0.39)

# The paper's fit, without its six outliers.
boston_fit <- function(...) {
  testthat::skip_if_not_installed("MASS")
  ssb_fit(boston_formula, MASS::Boston[-c(365, 369:373), ], h = boston_h, ...)
}

paper_formula <- y ~ s(x1) + s(x2) + s(x3) + s(x4)

# Dependent covariates, one with ties and one skewed, with weights and a factor.
toy_data <- function(n = 80, seed = 1) {
  withr::local_seed(seed)
  a <- rnorm(n)
  data <- data.frame(
    a = a, b = round(runif(n), 1), c = a^2 / 2 + rexp(n), z = rnorm(n),
    g = factor(sample(c("p", "q", "r"), n, replace = TRUE)),
    w = runif(n, 0.2, 3)
  )
  data$y <- sin(2 * a) + data$b^2 + (data$g == "q") + rnorm(n, sd = 0.5)
  data$count <- rpois(n, exp(0.5 + 0.5 * sin(2 * a)))
  data$hit <- rbinom(n, 1, plogis(a - data$b))
  data
}

toy_x <- function(data) as.matrix(data[c("a", "b", "c")])

# Agreement to a share of `scale`, in every element.
expect_close <- function(actual, expected, tolerance, scale = 1) {
  testthat::expect_length(c(actual), length(c(expected)))
  testthat::expect_lt(max(abs(c(actual) - c(expected))) / scale, tolerance)
}

expect_relative <- function(actual, expected, tolerance) {
  expect_close(unname(actual) / expected, rep(1, length(expected)), tolerance)
}

expect_refusal <- function(code, pattern, kind = NULL) {
  testthat::expect_error(code, pattern, class = paste(c("ssb_error", kind), collapse = "_"))
}

quietly <- function(code) suppressMessages(suppressWarnings(code))

local_device <- function(frame = parent.frame()) {
  withr::local_pdf(NULL, .local_envir = frame)
}

# What a fit with straight smooth terms shares with its peer. Their intercepts differ, since the
# fit's goes with centred terms.
expect_same_slopes <- function(fit, peer, tolerance, covariance = vcov(peer)) {
  slopes <- names(coef(fit))[-1]
  theirs <- if (inherits(peer, "merMod")) lme4::fixef(peer) else coef(peer)
  expect_close(coef(fit)[slopes], theirs[slopes], tolerance)
  expected <- as.matrix(covariance)[slopes, slopes, drop = FALSE]
  scales <- sqrt(diag(expected) %o% diag(expected))
  expect_close(
    vcov(fit, robust = FALSE)[slopes, slopes] / scales, expected / scales, 10 * tolerance
  )
}
