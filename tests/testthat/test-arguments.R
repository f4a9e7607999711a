skip_if_not_installed("mgcv")

box_data <- function(n = 400, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(a = runif(n), b = runif(n), day = runif(n), g = gl(5, 1, n))
  data$y <- data$a + data$day * as.integer(data$g) / 3 + rnorm(n, sd = 0.2)
  data
}

# The gap between the predictions at the two ends of `day`.
end_gap <- function(fit, data) {
  abs(diff(predict(fit, data.frame(a = 0.5, b = 0.5, g = "5", day = range(data$day)))))
}

test_that("every argument of mgcv's is in the table", {
  places <- list(
    term = c("s", "te", "ti", "t2"), fit = c("gam", "bam", "gamm"),
    family = c("nb", "negbin", "tw", "Tweedie", "betar", "scat")
  )
  for (place in names(places)) {
    names <- unlist(lapply(places[[place]], function(name) {
      names(formals(getExportedValue("mgcv", name)))
    }))
    listed <- unlist(lapply(peer_arguments[[place]], `[[`, "names"))
    expect_equal(setdiff(names, c("...", listed)), character())
    expect_equal(anyDuplicated(listed), 0)
  }
})

test_that("a harmless argument changes nothing, and a refused one is named", {
  data <- box_data(60)
  plain <- fitted(ssb_fit(y ~ s(a), data))
  fits <- list(
    fit = function(value) do.call(ssb_fit, c(list(y ~ s(a), data), value)),
    term = function(value) ssb_fit(eval(bquote(y ~ s(a, ..(value)), splice = TRUE)), data)
  )
  for (place in names(fits)) {
    given <- function(name, value) fits[[place]](setNames(list(value), name))
    treated <- function(how) Filter(function(row) row$treatment == how, peer_arguments[[place]])
    for (name in unlist(lapply(treated("harmless"), `[[`, "names"))) {
      expect_equal(fitted(quietly(given(name, 2))), plain)
    }
    lapply(treated("refused"), function(row) {
      for (name in row$names) {
        expect_refusal(given(name, 2), name, "unsupported")
        expect_equal(fitted(given(name, row$idle[1][[1]])), plain)
      }
    })
  }
  expect_refusal(ssb_fit(y ~ s(g, bs = "re", xt = list(S = diag(5), rank = 5)), data), "`xt`")
})

test_that("a fixed term has the degrees of freedom of mgcv's", {
  data <- box_data(600)
  terms <- c(
    "s(a, bs = 'cc', k = 6", "s(a, bs = 'cp', k = 6", "s(a, bs = 'cc', by = b, k = 5",
    "te(a, b, bs = c('cc', 'cr'), k = 4", "ti(a, b, bs = c('cc', 'cr'), k = 4", "s(a, b, k = 12",
    "te(a, b, day, d = c(2, 1), k = c(6, 3)", "ti(a, b, day, d = c(2, 1), k = c(6, 3)",
    "s(a, b, bs = 'ad', k = 6"
  )
  for (term in terms) {
    formula <- reformulate(paste0(term, ", fx = TRUE)"), "y")
    expect_close(
      sum(quietly(ssb_fit(formula, data))$edf), length(coef(mgcv::gam(formula, data = data))), 0.02
    )
  }
})

test_that("a cycle closes, however it is asked for", {
  data <- box_data()
  terms <- c(
    "te(a, b, day, d = c(2, 1), bs = c('tp', 'cc'))", "te(day, a, b, d = 1:2, bs = c('cp', 'tp'))",
    "s(day, g, bs = 'fs', xt = list(bs = 'cc'))", "s(g, day, bs = 'fs', xt = 'cp')",
    "s(day, bs = 'ad', xt = list(bs = 'cc'))"
  )
  for (term in terms) {
    fit <- quietly(ssb_fit(reformulate(term, "y"), data))
    expect_lt(end_gap(fit, data), 1e-8)
    expect_lt(quietly(summary(fit, B = 99))$s.table[, "p.zero"], 0.05)
  }
  expect_gt(end_gap(ssb_fit(y ~ te(a, b, day, d = c(2, 1)), data), data), 0.5)
  expect_refusal(ssb_fit(y ~ te(a, b, day, d = c(2, 2)), data), "`d`")
})

