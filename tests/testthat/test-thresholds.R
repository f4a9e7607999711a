# Each threshold is moved so that the same data fall on its other side.

threshold_data <- function() {
  withr::local_seed(1)
  data <- data.frame(x = runif(2400), u = rnorm(2400), v = runif(2400), g = gl(40, 1, 2400))
  data$z <- sin(6 * data$x) + rnorm(2400) * (0.3 + data$v)
  data$y <- sin(6 * data$x) + data$u / 20 + rnorm(40, sd = 0.07)[data$g] + rnorm(2400)
  data$hit <- rbinom(2400, 1, plogis(sin(6 * data$x)))
  data
}

predictions <- function(fit, data) unlist(predict(fit, data, se.fit = TRUE), use.names = FALSE)

# Uses of the data that pass a threshold, and how far their numbers may move.
threshold_uses <- list(
  curves = list(0.002, function(data) predictions(ssb_fit(y ~ s(x) + s(u), data), data)),
  many = list(1e-9, function(data) {
    others <- sprintf("s(I((%d * v + x) %%%% 1))", 2:8)
    fitted(ssb_fit(reformulate(c("s(x)", others), "y"), data, h = 0.2))
  }),
  binary = list(1e-3, function(data) fitted(ssb_fit(hit ~ s(x), data, binomial, h = 0.1))),
  errors = list(1e-6, function(data) predictions(ssb_fit(y ~ s(x), data, h = 0.2), data)),
  levels = list(0.005, function(data) predictions(ssb_fit(y ~ s(x) + (1 | g), data), data)),
  variance = list(0.05, function(data) lf_test(ssb_fit(y ~ s(x) + (1 | g), data), "g")$p.value),
  table = list(0.05, function(data) {
    summary(ssb_fit(y ~ s(x) + s(v), data), B = 1999)$s.table[, 3:4]
  }),
  confounded = list(0.05, function(data) {
    data$u <- sin(40 * data$x) / 4 + data$u * data$v
    unlist(lapply(c("u", "z"), function(name) {
      lf_test(ssb_fit(y ~ s(x) + s(u) + s(z), data), name, calibration = "saddlepoint")$p.value
    }))
  }),
  slope = list(0.005, function(data) confint(ssb_fit(y ~ s(x) + z, data), "z")),
  parts = list(0.005, function(data) {
    fit <- ssb_fit(y ~ s(x) + u, held(cut_up(data, data$x, 2)))
    c(predictions(fit, data), confint(fit, "u"))
  }),
  spanning = list(0.002, function(data) {
    moved <- c(getOption("ssbackfit.thresholds"), list(COLUMN_LEVELS = 9))
    withr::local_options(ssbackfit.thresholds = moved)
    confint(ssb_fit(y ~ s(x) + u + (1 | g), held(cut_up(data, data$x, 2))), "u")
  }),
  risk_sets = list(0.005, function(data) {
    fit <- ssb_fit(exp(y) ~ x + z, data, "cox", weights = hit)
    c(coef(fit), log(diag(vcov(fit))))
  }),
  copies = list(0.02, function(data) fitted(ssb_fit(y ~ s(x), data[rep(1:800, 3), ]))),
  batches = list(1e-12, function(data) {
    skip_if_not_installed("future.apply")
    skip_on_os("windows")
    before <- future::plan(future::multicore, workers = 2)
    withr::defer(future::plan(before))
    coef(ssb_fit(y ~ s(x), held(cut_up(data, data$v, 24)), h = 0.2))
  })
)

# For each threshold: a value on the other side of the data, and a use that passes it.
moves <- list(
  NARROW_CELLS = list(100, "curves"), MEDIUM_CELLS = list(100, "curves"),
  COMPARED_ROWS = list(1000, "copies"),
  FEW_UNITS = list(1000, "table"), DRAWN_UNITS = list(5000, "table"),
  PAIRED_UNITS = list(2400, "slope"), PAIR_SUMS = list(0, "parts"),
  LEVEL_SUMS = list(0, "spanning"), RAW_FUNCTIONS = list(0, "errors"),
  TALLY_BINS = list(1000, "parts"), MEASURED_ROWS = list(800, "confounded"),
  COLUMN_LEVELS = list(9, "levels"), COVARIANCE_LEVELS = list(9, "levels"),
  SCANNED_LEVELS = list(9, "variance"),
  STRICT_SCORING = list(100, "binary"), EXACT_RISK_SETS = list(0, "risk_sets"),
  SINGLE_PARTS = list(4, "batches")
)

# These only arrange the work, or find the same count or choice, so nothing moves at all.
exact <- c("SINGLE_PARTS", "COMPARED_ROWS", "MEASURED_ROWS")

test_that("both sides of every threshold give the same answer", {
  expect_setequal(names(moves), names(default_thresholds()))
  data <- threshold_data()
  run <- function(use, moved = NULL) {
    withr::local_options(ssbackfit.thresholds = moved)
    withr::with_seed(1, unname(c(suppressWarnings(threshold_uses[[use]][[2]](data)))))
  }
  usual <- lapply(setNames(nm = names(threshold_uses)), run)
  for (name in names(moves)) {
    use <- moves[[name]][[2]]
    gap <- max(abs(run(use, setNames(moves[[name]][1], name)) - usual[[use]]))
    expect_lt(gap, threshold_uses[[use]][[1]], label = name)
    expect_identical(gap == 0, name %in% exact, label = name)
  }
})
