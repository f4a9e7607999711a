test_that("the Boston reference values are met at every degree", {
  skip_if_not_installed("MASS")
  reference <- rbind(
    c(9.430775, 10040.999, 29.004643), c(17.807742, 8165.0833, 29.269141),
    c(24.885139, 7867.2986, 29.097226), c(30.561172, 7708.9456, 29.346696)
  )
  for (degree in 0:3) {
    fit <- ssb_fit(boston_formula, MASS::Boston, h = boston_h, degree = degree)
    found <- c(sum(fit$edf), deviance(fit), fitted(fit)[1])
    expect_relative(found, reference[degree + 1, ], 1e-6)
  }
  r <- residuals(update(fit, degree = 1))
  expect_equal(unname(which(r < -11 | r > 12)), c(365, 369:373))
})

test_that("both solvers agree with the dense reference on random designs", {
  for (seed in 1:12) {
    data <- toy_data(70, seed)
    degree <- seed %% 4
    withr::local_seed(seed)
    h <- apply(toy_x(data), 2, sd) * runif(3, 0.25, 1)
    fit <- ssb_fit(
      y ~ g + s(a) + s(b) + s(c), data,
      weights = w, h = h, degree = degree
    )
    hat <- dense_hat(toy_x(data), h, degree, data$w, model.matrix(~g, data))
    expect_close(fitted(fit), hat %*% data$y, 1e-6, sd(data$y))
    expect_close(hatvalues(fit), diag(hat), 1e-5)
    expect_close(sum(fit$edf), trace_of(hat), 1e-5)
    cycled <- update(fit, control = ssb_control("backfit", maxit = 1e5))
    expect_gt(cycled$iterations, 1)
    expect_close(fitted(cycled), fitted(fit), 1e-6, sd(data$y))
  }
})

test_that("components solve the normal equations, and split as documented", {
  data <- toy_data()
  x <- toy_x(data)
  h <- c(0.5, 0.2, 0.8)
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c), data, weights = w, h = h, degree = 2)
  terms <- predict(fit, type = "terms")
  for (j in 1:3) {
    partial <- residuals(fit) + terms[, j]
    smoother <- dense_smoother(x[, j], h[j], 2, data$w)
    expect_close(terms[, j], smoother %*% partial, 1e-6)
    polynomial <- dense_projection(dense_powers(x[, j], 2), data$w) %*% terms[, j]
    expect_close(fit$effects[, j], terms[, j] - polynomial, 1e-6)
  }
  expect_close(colSums(data$w * terms), c(0, 0, 0), 1e-6)
  powers <- model.matrix(~ a + I(a^2) + b + I(b^2) + c + I(c^2), data)
  expect_named(coef(fit), colnames(powers))
  # Scripts for lm() and sback() abbreviate this field.
  expect_identical(list(fit$coef, fit$coeff), list(coef(fit), coef(fit)))
  powers[, -1] <- sweep(powers[, -1], 2, colSums(data$w * powers[, -1]) / sum(data$w))
  expect_close(powers %*% coef(fit) + rowSums(fit$effects), fitted(fit), 1e-7)
})

test_that("compact kernels agree with the dense reference as stated", {
  for (kernel in c("epanechnikov", "biweight")) {
    for (degree in 0:3) {
      data <- toy_data(60, degree + 1)
      h <- c(1.5, 0.4, 2)
      fit <- ssb_fit(
        y ~ s(a) + s(b) + s(c), data,
        weights = w, h = h, degree = degree, kernel = kernel
      )
      hat <- dense_hat(toy_x(data), h, degree, data$w, kernel = kernel)
      expect_close(fitted(fit), hat %*% data$y, 2e-3, sd(data$y))
    }
  }
})

test_that("a window narrower than the gaps fits each distinct value", {
  data <- toy_data()
  for (kernel in c("gaussian", "epanechnikov", "biweight")) {
    for (estimator in c("ssb", "classical")) {
      fit <- ssb_fit(y ~ s(b), data, h = 0.004, kernel = kernel, estimator = estimator)
      expect_close(fitted(fit), ave(data$y, data$b), 1e-6)
      halfway <- mean(tapply(data$y, data$b, mean)[c("0.4", "0.5")])
      expect_close(predict(fit, list(b = 0.45)), halfway, 1e-6)
    }
  }
})

test_that("classical backfitting agrees with the dense reference", {
  data <- toy_data(70)
  for (kernel in c("gaussian", "epanechnikov", "biweight")) {
    for (degree in 0:2) {
      h <- c(0.7, 0.2, 1) * if (kernel == "gaussian") 1 else 2.5
      fit <- ssb_fit(
        y ~ g + s(a) + s(b) + s(c), data,
        weights = w, h = h, degree = degree, kernel = kernel,
        estimator = "classical"
      )
      columns <- model.matrix(~g, data)
      hat <- dense_classical_hat(toy_x(data), h, degree, data$w, columns, kernel)
      tolerance <- if (kernel == "gaussian") 1e-5 else 1e-2
      expect_close(fitted(fit), hat %*% data$y, tolerance, sd(data$y))
      expect_close(sum(fit$edf), trace_of(hat), 10 * tolerance)
      cycled <- update(fit, control = ssb_control("backfit"))
      expect_close(fitted(cycled), fitted(fit), 1e-6)
    }
  }
})