test_that("cycles for each level are as close to the truth as mgcv's, in parts too", {
  data <- box_data()
  truth <- with(data, sinpi(2 * day + as.integer(g) / 3) + as.integer(g) / 2)
  data$y <- truth + withr::with_seed(2, rnorm(400, sd = 0.3))
  formula <- y ~ s(day, g, bs = "fs", xt = list(bs = "cc"))
  fit <- expect_same_fit(formula, cut_up(data, data$a), knots = list(day = 0:1))[[2]]
  peer <- mgcv::gam(formula, data = data, method = "REML")
  expect_lt(sd(predict(fit, data) - truth), 1.15 * sd(fitted(peer) - truth))
  expect_equal(rownames(summary(fit, B = 9)$v.table), "s(day,g) intercept")
  expect_refusal(lf_test(fit, linear = "day"), "cyclic")
})

test_that("a shrinking basis shrinks its own term alone", {
  edf <- vapply(1:8, function(seed) {
    data <- transform(box_data(200, seed), y = y - a, c = rev(a))
    ssb_fit(y ~ s(a, bs = "ts") + s(b, bs = "cs") + s(c), data)$edf[-1]
  }, numeric(3))
  expect_lt(max(apply(edf[1:2, ], 1, min)), 0.1)
  expect_gt(min(edf[3, ]), 0.99)
  data <- box_data(200)
  expect_message(ssb_fit(y ~ s(a, bs = "ts"), data, h = "aicc"), "only with h = ")
  expect_equal(
    fitted(ssb_fit(y ~ s(a, bs = "ts"), data)), fitted(ssb_fit(y ~ s(a), data, select = TRUE))
  )
})

test_that("a cap that is not reached changes nothing", {
  withr::local_seed(1)
  for (period in c(20, 30)) {
    data <- data.frame(x = runif(360, 0, 360))
    data$y <- sinpi(2 * data$x / period) + rnorm(360, sd = 0.3)
    free <- ssb_fit(y ~ s(x), data)
    expect_lt(sigma(free), 0.4)
    expect_equal(fitted(ssb_fit(y ~ s(x, k = 150), data)), fitted(free))
  }
})

test_that("knots that cannot be meant are refused", {
  data <- transform(box_data(240), month = rep(1:12, 20), hour = 1:240)
  fit <- function(knots, rows = data) ssb_fit(y ~ s(month, bs = "cc") + s(a), rows, knots = knots)
  for (rows in list(data, held(cut_up(data, data$month)))) {
    expect_refusal(fit(list(month = c(1, 10)), rows), "span one whole cycle")
    expect_refusal(fit(list(Month = c(0, 12)), rows), "`Month`")
  }
  expect_message(fit(list(month = c(0, 12), a = 1:5 / 6)), "Ignoring `knots`")
  expect_message(ssb_fit(y ~ s(hour, bs = "cc"), data, knots = list(hour = c(0, 24))), "wrapped")
  moved <- quietly(update(fit(list(month = c(0, 12))), . ~ s(day, bs = "cc"), data = data))
  expect_named(moved$h, "s(day)")
})

test_that("a curve without its line needs the line", {
  data <- box_data(100)
  expect_refusal(ssb_fit(y ~ s(a, m = c(2, 0)), data), "straight line", "unsupported")
  whole <- quietly(ssb_fit(y ~ a + s(a, m = c(2, 0)), data))
  expect_close(fitted(whole), fitted(ssb_fit(y ~ s(a), data)), 1e-4)
  expect_refusal(ssb_fit(y ~ b + s(a, m = c(2, 0)), held(list(data))), "straight line")
  expect_refusal(ssb_fit(y ~ b + s(a, b, m = c(2, 0)), data), "straight line")
  data$copy <- data$a
  expect_s3_class(quietly(ssb_fit(y ~ s(a) + b + s(copy, b, m = c(2, 0)), data)), "ssb")
})

test_that("with weights, and with betar()'s edge, the likelihood is mgcv's", {
  withr::local_package("mgcv")
  withr::local_seed(1)
  data <- data.frame(x = runif(300), w = runif(300, 0.5, 3))
  data$amount <- mgcv::rTweedie(exp(data$x), 1.5, 1)
  data$share <- pmin(pmax(data$x + rnorm(300, sd = 0.3), 0), 1)
  models <- list(amount = mgcv::tw(), share = mgcv::betar(eps = 0.01), x = mgcv::betar(eps = 0.1))
  for (name in names(models)) {
    formula <- reformulate(if (name == "x") "w" else "x", name)
    fit <- expect_silent(ssb_fit(formula, data, models[[name]], weights = w))
    peer <- quietly(mgcv::gam(formula, models[[name]], data, weights = w, method = "REML"))
    expect_close(AIC(fit), AIC(peer), 0.5)
    expect_relative(fit$theta[1], peer$family$getTheta(TRUE), 0.01)
  }
})
