test_that("predictions at the sample are the fitted values", {
  for (n in c(60, 3000)) {
    data <- toy_data(n)
    for (kernel in c("gaussian", "epanechnikov")) {
      for (estimator in c("ssb", "classical")) {
        fit <- quietly(ssb_fit(
          y ~ s(a) + s(b, by = z) + poly(c, 2) + factor(g) + offset(w), data,
          h = 1, kernel = kernel, estimator = estimator
        ))
        expect_equal(predict(fit, data), fitted(fit), tolerance = 1e-10)
        expect_equal(predict(fit, data[7, ]), fitted(fit)[7], tolerance = 1e-10)
      }
    }
  }
})

test_that("a new point gets the double-smoothing integral", {
  data <- toy_data()
  at <- seq(min(data$a), max(data$a), length.out = 30)
  for (degree in 0:3) {
    fit <- ssb_fit(y ~ s(a), data, weights = w, h = 0.4, degree = degree)
    smoother <- dense_smoother(data$a, 0.4, degree, data$w, at = at)
    expect_close(predict(fit, list(a = at)), smoother %*% data$y, 1e-6)
  }
})

test_that("beyond the range a term follows its tangent", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a), data, h = 0.4, degree = 3)
  end <- max(data$a)
  values <- predict(fit, list(a = end + c(-1e-4, 0, 1, 1e6)))
  slopes <- diff(values) / diff(c(-1e-4, 0, 1, 1e6))
  expect_relative(slopes[2:3], rep(slopes[1], 2), 1e-2)
  level <- predict(update(fit, degree = 0), list(a = end + c(0, 50)))
  expect_equal(level[[1]], level[[2]])
})

test_that("the shapes are those of predict.gam()", {
  skip_if_not_installed("mgcv")
  data <- toy_data()
  formula <- count ~ s(a) + g + s(c, by = z)
  ours <- ssb_fit(formula, data, poisson)
  theirs <- mgcv::gam(formula, poisson, data)
  terms <- predict(ours, data[1:5, ], "terms", se.fit = TRUE)
  expected <- predict(theirs, data[1:5, ], "terms", se.fit = TRUE)
  expect_equal(lapply(terms, dimnames), lapply(expected, dimnames))
  expect_named(attr(terms, "constant"), names(attr(expected, "constant")))
  link <- rowSums(terms$fit) + attr(terms, "constant")
  expect_equal(predict(ours, data[1:5, ], "response"), exp(link))
  expect_equal(
    predict(ours, data[1:5, ], exclude = "s(a)"), link - terms$fit[, "s(a)"]
  )
})

test_that("new data may be short, empty, incomplete or have few levels", {
  data <- transform(toy_data(), text = as.character(g))
  fit <- ssb_fit(y ~ s(a) + text + s(c, by = g) + scale(z), data)
  for (type in c("link", "response", "terms")) {
    empty <- predict(fit, data[0, ], type, se.fit = TRUE)
    expect_equal(lengths(empty), c(fit = 0, se.fit = 0))
  }
  rows <- which(data$g == "q")[1:3]
  some <- droplevels(data[rows, ])
  some$a[2] <- NA
  predicted <- predict(fit, some, se.fit = TRUE)
  whole <- predict(fit, se.fit = TRUE)
  expect_equal(predicted$fit, replace(whole$fit[rows], 2, NA))
  expect_equal(predicted$se.fit, replace(whole$se.fit[rows], 2, NA))
  expect_true(is.na(predict(fit, transform(data[1, ], a = NA))))
  expect_refusal(predict(fit, transform(some, text = "new")), "`text`.*\"new\"")
  expect_refusal(predict(fit, transform(some, g = "new")), "`g`.*\"new\"")
  expect_refusal(predict(fit, some["a"]), "lacks.*`z`")
  expect_refusal(predict(fit, transform(some, a = Inf)), "`a` is infinite")
})

test_that("the offset argument is evaluated in new data, or given", {
  data <- toy_data()
  fit <- ssb_fit(count ~ s(a), data, poisson, offset = log(w))
  expect_equal(predict(fit, data, "response"), fitted(fit))
  expect_warning(rate <- predict(fit, data["a"]), "newoffset")
  expect_equal(predict(fit, data["a"], newoffset = log(data$w)), rate + log(data$w))
})

test_that("the fit's own offset is never taken for that of new data", {
  data <- toy_data()
  fit <- ssb_fit(count ~ s(a), data, poisson, offset = log(data$w))
  expect_warning(predict(fit, data[80:1, ]), "newoffset")
})

test_that("`terms` leaves out the intercept, as in mgcv", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + z, data)
  terms <- predict(fit, type = "terms", se.fit = TRUE)
  for (label in c("z", "s(a)")) {
    expect_equal(predict(fit, terms = label, se.fit = TRUE), lapply(terms, `[`, , label))
  }
  expect_equal(predict(fit, exclude = "(Intercept)"), rowSums(terms$fit))
})

