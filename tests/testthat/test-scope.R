size_of <- function(fit) length(serialize(fit, NULL))

test_that("a fit does not carry the other variables of the function that made it", {
  makers <- expression(
    ssb_fit(y ~ s(a, h = width) + g, data),
    ssb_fit("y ~ s(a)", data, weights = w * width),
    ssb_fit(count ~ s(a), data, poisson(link = "log")),
    ssb_fit(count ~ s(a), data, quasi(link = power(width), variance = "mu")),
    ssb_fit(y ~ s(bend(a)), data, na.action = function(frame) na.omit(frame)),
    ssb_fit(y ~ s(a), model.frame(y ~ a, data)),
    do.call(ssb_fit, list(y ~ s(bend(a)), data, gaussian(link = "identity"))),
    update(ssb_fit(y ~ s(a), data), . ~ . + bend(z), family = gaussian(link = "identity"))
  )
  for (maker in makers) {
    make <- function(count) {
      ballast <- double(count)
      data <- toy_data()
      width <- 0.5
      shift <- function(x) x + width
      bend <- function(x, times = 2) if (times == 0) x else bend(shift(x), times - 1)
      eval(maker)
    }
    fit <- make(1e6)
    expect_lt(size_of(fit), 1e6, label = deparse1(maker))
    again <- unserialize(serialize(fit, NULL))
    expect_equal(predict(again, toy_data(), "response"), fitted(fit))
    expect_equal(fitted(update(again)), fitted(fit))
  }
})

test_that("what a fit needs from that function stays with it", {
  data <- toy_data()
  make <- function() {
    days <- 7
    rate <- function(x) log(x / days)
    curve <- approxfun(c(-9, 9), c(0, 18))
    twice <- function(x) 2 * x
    hidden <- data$z
    list(
      ssb_fit(count ~ s(curve(a)) + sapply(b, twice), data, poisson, offset = rate(w * days)),
      ssb_fit(y ~ s(a) + get("hidden"), data)
    )
  }
  fits <- make()
  for (fit in c(fits, list(update(fits[[1]], degree = 2)))) {
    expect_equal(predict(fit, data, "response"), fitted(fit))
  }
  skip_if_not_installed("MASS")
  family <- MASS::negative.binomial(3)
  expect_equal(ssb_fit(count ~ s(a), data, family)$family$variance(2), 2 + 4 / 3)
})

holds_text <- function(object, text) {
  length(grepRaw(text, serialize(object, NULL), fixed = TRUE)) > 0
}

study_data <- function() {
  transform(
    toy_data(120), name = paste0("PERSON", 1:120), site = rep(1:30, each = 4),
    agreed = c(TRUE, FALSE)
  )
}

test_that("a fit holds no other columns, and no rows outside its subset", {
  data <- study_data()
  data$a[2] <- 0.123456789
  at_top <- function(formula) `environment<-`(formula, globalenv())
  results <- list(
    ssb_fit(at_top(y ~ s(a)), data, subset = agreed),
    ssb_fit(at_top(survival::Surv(w) ~ s(a)), data, subset = agreed),
    ssb_many(at_top(cbind(y, z) ~ s(a)), data, subset = agreed),
    do.call(ssb_fit, list(y ~ s(a), data, subset = quote(agreed)))
  )
  for (result in c(results, list(summary(results[[1]]), lf_test(results[[1]], "a")))) {
    expect_false(holds_text(result, "PERSON"))
    expect_false(holds_text(result, writeBin(data$a[2], raw(), endian = "big")))
  }
  expect_true(holds_text(results[[1]], writeBin(data$a[1], raw(), endian = "big")))
})

test_that("formulas within arguments do not bring their frames", {
  skip_if_not_installed("survey")
  skip_if_not_installed("nlme")
  fits <- local({
    secret <- "PERSON" # nolint: object_usage_linter.
    data <- study_data()
    arguments <- list(
      list(survey::svydesign(~site, weights = ~w, data = data)),
      list(data, random = list(site = ~1)),
      list(data, correlation = nlme::corAR1(form = ~ 1 | site))
    )
    lapply(arguments, function(rest) do.call(ssb_fit, c(y ~ s(a), rest)))
  })
  for (fit in fits) expect_false(holds_text(fit, "PERSON"))
})

test_that("later calls find other columns in the data, if the rows are still the fit's", {
  .study <- study_data()
  assign(".study", .study, globalenv())
  withr::defer(rm(".study", envir = globalenv()))
  fit <- eval(quote(ssb_fit(y ~ s(a), .study, subset = agreed)), globalenv())
  kept <- .study[.study$agreed, ]
  expected <- lf_test(ssb_fit(y ~ s(a), kept), "a", cluster = kept$site)$p.value
  expect_equal(lf_test(fit, "a", cluster = site)$p.value, expected)
  expect_equal(coef(update(fit, ~ . + z)), coef(ssb_fit(y ~ s(a) + z, kept)))
  expect_equal(nobs(update(fit, subset = !agreed)), 60)
  rm(.study)
  assign(".study", study_data()[120:1, ], globalenv())
  expect_refusal(lf_test(fit, "a", cluster = site), "no longer has the rows", "changed")
  expect_refusal(update(fit, ~ . + z), "no longer has the rows", "changed")
})

test_that("without its data, a saved fit predicts, tests and refits its own variables", {
  data <- study_data()
  fit <- ssb_fit(y ~ s(a) + scale(z) + splines::ns(c, 2), data, subset = agreed, weights = w)
  new <- data[1:5, ]
  rm(data)
  saved <- unserialize(serialize(fit, NULL))
  expect_equal(predict(saved, new), predict(fit, new))
  expect_equal(fitted(update(saved)), fitted(fit))
  expect_equal(lf_test(saved, "a")$p.value, summary(fit)$s.pv[[1]])
  expect_equal(nobs(update(saved, ~ . - s(a) + a)), 60)
})

test_that("a column that the formula takes away is not kept, nor a level outside the subset", {
  data <- study_data()[c("y", "a", "z", "name")]
  fit <- ssb_fit(y ~ s(a) + . - a - name, data)
  expect_false(holds_text(fit, "PERSON"))
  data$id <- factor(c(rep(1:20, 5), data$name[1:20]))
  expect_false(holds_text(ssb_fit(y ~ s(a) + (1 | id), data, subset = 1:100), "PERSON"))
  data$kind <- c("PERSON", "other")
  expect_false(holds_text(update(ssb_fit(y ~ s(a) + kind, data), ~ . - kind), "PERSON"))
  rm(data)
  expect_equal(fitted(update(fit)), fitted(fit))
})

test_that("no variable passes for a column of data that are gone", {
  fit <- (function(rows) ssb_fit(y ~ s(a), rows))(study_data())
  z <- w <- site <- other <- rep(1:20, 6)
  for (refit in list(fit, update(fit, h = 1))) {
    expect_refusal(update(refit, ~ . + z), "not at hand", "changed")
    expect_refusal(update(refit, weights = w), "not at hand", "changed")
    expect_refusal(lf_test(refit, "a", cluster = site), "not at hand", "changed")
  }
  expect_named(coef(update(fit, ~ . + other)), c("(Intercept)", "a", "other"))
})
