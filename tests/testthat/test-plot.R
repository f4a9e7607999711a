test_that("plot() returns what it draws, and restores par()", {
  local_device()
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c) + s(b, by = z), data)
  settings <- c("mfrow", "mar", "cex", "ask")
  par(cex = 0.7)
  before <- par(settings)
  panels <- plot(fit, parts = TRUE, simultaneous = TRUE)
  expect_equal(par(settings), before)
  terms <- function(a) predict(fit, list(a = a, c = a, b = a, z = a), "terms")[, 1]
  expect_close(panels[[1]]$fit, terms(panels[[1]]$x), 1e-10)
  points <- attr(panels[[1]], "points")
  expect_close(points$residual, terms(data$a) + residuals(fit), 1e-10)
  expect_close(diff(panels[[1]]$polynomial, differences = 2), numeric(198), 1e-8)
  expect_named(plot(fit, select = 2, shade = FALSE, rug = FALSE), "s(c)")
  expect_refusal(plot(fit, select = 4), "1 to 3")
})

test_that("`pages` sets the number of pages", {
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c) + s(z), toy_data())
  for (pages in c(0, 1, 2)) {
    folder <- withr::local_tempdir()
    withr::with_pdf(file.path(folder, "%d.pdf"), plot(fit, pages = pages), onefile = FALSE)
    expect_length(dir(folder), if (pages == 0) 4 else pages)
  }
})

test_that("a test plots a density, and a scan its steps", {
  local_device()
  fit <- ssb_fit(y ~ s(a) + s(c), toy_data())
  for (calibration in c("wild", "exact", "asymptotic", "normal")) {
    for (form in c("standard", "F")) {
      drawn <- plot(glr_test(fit, "c", calibration = calibration, form = form))
      area <- sum(diff(drawn$null$statistic) * drawn$null$density[-1])
      expect_close(area, 1, 0.05)
      expect_equal(is.null(drawn$scan), calibration != "wild")
    }
  }
  expect_equal(par("mfrow"), c(1, 1))
  scan <- glr_test(fit, "a", calibration = "saddlepoint")
  expect_identical(plot(scan), list(null = NULL, scan = scan$scan))
  expect_refusal(plot(glr_test(fit, "a", h = 1, calibration = "saddlepoint")), "no null distrib")
})

test_that("the diagnostics are lm()'s for a straight fit", {
  local_device()
  data <- toy_data()
  fit <- ssb_fit(y ~ s(a) + s(c), data, weights = w, h = 1e8)
  linear <- lm(y ~ a + c, data, weights = w)
  expect_close(ssb_check(fit)$standardised, rstandard(linear), 1e-8)
  shared <- summary(lm(a ~ c, data, weights = w))$r.squared
  expect_close(ssb_concurvity(fit), c(shared, shared), 1e-8)
})