test_that("a spline basis copes with no values, and an empty cell warns", {
  data <- transform(toy_data(), high = z > 0)
  fit <- ssb_fit(y ~ s(a) + splines::ns(c, 3), data)
  expect_length(predict(fit, data[0, ]), 0)
  expect_equal(predict(fit, transform(data[5, ], c = NA_real_)), c("5" = NA_real_))
  empty <- data$high & data$g == "r"
  fit <- ssb_fit(y ~ s(a) + g * high, data[!empty, ])
  expect_silent(predict(fit, data[!empty, ]))
  expect_warning(predict(fit, data[empty, ]), "aliased")
})

test_that("intervals, dispersion and na.action mean what they do for lm() and glm()", {
  data <- toy_data()
  new <- toy_data(6, 2)
  new$a[2] <- NA
  fit <- ssb_fit(y ~ s(a) + g, data, weights = w, h = 1e8)
  peer <- lm(y ~ a + g, data, weights = w)
  for (options in list(
    list(interval = "confidence", level = 0.8), list(na.action = na.omit),
    list(interval = "prediction", weights = new$w)
  )) {
    predicted <- function(model) do.call(predict, c(list(model, new, robust = FALSE), options))
    expect_equal(predicted(fit), predicted(peer))
  }
  expect_equal(
    predict(fit, interval = "p", robust = FALSE), quietly(predict(peer, interval = "pred"))
  )
  expect_warning(predict(fit, new, interval = "prediction"), "Give `weights`")
  expect_refusal(predict(fit, new, na.action = na.fail), "missing values")
  counts <- ssb_fit(count ~ s(a), data, poisson, h = 1e8)
  peer <- glm(count ~ a, poisson, data, epsilon = 1e-14)
  link <- predict(peer, new, se.fit = TRUE, dispersion = 3)
  expect_equal(predict(counts, new, se.fit = TRUE, dispersion = 3), link[1:2], tolerance = 1e-6)
  expect_equal(
    predict(counts, new, "response", interval = "confidence", dispersion = 3)[, "upr"],
    exp(link$fit + qnorm(0.975) * link$se.fit),
    tolerance = 1e-6
  )
  expect_refusal(predict(counts, new, interval = "prediction"), "simulate")
})

test_that("an interval stays in order under a decreasing link with a pole", {
  fit <- ssb_fit(w ~ s(a), toy_data(), Gamma, h = 1e8)
  band <- predict(fit, list(a = seq(-9, 9)), "response", interval = "confidence", level = 0.9999)
  expect_true(all(band[, "lwr"] > 0 & band[, "lwr"] < band[, "fit"]))
  expect_true(all(band[, "fit"] < band[, "upr"]))
  expect_gt(max(band[, "upr"]), 1e50)
})

test_that("the lpmatrix gives the predictions and their standard errors", {
  data <- transform(toy_data(120), twice = 2 * z)
  for (fit in list(
    ssb_fit(count ~ s(a) + g + s(c, by = z) + offset(log(w)), data, poisson),
    ssb_fit(y ~ 0 + g + z + twice + s(a, by = g), data),
    ssb_fit(y ~ s(a) + b, data, estimator = "classical"), ssb_fit(y ~ g, data)
  )) {
    for (options in list(list(), list(robust = TRUE), list(exclude = term_labels(fit)[1]))) {
      predicted <- function(...) do.call(predict, c(list(fit, data[1:9, ], ...), options))
      rows <- predicted("lpmatrix")
      link <- predicted(se.fit = TRUE)
      expect_close(rows %*% attr(rows, "coefficients") + attr(rows, "model.offset"), link$fit, 1e-8)
      expect_close(sqrt(diag(rows %*% attr(rows, "covariance") %*% t(rows))), link$se.fit, 1e-8)
    }
  }
})

test_that("iterms add the uncertainty of the mean, as in mgcv", {
  skip_if_not_installed("mgcv")
  data <- toy_data()
  ours <- ssb_fit(y ~ g + s(a) + s(c), data, h = 1e8)
  theirs <- mgcv::gam(y ~ g + s(a) + s(c), data = data, sp = c(1e9, 1e9))
  iterms <- function(model) unlist(predict(model, data[1:9, ], "iterms", TRUE, robust = FALSE))
  expect_close(iterms(ours), iterms(theirs), 1e-5)
})

test_that("new data are transformed with the fit's sample, or get a warning", {
  data <- toy_data()
  for (formula in c(
    y ~ s(I(a - mean(a))), y ~ s(I(scale(a)^3)) + I(c > median(c)), y ~ s(ecdf(a)(a)),
    y ~ s(a) + poly(c / max(c), 2) + cut(z, quantile(z), include.lowest = TRUE)
  )) {
    fit <- ssb_fit(formula, data, subset = -1, offset = w / mean(w), h = 1)
    expect_equal(expect_silent(predict(fit, data[3:7, ])), fitted(fit)[2:6])
  }
  for (formula in c(y ~ s(rank(a)), y ~ s(cumsum(c)), y ~ I(a - ave(a, g)))) {
    fit <- ssb_fit(formula, data)
    expect_warning(predict(fit, data[3:7, ]), "other rows", class = "ssb_warning_transformation")
    expect_equal(expect_silent(predict(fit, data)), fitted(fit))
  }
})
