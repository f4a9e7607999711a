test_that("extreme locations and scales give the same fit", {
  data <- toy_data(150)
  # Rounded so that the shifted values are exact.
  data <- transform(data, a = round(a * 64) / 64, y = round(y * 64) / 64)
  fit <- ssb_fit(y ~ s(a) + s(c) + z, data)
  test <- function(fit) glr_test(fit, "a", calibration = "exact")$statistic
  for (changed in list(
    transform(data, a = a / 1024 + 1e9, z = z + 1e6),
    transform(data, a = a * 1e-9, c = c * 1e60, z = z * 1e-9)
  )) {
    other <- update(fit, data = changed)
    expect_close(fitted(other), fitted(fit), 1e-6)
    expect_close(predict(other, changed), fitted(fit), 1e-6)
    expect_relative(test(other), test(fit), 1e-6)
  }
  far <- update(fit, data = transform(data, y = y + 1e12))
  expect_close(fitted(far) - 1e12, fitted(fit), 1e-3)
  expect_relative(test(far), test(fit), 1e-5)
})

test_that("a response of any allowed size has the same p-values", {
  data <- toy_data(150)
  tables <- function(size) {
    data$y <- size * data$y
    many <- ssb_many(cbind(y) ~ s(a), data)$table
    log(c(summary(ssb_fit(y ~ s(a), data))$s.table[, 3:4], many$p.zero, many$p.linear))
  }
  for (size in c(1e-90, 1e90)) expect_relative(tables(size), tables(1), 0.05)
  expect_refusal(ssb_fit(1e-160 * y ~ s(a), data), "varies by only", "limit")
  expect_equal(ssb_many(cbind(1e-160 * y) ~ s(a), data)$table$note, "constant")
})

test_that("awkward covariates still recover the curve, and its tests work", {
  withr::local_seed(1)
  n <- 400
  bulk <- runif(n, -2, 2)
  designs <- list(
    outlier = c(1e6 * sd(bulk), bulk[-1]), heavy = rt(n, 1),
    clusters = bulk + 1e4 * (seq_len(n) %% 3), zeros = bulk * (runif(n) > 0.9)
  )
  for (x in designs) {
    mean <- sin(2 * x)
    data <- data.frame(x = x, z = runif(n), y = mean + rnorm(n, sd = 0.2))
    fit <- ssb_fit(y ~ s(x) + s(z), data)
    expect_lt(sqrt(mean((fitted(fit) - mean)^2)), 0.12)
    expect_close(predict(fit, data), fitted(fit), 1e-7)
    expect_lt(lf_test(fit, linear = "x", B = 199)$p.value, 0.02)
    expect_true(all(is.finite(unlist(ssb_bands(fit)[-1]))))
  }
})

test_that("a row that is far out in two covariates is shared between them", {
  data <- toy_data()
  data[1, c("a", "c")] <- 300
  fit <- ssb_fit(y ~ s(a) + s(c), data, h = 0.6)
  hat <- dense_hat(cbind(data$a, data$c), c(0.6, 0.6))
  expect_close(fitted(fit), hat %*% data$y, 1e-5)
  expect_close(sum(fit$edf), trace_of(hat), 1e-3)
})

test_that("a covariate with few values gets what it can support, and says so", {
  data <- toy_data()
  for (count in 2:5) {
    data$few <- rep_len(seq_len(count), 80)
    expect_message(
      fit <- ssb_fit(y ~ s(few, degree = 3, h = 0.05) + z, data),
      paste("only", count, "distinct")
    )
    expect_close(fitted(fit), fitted(lm(y ~ factor(few) + z, data)), 1e-6)
    table <- summary(quietly(ssb_fit(y ~ s(few) + s(a), data)), B = 99)$s.table
    expect_equal(is.na(table["s(few)", "p.linear"]), count == 2)
  }
})