test_that("a cycle that does not converge warns, for either estimator", {
  data <- toy_data()
  for (control in list(ssb_control("backfit", maxit = 2), ssb_control(maxit = 2))) {
    estimator <- if (control$solver == "backfit") "ssb" else "classical"
    expect_warning(
      fit <- ssb_fit(
        y ~ s(a) + s(c), data,
        h = 0.5, estimator = estimator, control = control
      ),
      "did not converge in 2"
    )
    expect_false(fit$converged)
  }
})

test_that("polynomials up to the degree are reproduced", {
  data <- toy_data()
  for (kernel in c("gaussian", "biweight")) {
    for (degree in 1:3) {
      data$y <- data$a^degree - 2 * data$c^degree + data$b
      fit <- ssb_fit(
        y ~ s(a) + s(b) + s(c), data,
        h = 0.6, degree = degree, kernel = kernel
      )
      expect_close(fitted(fit), data$y, 1e-7, sd(data$y))
    }
  }
})

test_that("a huge bandwidth gives lm()", {
  data <- toy_data()
  pairs <- list(
    c(y ~ s(a) + g * z + s(c) + offset(b), y ~ a + g * z + c + offset(b)),
    c(y ~ 0 + g + s(a), y ~ 0 + g + a),
    c(y ~ g + s(a, by = g), y ~ g + I(a - mean(a)):g),
    c(y ~ s(a, by = z) + poly(b, 2), y ~ z + a:z + poly(b, 2)),
    c(y ~ s(a, degree = 3), y ~ a + I(a^2) + I(a^3))
  )
  for (pair in pairs) {
    fit <- ssb_fit(pair[[1]], data, weights = w, h = 1e8)
    linear <- lm(pair[[2]], data, weights = w)
    expect_equal(fitted(fit), fitted(linear), tolerance = 1e-9)
    centred <- lm(data$y ~ 0 + model.matrix(fit), weights = data$w, offset = linear$offset)
    expect_close(fitted(centred), fitted(linear), 1e-8)
    expect_close(coef(fit), coef(centred), 1e-8)
    expect_close(vcov(fit, robust = FALSE), vcov(centred), 1e-8)
  }
  expect_equal(coef(ssb_fit(y ~ a + g, data)), coef(lm(y ~ a + g, data)))
})

test_that("row order and units change nothing, selection included", {
  data <- toy_data(150)
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c), data)
  shuffled <- update(fit, data = data[150:1, ])
  expect_close(rev(fitted(shuffled)), fitted(fit), 1e-7)
  moved <- transform(data, a = 1e4 * a - 77, b = b / 1e9, y = 1e3 * y + 5)
  rescaled <- update(fit, data = moved)
  expect_close((fitted(rescaled) - 5) / 1e3, fitted(fit), 1e-7)
  expect_relative(rescaled$h, fit$h * c(1e4, 1e-9, 1), 1e-6)
})

test_that("whole weights are repeated rows, and zero weights are absent rows", {
  data <- toy_data()
  data$w <- rep(0:3, 20)
  fit <- ssb_fit(y ~ s(a) + s(c) + g, data, weights = w, h = 0.5)
  repeated <- ssb_fit(y ~ s(a) + s(c) + g, data[rep(1:80, data$w), ], h = 0.5)
  expect_close(fitted(fit), predict(repeated, data), 1e-6)
  expect_equal(nobs(fit), 60)
})

test_that("a varying coefficient agrees with the dense reference", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a, by = z) + s(c), data, weights = w, h = c(0.6, 0.9))
  x <- cbind(data$a, data$c)
  hat <- dense_hat(x, c(0.6, 0.9), 1, data$w, by = list(data$z))
  expect_close(fitted(fit), hat %*% data$y, 1e-6)
})

test_that("a factor `by` fits each group on its own", {
  data <- toy_data(120)
  fit <- ssb_fit(y ~ g + s(a, by = g), data, h = c(0.4, 0.5, 0.6))
  expect_named(fit$h, c("s(a):gp", "s(a):gq", "s(a):gr"))
  alone <- ssb_fit(y ~ s(a), data, subset = g == "q", h = 0.5)
  expect_close(fitted(fit)[data$g == "q"], fitted(alone), 1e-6)
  data$g <- as.ordered(data$g)
  differences <- ssb_fit(y ~ g + s(a) + s(a, by = g), data)
  expect_named(differences$h, c("s(a)", "s(a):gq", "s(a):gr"))
})

test_that("many terms agree with the dense reference, at selected bandwidths", {
  withr::local_seed(1)
  x <- matrix(runif(1500), 150)
  y <- rowSums(sin(t(t(x) * 1:10))) + rnorm(150, sd = 0.2)
  fit <- ssb_fit(reformulate(sprintf("s(X%d)", 1:10), "y"), data.frame(y, x), h = "aicc")
  expect_close(fitted(fit), dense_hat(x, fit$h) %*% y, 1e-6, sd(y))
  expect_lt(sigma(fit), 0.25)
})

test_that("compressing many rows changes no fitted value by 1e-4 sd", {
  skip_on_cran()
  withr::local_seed(1)
  for (n in c(3500, 21000)) {
    z <- rnorm(n)
    x <- cbind(exp(0.7 * z), c(40, runif(n - 1) + 0.2 * z[-1]))
    y <- sin(3 * x[, 1]) + cos(9 * x[, 2]) + rt(n, 3) / 2
    fit <- ssb_fit(y ~ s(X1) + s(X2), data.frame(y, x), h = c(0.3, 0.15))
    expect_close(fitted(fit), uncompressed_fit(x, y, c(0.3, 0.15)), 1e-4, sd(y))
  }
})
