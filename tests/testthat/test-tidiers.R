test_that("broom's verbs give lm()'s numbers for a straight fit", {
  skip_if_not_installed("broom")
  data <- toy_data()
  data$a[2] <- NA
  fit <- ssb_fit(y ~ g + s(a), data, h = 1e8)
  linear <- lm(y ~ g + a, data)
  # The table's intercept goes with centred terms.
  centred <- lm(y ~ g + I(a - mean(a, na.rm = TRUE)), data)
  expect_equal(
    broom::tidy(fit, parametric = TRUE, conf.int = TRUE, robust = FALSE),
    broom::tidy(centred, conf.int = TRUE)[1:3, ]
  )
  expect_equal(
    broom::tidy(fit, parametric = TRUE, exponentiate = TRUE)$estimate,
    unname(exp(coef(centred)[1:3]))
  )
  expect_equal(broom::tidy(fit)$p.value, unname(summary(fit)$s.table[, "p.zero"]))
  common <- c("logLik", "AIC", "BIC", "deviance", "sigma", "adj.r.squared")
  expect_equal(broom::glance(fit)[common], broom::glance(linear)[common])
  expect_close(
    na.omit(broom::augment(fit)$.se.fit), na.omit(predict(fit, se.fit = TRUE)$se.fit), 1e-12
  )
  added <- c(".fitted", ".resid", ".hat")
  expect_equal(
    broom::augment(fit)[added], broom::augment(linear, se_fit = TRUE)[added],
    ignore_attr = TRUE
  )
  expect_equal(which(is.na(broom::augment(fit, data)$.fitted)), 2)
  expect_equal(nrow(broom::augment(fit, newdata = data[1:3, ])), 3)
})

test_that("augment() puts each value in its own row, and adds intervals", {
  skip_if_not_installed("broom")
  fit <- ssb_fit(mpg ~ s(wt), mtcars, subset = order(wt), h = 1e8)
  linear <- lm(mpg ~ wt, mtcars)
  for (data in list(mtcars, model.frame(fit), mtcars[32:1, ], tibble::as_tibble(mtcars))) {
    added <- broom::augment(fit, data, interval = "confidence", conf.level = 0.8)
    expected <- predict(fit, data, interval = "confidence", level = 0.8)
    expect_close(expected[, "fit"], predict(linear, data), 1e-8)
    expect_close(unlist(added[c(".fitted", ".lower", ".upper")]), expected, 1e-8)
    expect_close(added$.resid, data$mpg - expected[, "fit"], 1e-8)
  }
  expect_refusal(broom::augment(fit, transform(mtcars, wt = rev(wt))), "rows of the fit")
  expect_warning(broom::tidy(fit, conf.int = TRUE), "parametric = TRUE")
})

test_that("emmeans gives glm()'s means, and follows a curve", {
  skip_if_not_installed("emmeans")
  data <- toy_data()
  means <- function(model, ...) {
    table <- summary(emmeans::emmeans(model, "g", type = "response", robust = FALSE, ...))
    unname(as.matrix(table[2:3]))
  }
  fit <- ssb_fit(count ~ g + s(log(c)) + offset(log(w)), data, poisson, h = 1e8)
  peer <- glm(count ~ g + log(c) + offset(log(w)), poisson, data, epsilon = 1e-14)
  expect_equal(means(fit), means(peer), tolerance = 1e-6)
  expect_equal(
    means(update(fit, . ~ g + s(a), offset = log(w))),
    means(update(peer, . ~ g + a, offset = log(w))),
    tolerance = 1e-6
  )
  expect_equal(means(ssb_fit(log(c) ~ g + s(a), data, h = 1e8)), means(lm(log(c) ~ g + a, data)))
  gapped <- transform(data, high = z > 0)[data$z < 0 | data$g != "r", ]
  expect_equal(
    quietly(means(ssb_fit(y ~ g * high + s(a), gapped, h = 1e8))),
    quietly(means(lm(y ~ g * high + a, gapped)))
  )
  curved <- ssb_fit(y ~ g + s(a), data)
  grid <- data.frame(g = levels(data$g), a = 1)
  predicted <- predict(curved, grid, se.fit = TRUE, robust = FALSE)
  expect_close(means(curved, at = list(a = 1)), unlist(predicted), 1e-6)
})

test_that("ggplot2 draws a fit, and smooths with one", {
  skip_if_not_installed("ggplot2")
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c), data)
  line <- ggplot2::layer_data(ggplot2::autoplot(fit), 3)
  expect_equal(line$y, ssb_bands(fit, n = 200)$fit)
  for (family in c("gaussian", "binomial")) {
    layer <- ggplot2::layer_data(
      ggplot2::ggplot(data, ggplot2::aes(a, hit)) +
        ggplot2::geom_smooth(
          method = ssb_fit, formula = y ~ s(x), method.args = list(family = family)
        )
    )
    direct <- ssb_fit(hit ~ s(a), data, family)
    expect_close(layer$y, predict(direct, list(a = layer$x), "response"), 1e-8)
    expect_true(all(layer$ymin < layer$y & layer$y < layer$ymax))
  }
})

test_that("the package loads none of them itself", {
  skip_on_cran()
  loaded <- callr::r(function() {
    ssbackfit::ssb_fit(mpg ~ s(wt), mtcars)
    loadedNamespaces()
  })
  expect_length(intersect(loaded, c("generics", "ggplot2", "emmeans", "mgcv")), 0)
})
