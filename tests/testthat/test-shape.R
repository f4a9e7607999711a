shaped <- function(curve, n = 400, seed = 1, sd = 0.4) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), z = rnorm(n), f = gl(2, 1, n), g = gl(40, n / 40), t = 1:n)
  cbind(data, eta = curve(data$x), y = curve(data$x) + data$z / 2 + rnorm(n, sd = sd))
}

hill <- function(x) -8 * (x - 0.4)^2

test_that("every stretch holds its rise or fall, and every turn's interval its place", {
  for (seed in 1:3) {
    shape <- ssb_shape(ssb_fit(y ~ s(x) + z, shaped(function(x) sinpi(2 * x), seed = seed)))
    expect_named(shape$table, c("term", "p.rises", "p.falls", "p.turns"))
    expect_lt(shape$table$p.turns, 1e-6)
    rises <- subset(shape$stretches, direction == "rises")
    falls <- subset(shape$stretches, direction == "falls")
    expect_true(all(rises$from < 0.25 | rises$to > 0.75, falls$to > 0.25, falls$from < 0.75))
    holds <- outer(falls$from, falls$from, `<=`) & outer(falls$to, falls$to, `>=`)
    expect_equal(sum(holds), nrow(falls))
    expect_equal(shape$turns$kind, c("peak", "trough"))
    expect_true(all(shape$turns$lower < c(0.25, 0.75), shape$turns$upper > c(0.25, 0.75)))
    expect_lt(max(shape$turns$upper - shape$turns$lower), 0.25)
  }
})

test_that("a window's slope has the sign of any monotone curve, however sharp", {
  withr::local_seed(1)
  for (curve in list(function(x) x > 0.4, function(x) log(x + 1e-3), function(x) floor(5 * x))) {
    data <- transform(shaped(curve, sd = 1e-3), w = runif(400, 1, 3))
    shape <- ssb_shape(quietly(ssb_fit(y ~ s(x) + z, data, weights = w)))
    expect_gt(shape$table$p.falls, 0.05)
    expect_lt(shape$table$p.rises, 1e-6)
  }
})

test_that("with two values, the p-value is that of the robust t test", {
  data <- transform(shaped(function(x) 0.1 * (x > 0.5)), x = as.double(x > 0.5))
  p <- ssb_shape(quietly(ssb_fit(y ~ s(x) + z, data)))$table$p.rises
  expect_equal(p, summary(ssb_fit(y ~ x + z, data))$p.table["x", 4], tolerance = 0.15)
})

test_that("a flat line rarely gets a stretch, beside a confounder that turns too", {
  p <- vapply(1:40, function(seed) {
    withr::local_seed(seed)
    data <- data.frame(x = runif(200))
    data$z <- sin(8 * data$x) + rnorm(200, sd = 0.5)
    data$y <- sin(8 * data$x) + cos(16 * data$x) + rnorm(200, sd = 0.5)
    min(ssb_shape(ssb_fit(y ~ s(z) + s(x), data), "z")$table[-1])
  }, 0)
  expect_lte(sum(p <= 0.05), 5)
  expect_gt(sum(p <= 0.5), 5)
})

test_that("it finds the peak for each family, dependence and kind of curve", {
  for (package in c("survival", "survey")) skip_if_not_installed(package)
  data <- shaped(hill, 800)
  # The seed that drew `x` would tie the counts to it.
  withr::local_seed(2)
  data <- transform(
    data, count = rpois(800, exp(1 + eta)), hit = rbinom(800, 1, plogis(1 + 2 * eta)),
    time = rexp(800, exp(eta)), m = runif(800, 1, 2), w = runif(800, 1, 3)
  )
  design <- survey::svydesign(~g, weights = ~w, data = data)
  fits <- list(
    ssb_fit(count ~ s(x) + s(z), data, "nb"), ssb_fit(hit ~ s(x), data, binomial),
    ssb_fit(survival::Surv(time) ~ s(x) + z, data), ssb_fit(y ~ s(x) + z, data, cluster = g),
    ssb_fit(y ~ s(x) + z, data, serial = t), ssb_fit(y ~ s(x) + z, design),
    ssb_fit(y ~ s(x) + z + (1 | g), data), ssb_fit(y ~ f + s(x, by = f) + z, data),
    ssb_fit(y ~ s(x, by = f) + z, data), ssb_fit(y * m ~ s(x, by = m) + z:m, data),
    ssb_fit(y ~ s(x) + te(z, t), data, select = TRUE), ssb_fit(y ~ 0 + s(x) + z, data, h = 5)
  )
  for (k in seq_along(fits)) {
    turns <- ssb_shape(fits[[k]], 1)$turns
    expect_equal(turns$kind, "peak", label = k)
    expect_true(turns$lower < 0.4 && turns$upper > 0.4, label = k)
    expect_lt(turns$upper - turns$lower, 0.5, label = k)
  }
})

