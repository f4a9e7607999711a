reference_fit <- function(data = toy_data()) ssb_fit(y ~ s(a) + s(c) + g, data)

test_that("any container of the data gives the same fit", {
  data <- toy_data()
  expected <- fitted(reference_fit())
  expect_equal(fitted(reference_fit(as.list(data))), expected)
  expect_equal(fitted(reference_fit(list2env(data))), expected)
  expect_equal(fitted(with(data, ssb_fit(y ~ s(a) + s(c) + g))), expected)
  formula <- y ~ s(a) + s(local_c) + g
  in_function <- function(local_c, mass) ssb_fit(formula, data, weights = mass)
  expect_equal(fitted(in_function(data$c, rep(2, 80))), expected)
  dotted <- ssb_fit(y ~ . - a - c + s(a) + s(c), data[c("y", "a", "c", "g")])
  expect_equal(fitted(dotted), expected)
  skip_if_not_installed("tibble")
  expect_equal(fitted(reference_fit(tibble::as_tibble(data))), expected)
})

test_that("a data.table changed in place does not change the fit", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(toy_data())
  fit <- reference_fit(table)
  data.table::set(table, 1:40, "a", 0)
  expect_equal(fitted(update(fit)), fitted(reference_fit()))
})

test_that("names with spaces and accents work everywhere", {
  skip_if_not(l10n_info()$`UTF-8`)
  local_device()
  data <- toy_data()[c("y", "a", "c", "g")]
  names(data) <- c("my y", "a (mm)", "temp\u00e9rature", "the group")
  fit <- ssb_fit("`my y` ~ s(`a (mm)`) + s(temp\u00e9rature) + `the group`", data)
  expect_equal(predict(fit, data), fitted(reference_fit()))
  statistic <- function(fit, ...) glr_test(fit, ..., h = "fit", B = 9)$statistic
  expected <- statistic(reference_fit(), c("a", "g"))
  expect_equal(statistic(fit, c("a (mm)", "the group")), expected)
  expect_equal(statistic(fit, ~ s(`a (mm)`) + `the group`), expected)
  expect_length(plot(fit), 2)
})

test_that("numeric classes of a covariate give the same fit, on their own axis", {
  local_device()
  data <- transform(toy_data(), a = round(100 * a))
  expected <- fitted(reference_fit(data))
  forms <- list(
    as.integer, scale, function(a) as.Date("2020-01-01") + a,
    function(a) as.POSIXct("2020-01-01", "UTC") + 60 * a,
    function(a) as.POSIXlt(as.POSIXct("2020-01-01", "UTC") + 60 * a),
    function(a) as.difftime(a, units = "hours")
  )
  if (requireNamespace("haven", quietly = TRUE)) {
    forms <- c(forms, function(a) haven::labelled(a, c(none = 0)))
  }
  for (form in forms) {
    changed <- data
    changed$a <- form(data$a)
    fit <- reference_fit(changed)
    expect_close(fitted(fit), expected, 1e-6)
    expect_close(predict(fit, changed[2:3, ]), expected[2:3], 1e-6)
    clock <- intersect(class(fit$model$a), c("Date", "POSIXct", "difftime"))
    expect_true(inherits(plot(fit)[[1]]$x, c(clock, "numeric")[1]))
  }
})

test_that("new durations are converted, and another clock is refused", {
  data <- transform(toy_data(), a = as.difftime(a, units = "hours"))
  fit <- reference_fit(data)
  units(data$a) <- "mins"
  expect_equal(predict(fit, data), fitted(fit))
  data$a <- Sys.Date()
  expect_refusal(predict(fit, data), "`a` must be a difftime")
})

