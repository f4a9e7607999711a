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
