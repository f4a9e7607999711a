awkward_column <- function(n) {
  x <- switch(sample(9, 1),
    rnorm(n), rt(n, 1), exp(3 * rnorm(n)), sample(sample(2:7, 1), n, TRUE),
    rnorm(n) * (runif(n) > 0.9), c(10^runif(1, 3, 12), runif(n - 1)),
    rnorm(n) + 1e5 * sample(3, n, TRUE), sample(5, n, TRUE) + 1e-9 * rnorm(n),
    seq_len(n)
  )
  x * sample(c(1, 1, -1, 1e-9, 1e9), 1) + sample(c(0, 0, 0, 1e9), 1)
}

awkward_fit <- function() {
  n <- sample(c(5, 8, 15, 40, 150), 1)
  data <- data.frame(a = awkward_column(n), z = awkward_column(n))
  data$b <- if (runif(1) < 0.2) data$a * (1 + 1e-7 * rnorm(n)) else awkward_column(n)
  data$g <- factor(sample(2, n, TRUE))
  family <- sample(c("gaussian", "gaussian", "binomial", "poisson", "quasipoisson"), 1)
  data$y <- switch(family,
    gaussian = awkward_column(n),
    binomial = rbinom(n, 1, runif(1)),
    rpois(n, exp(rnorm(n, sd = 2)))
  )
  data$w <- switch(sample(3, 1), 1, sample(0:3, n, TRUE), round(exp(3 * rnorm(n))) + 1)
  formulas <- c(
    y ~ s(a), y ~ s(a) + s(b), y ~ a + s(a) + s(b) + z, y ~ g + s(a, by = g),
    y ~ s(a, by = z) + s(b), y ~ 0 + s(a) + z
  )
  ssb_fit(
    sample(formulas, 1)[[1]], data, family,
    weights = data$w, degree = sample(0:3, 1),
    h = sample(list("aicc", "aicc", "cv", "testing", 10^runif(1, -3, 3)), 1)[[1]],
    kernel = sample(c("gaussian", "gaussian", "epanechnikov", "biweight"), 1),
    estimator = sample(c("ssb", "ssb", "classical"), 1),
    control = ssb_control(sample(c("direct", "direct", "backfit"), 1), maxit = 200)
  )
}

awkward_uses <- list(
  fit = function(fit) unlist(fit[c("fitted.values", "edf", "h", "effects")]),
  predict = function(fit) {
    unlist(predict(fit, transform(fit$inputs$data, a = a + sd(a) / 3), se.fit = TRUE))
  },
  bands = function(fit) unlist(ssb_bands(fit, n = 5, robust = runif(1) < 0.5)[-1]),
  test = function(fit) {
    test <- sample(c(glr_test, lf_test), 1)[[1]]
    arguments <- list(
      fit, names(fit$h)[1],
      B = 19, form = sample(c("standard", "standard", "F", "F_leading"), 1),
      calibration = sample(c("wild", "conditional", "exact", "asymptotic"), 1)
    )
    names(arguments)[2] <- sample(c("drop", "linear"), 1)
    result <- do.call(test, arguments)
    is_withheld <- any(grepl("did not converge", result$notes))
    c(result$statistic, result$replicates, if (!is_withheld) asin(2 * result$p.value - 1))
  },
  rival = function(fit) sb_test(fit, names(fit$h)[1], B = 19)$statistic
)

test_that("awkward designs give finite numbers or a classed error", {
  attempt <- function(code) tryCatch(quietly(code), ssb_error = function(e) NULL)
  # SSB_SEEDS runs a longer search than the usual one.
  seeds <- eval(str2lang(Sys.getenv("SSB_SEEDS", "1:150")))
  answered <- 0
  for (seed in seeds) {
    withr::local_seed(seed)
    fit <- attempt(awkward_fit())
    for (use in names(awkward_uses)[!is.null(fit)]) {
      values <- attempt(awkward_uses[[use]](fit))
      answered <- answered + !is.null(values)
      expect_true(all(is.finite(values)), label = paste("seed", seed, use))
    }
  }
  expect_gt(answered, 2.5 * length(seeds))
})