test_that("aliased and nearly repeated terms change no fitted value", {
  data <- transform(toy_data(), twice = 2 * z)
  plain <- ssb_fit(y ~ s(a) + z, data, h = 0.5)
  aliased <- ssb_fit(y ~ a + s(a) + z + twice, data, h = 0.5)
  expect_equal(fitted(aliased), fitted(plain))
  expect_equal(coef(aliased)[-1], c(coef(plain)[-1], twice = NA))
  expect_equal(sum(aliased$edf), sum(plain$edf))
  statistic <- function(...) glr_test(..., B = 9)$statistic
  expect_equal(statistic(aliased, "a"), statistic(plain, "a"))
  expect_equal(statistic(aliased, "s(a)"), statistic(plain, linear = "a"))
  expect_refusal(statistic(aliased, "twice"), "nothing to test")
  plain <- update(plain, h = "aicc")
  for (noise in c(0, 1e-9, 1e-5, 1e-2)) {
    data$near <- data$a + noise * data$c
    fit <- ssb_fit(y ~ s(a) + s(near) + z, data)
    expect_lt(sqrt(mean((fitted(fit) - fitted(plain))^2)), 0.2)
    expect_gt(min(ssb_concurvity(fit)), 0.8)
  }
})

test_that("numbers read as text are shown, with the cure", {
  data <- toy_data()
  texts <- list(
    "\"-0,6.*dec = \",\"" = sub(".", ",", round(data$a, 2), fixed = TRUE),
    "\"1 200\".*Remove the spaces" = c("1 200", 1:79),
    "\"n/a\".*na.strings" = c(1:79, "n/a"),
    "\"7-\".*sign as a leading" = c(1:79, "7-")
  )
  for (pattern in names(texts)) {
    for (form in c(identity, factor)) {
      data$x <- form(texts[[pattern]])
      expect_refusal(ssb_fit(y ~ s(x), data), paste0("s\\(x\\).*", pattern))
      expect_refusal(ssb_fit(y ~ s(log(x)), data), pattern)
      expect_refusal(ssb_fit(x ~ s(a), data), paste0("response.*", pattern))
    }
    data$x <- texts[[pattern]]
    expect_refusal(ssb_fit(y ~ x + s(a), data), pattern)
  }
})

test_that("other bad data are refused by name", {
  data <- transform(toy_data(), one = 1, level = "only")
  expect_refusal(ssb_fit(y ~ s(log(b)), data), "s\\(log\\(b\\)\\).*-Inf")
  expect_refusal(ssb_fit(y ~ log(b), data), "log\\(b\\).*-Inf")
  expect_refusal(ssb_fit(log(count) ~ s(a), data), "log\\(count\\).*-Inf")
  expect_refusal(ssb_fit(y ~ s(a) + offset(log(b)), data), "offset.*-Inf")
  expect_refusal(ssb_fit(y ~ s(one), data), "s\\(one\\).*constant")
  expect_refusal(ssb_fit(one ~ s(a), data), "`one` is constant")
  expect_refusal(ssb_fit(y ~ level, data), "level.*only one level")
  expect_refusal(ssb_fit(y ~ s(g), data), "`g` is a factor")
  expect_refusal(ssb_fit(y ~ s(nope), data), "no variable `nope`")
  expect_refusal(ssb_fit(y ~ s(poly(a, 2)), data), "2 columns")
  expect_refusal(ssb_fit(y ~ s(a) + s(c), data[1:3, ]), "Too few rows")
  expect_refusal(ssb_fit(y ~ factor(a), data), "80 parameters.*factor\\(a\\)")
  expect_refusal(ssb_fit(y ~ s(a), data[0, ]), "no rows")
  expect_refusal(ssb_fit(y ~ s(a), data, weights = a), "negative")
  expect_refusal(ssb_fit(y ~ s(a), data, weights = 1:3), "3 values for 80")
  expect_refusal(ssb_fit(y ~ s(a), data, degree = 4), "0, 1, 2 or 3")
  expect_refusal(ssb_fit(y ~ s(a), data, family = binomial), "`y`.*0 <= y <= 1")
})