test_that("missing values are omitted or excluded, as in lm()", {
  data <- toy_data()
  data$a[3] <- NA
  data[10, ] <- NA
  complete <- reference_fit(data[-c(3, 10), ])
  omitted <- reference_fit(data)
  expect_equal(fitted(omitted), fitted(complete))
  excluded <- update(omitted, na.action = na.exclude)
  for (method in c(fitted, residuals, predict, hatvalues)) {
    expect_equal(unname(which(is.na(method(excluded)))), c(3, 10))
    expect_equal(method(excluded)[-c(3, 10)], method(complete))
  }
  # The null keeps to the fit's rows, although row 3 is complete for it.
  test <- function(fit) withr::with_seed(1, glr_test(fit, null = . ~ . - s(a)))
  expect_equal(test(excluded)[1:3], test(complete)[1:3])
  expect_refusal(update(omitted, na.action = na.fail), "missing values in.*`a`")
  expect_refusal(update(omitted, na.action = na.pass), "missing values")
})

test_that("subset, offset and categorical predictors work as in lm()", {
  data <- transform(toy_data(), text = as.character(g), flag = z > 0)
  data$g <- factor(data$g, c("unused", levels(data$g)))
  for (formula in c(y ~ g + a, y ~ text * flag, y ~ z:g + g)) {
    expect_equal(
      coef(ssb_fit(formula, data, subset = b > 0.1, offset = c)),
      coef(lm(formula, data, subset = b > 0.1, offset = c))
    )
  }
  expect_equal(nobs(ssb_fit(y ~ s(a), data, subset = -(1:5))), 75)
})

test_that("update() works inside functions and after the data have gone", {
  make <- function() {
    data <- toy_data()
    width <- 0.5
    outside <- data$c
    fit <- ssb_fit(y ~ s(a, h = width) + s(outside), data, weights = w, h = 1:2)
    rm(data, outside)
    width <- 99
    fit
  }
  fit <- make()
  refit <- function(fit, factor) update(fit, . ~ . + I(a > 0), h = factor * fit$h)
  expected <- ssb_fit(y ~ s(a) + s(c) + I(a > 0), toy_data(), weights = w, h = c(0.5, 6))
  expect_refusal(update(fit, . ~ . + g), "`g` is not kept", "changed")
  expect_equal(fitted(refit(fit, 3)), fitted(expected))
  expect_equal(update(fit, . ~ . - s(a))$h, c("s(outside)" = 2))
  expect_s3_class(lf_test(fit, null = . ~ . - s(outside) + outside), "htest")
  expect_equal(nobs(update(reference_fit(), data = toy_data(50))), 50)
})

test_that("a formula of changes sees the present value of its constants", {
  data <- toy_data()
  degree <- 2
  fit <- ssb_fit(y ~ s(a) + poly(c, degree), data, h = 0.5)
  degree <- 4
  expect_length(coef(update(fit, h = 1)), 4)
  expect_length(coef(update(fit, . ~ s(a) + poly(c, degree))), 6)
  statistic <- function(null) glr_test(fit, null = null, B = 9)$statistic
  expect_equal(statistic(. ~ poly(a, degree)), statistic(. ~ poly(a, 4)))
  named <- update(fit, h = fit$h)
  expect_equal(update(named, . ~ s(b))$h, ssb_fit(y ~ s(b), data)$h)
})

test_that("calls through `...`, or in gam()'s order, predict and update", {
  data <- toy_data()
  expected <- ssb_fit(count ~ s(a), data, poisson, offset = log(w))
  wrapper <- function(...) ssb_fit(...)
  for (fit in list(
    wrapper(count ~ s(a), data, poisson, offset = log(w)),
    ssb_fit(count ~ s(a), poisson, data, offset = log(w))
  )) {
    expect_equal(predict(fit, data), predict(expected))
    expect_equal(coef(update(fit, data = data[80:1, ])), coef(expected))
  }
})

test_that("a factor `by` may have an NA level, or a level of no weight", {
  data <- toy_data(120)
  expected <- ssb_fit(y ~ g + s(a, by = g), data, h = 0.5)
  data$k <- addNA(factor(data$g, c("p", "q")))
  expect_equal(predict(ssb_fit(y ~ k + s(a, by = k), data, h = 0.5), data), fitted(expected))
  weighted <- update(expected, weights = as.double(g != "r"))
  expect_close(fitted(weighted)[data$g != "r"], fitted(expected)[data$g != "r"], 1e-6)
})
