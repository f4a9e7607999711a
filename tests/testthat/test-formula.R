test_that("s() and sb() spell the same model, and neither is exported", {
  data <- toy_data()
  width <- 0.5
  ours <- ssb_fit(y ~ s(a, h = width) + s(c) + b + s(a, by = z, h = 1), data)
  theirs <- ssb_fit(
    y ~ sb(a, h = 0.5) + sb(c, h = -1) + sb(b, h = 0) + sb(a, z, 1), data,
    kernel = "Gaussian", family = "gaussian"
  )
  expect_equal(fitted(theirs), fitted(ours))
  expect_false(any(c("s", "sb") %in% getNamespaceExports("ssbackfit")))
})

test_that("arithmetic inside s() is arithmetic", {
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a * b) + s(c^2), data)
  plain <- ssb_fit(y ~ s(u) + s(v), transform(data, u = a * b, v = c^2))
  expect_equal(predict(fit, data), fitted(plain))
  expect_named(fit$h, c("s(a * b)", "s(c^2)"))
})

test_that("spline settings are ignored with one message", {
  data <- toy_data()
  formula <- y ~ s(a, bs = "cr") + mgcv::s(c, m = 2) + s(b, bs = "ps")
  expect_length(capture_messages(fit <- ssb_fit(formula, data)), 1)
  expect_equal(fitted(fit), fitted(ssb_fit(y ~ s(a) + s(c) + s(b), data)))
})

test_that("what would change the model is an error that names it", {
  data <- toy_data()
  expect_refusal(ssb_fit(y ~ s(g, bs = "so"), data), "bs = \"so\"")
  expect_refusal(ssb_fit(y ~ te(a, g, bs = c("cr", "fs")), data), "bs = \"fs\"")
  expect_refusal(ssb_fit(y ~ lo(a), data), "lo\\(\\)")
  expect_refusal(ssb_fit(y ~ s(a):g, data), "interaction")
  expect_refusal(ssb_fit(y ~ s(a) + sb(a), data), "twice")
  expect_refusal(ssb_fit(y ~ s(a, span = 1), data), "`span`")
  expect_refusal(ssb_fit(y ~ s(), data), "no covariate")
  expect_refusal(ssb_fit(~ s(a), data), "response")
})

test_that("the peers' arguments are honoured or explained", {
  data <- toy_data()
  for (name in c("kbin", "bw.grid", "c.bw.factor", "method")) {
    arguments <- c(list(y ~ s(a), data), setNames(list(1), name))
    expect_message(do.call(ssb_fit, arguments), name, class = "ssb_message")
  }
  expect_equal(
    withr::with_seed(1, ssb_fit(y ~ sb(a), data, KfoldCV = 3))$h[[1]],
    withr::with_seed(1, {
      ssb_fit(y ~ s(a), data, h = "cv", control = ssb_control(folds = 3))
    })$h[[1]]
  )
  expect_refusal(ssb_fit(y ~ s(a), data, degre3 = 1), "no argument `degre3`")
})

test_that("one formula serves mgcv, gam and us, in any order of library()", {
  skip_on_cran()
  skip_if_not_installed("gam")
  skip_if_not_installed("mgcv")
  expected <- fitted(ssb_fit(mpg ~ s(wt) + s(hp), mtcars))
  results <- callr::r(function() {
    packages <- c("mgcv", "gam", "ssbackfit")
    orders <- list(1:3, c(1, 3, 2), c(2, 1, 3), c(2, 3, 1), c(3, 1, 2), 3:1)
    formula <- as.formula("mpg ~ s(wt) + s(hp)", globalenv())
    lapply(orders, function(order) {
      for (name in packages[order]) library(name, character.only = TRUE)
      on.exit(for (name in paste0("package:", packages)) {
        detach(name, character.only = TRUE)
      })
      # The peer that was attached last owns both gam() and s().
      list(fitted(ssb_fit(formula, mtcars)), fitted(gam(formula, data = mtcars)))
    })
  })
  for (result in results) {
    expect_equal(result[[1]], expected)
    expect_gt(cor(result[[2]], expected), 0.98)
  }
})