test_that("a cycle's turns and stretches go round its end", {
  fit <- ssb_fit(
    y ~ s(x, bs = "cc") + z, shaped(function(x) cospi(2 * x)), knots = list(x = 0:1)
  )
  turns <- ssb_shape(fit)$turns
  peak <- turns[turns$kind == "peak", ]
  expect_setequal(turns$kind, c("peak", "trough"))
  expect_true(peak$lower > 0.8 && peak$upper < 0.2 && abs(peak$at - 0.5) > 0.45)
  withr::local_pdf(NULL)
  expect_silent(plot(ssb_shape(fit)))
})

test_that("it says what is known of public data, in the covariate's units", {
  skip_if_not_installed("MASS")
  withr::local_seed(1)
  before <- .Random.seed
  shape <- ssb_shape(ssb_fit(accel ~ s(times), MASS::mcycle))
  expect_identical(.Random.seed, before)
  expect_match(format(shape), "times falls to a trough at 2[01].*95% CI.*then rises.*< 0.001")
  expect_output(print(ssb_shape(ssb_fit(GAG ~ s(Age), MASS::GAGurine))), "falls between.*no sure")
  data <- transform(shaped(hill), dose = exp(10 * x), day = as.Date("2020-01-01") + 1000 * x)
  doses <- ssb_shape(ssb_fit(y ~ s(log(dose)) + z, data))
  expect_match(format(doses), paste("of dose .* peak at", round(exp(doses$turns$at))))
  days <- ssb_shape(ssb_fit(y ~ s(day) + z, data))
  expect_match(format(days), paste("peak at", .Date(days$turns$at)))
  shape$turns$upper <- Inf
  expect_match(format(shape), "open above")
  withr::local_pdf(NULL)
  expect_silent(plot(shape))
})

test_that("one far outlier is no rise", {
  data <- shaped(function(x) -x)
  data[1, c("x", "y")] <- c(1.3, 8)
  expect_gt(ssb_shape(quietly(ssb_fit(y ~ s(x) + z, data)))$table$p.rises, 0.05)
})

test_that("what it cannot read is refused by name", {
  expect_warning(ssb_local(ssb_fit(mpg ~ wt + s(wt), mtcars)), "leaves out wt")
  data <- shaped(hill)
  fit <- ssb_fit(y ~ s(x) + te(z, t) + (1 | g), data)
  expect_equal(ssb_shape(fit)$table$term, "s(x)")
  expect_refusal(ssb_shape(fit, 2), "cannot read te.z,t.", "unsupported")
  expect_refusal(ssb_shape(fit, "g"), "cannot read s.g.", "unsupported")
  expect_error(ssb_shape(fit, level = 95), "`level`")
  for (terms in c("f + s(x) + s(x, by = f)", "x + s(x)", "f * x + s(x)", "s(x) + I(2 * x)",
                  "s(x, by = z) + x:z")) {
    shared <- quietly(ssb_fit(reformulate(terms, "y"), data))
    expect_refusal(ssb_shape(shared), "shares its straight line", "unsupported")
    expect_refusal(ssb_contrast(shared, 1), "shares its straight line", "unsupported")
  }
  in_parts <- ssb_fit(y ~ s(x), held(cut_up(data, data$z, 2)))
  expect_refusal(ssb_shape(in_parts), "parts", "unsupported")
})

test_that("derivatives have errors: a line's are lm()'s, and a curve's bands hold the truth", {
  data <- shaped(hill)
  for (degree in 1:3) {
    local <- ssb_local(ssb_fit(y ~ s(x, h = 1e4, degree = degree) + z, data), n = 3, robust = FALSE)
    peer <- summary(lm(y ~ poly(x, degree, raw = TRUE) + z, data))$coefficients
    expect_equal(
      local$se[local$order == degree], rep(factorial(degree) * peer[1 + degree, 2], 3),
      tolerance = 1e-3
    )
  }
  local <- subset(ssb_local(ssb_fit(y ~ s(x) + z, data)), order == 1)
  truth <- -16 * (local$x - 0.4)
  expect_true(all(local$simultaneous.lower < truth & truth < local$simultaneous.upper))
  expect_lt(median(local$upper - local$lower), 6)
})