test_that("sizes past the limits are refused before any allocation", {
  withr::local_seed(1)
  data <- data.frame(x = runif(5000), y = rnorm(5000), id = factor(1:2500))
  expect_refusal(ssb_fit(y ~ s(x), data, h = 1e-6), "s\\(x\\).*too small", "limit")
  expect_refusal(ssb_fit(y ~ s(x), data, h = 1e-20), "s\\(x\\)", "limit")
  expect_refusal(ssb_fit(y ~ id, data), "2499 parametric columns", "limit")
  expect_refusal(ssb_fit(y ~ s(x, by = id), data), "2500 levels", "limit")
  many <- reformulate(sprintf("s(I(x + %d))", 1:201), "y")
  expect_refusal(ssb_fit(many, data), "201 smooth terms", "limit")
  expect_refusal(ssb_fit(y ~ s(I(x * 1e200)), data), "Rescale", "limit")
  expect_refusal(glr_test(ssb_fit(y ~ s(x), data), "x", B = 1e9), "`B`", "limit")
})

test_that("a column that only lm() can tell from the others is not dropped silently", {
  data <- transform(toy_data(), t = 1.7e9 + 3600 * b)
  expect_warning(ssb_fit(y ~ 0 + g + t + s(a), data), "`t`: dropped")
  expect_equal(coef(ssb_fit(y ~ g + t, data)), coef(lm(y ~ g + t, data)), tolerance = 1e-6)
})

test_that("a misread file gets a message that names the culprit", {
  rows <- with(toy_data(), paste(round(y, 3), round(a, 3), round(z, 3), sep = ","))
  read <- function(...) read.csv(text = c(...))
  # A blank unit makes the row incomplete, so that it is dropped.
  for (units in c("1,kg,1", "1,kg,")) {
    data <- read("y,a,z", units, rows)
    expect_refusal(ssb_fit(y ~ s(a) + z, data), "\"kg\".*units")
    expect_refusal(ssb_fit(y ~ a + z, data), "\"kg\".*units")
    expect_refusal(ssb_fit(a ~ s(z), data), "\"kg\".*units")
  }
  for (sep in c(";", "\t")) {
    lines <- gsub(",", sep, c("y,a,z (m#s)", rows))
    expect_refusal(ssb_fit(y ~ s(a), read(lines)), "`sep`")
    expect_refusal(ssb_fit(y ~ s(a), read(sub("#", ",", lines))), "`sep`")
    expect_refusal(ssb_fit(y ~ s(a), read(lines), weights = z), "`sep`")
    expect_refusal(predict(ssb_fit(y ~ s(a), toy_data()), read(lines)), "`sep`")
  }
  expect_refusal(ssb_fit(y ~ s(a), read("Report,,", "y,a,z", rows)), "`skip`")
  expect_refusal(ssb_fit(y ~ s(a), read("Y,A,Z", rows)), "mean `Y`")
})

test_that("levels that differ only in case, spacing or Unicode form get a warning", {
  data <- toy_data()
  fit_with <- function(levels) ssb_fit(y ~ k, transform(data, k = rep_len(levels, 80)))
  expect_silent(fit <- fit_with(c("resume", "r\u00e9sum\u00e9", "Oslo")))
  expect_refusal(predict(fit, list(k = "oslo ")), "\"Oslo\" only in case")
  for (levels in list(c("Oslo", "oslo"), factor(c("a b", "a b ")), c("a b", "a\u00a0b"))) {
    expect_warning(fit_with(levels), "`k` has the levels", class = "ssb_warning_levels")
  }
  skip_if_not_installed("utf8")
  skip_if_not(l10n_info()$`UTF-8`)
  expect_warning(fit_with(c("Z\u00fcrich", "Zu\u0308rich")), "U\\+0308")
})
