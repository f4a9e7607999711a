# The fit to data in parts, against that to the bound data.

test_that("public data, sorted and cut up, give the fit and tests of the whole", {
  skip_if_not_installed("MASS")
  boston <- MASS::Boston
  fits <- expect_same_fit(update(boston_formula, . ~ . + chas), cut_up(boston, boston$rm, 5))
  expect_same_summary(fits)
  expect_equal(AIC(fits[[1]]), AIC(fits[[2]]), tolerance = 1e-5)
  expect_equal(confint(fits[[1]]), confint(fits[[2]]), tolerance = 1e-2)
  expect_equal(ssb_bands(fits[[1]])[1:6], ssb_bands(fits[[2]])[1:6], tolerance = 1e-2)
  modelled <- lapply(fits, ssb_bands, robust = FALSE)
  expect_equal(modelled[[1]], modelled[[2]], tolerance = 1e-2)
  pima <- MASS::Pima.te
  expect_same_summary(
    expect_same_fit(type ~ s(glu) + s(bmi) + npreg, cut_up(pima, pima$type), "binomial")
  )
})

test_that("every family, with weights and offsets", {
  data <- transform(toy_data(240), rate = exp(y / 3), share = plogis(y / 2), trials = count + 1)
  pieces <- cut_up(data, data$a)
  expect_same_summary(expect_same_fit(y ~ s(a) + s(z) + g, pieces, weights = w, offset = b))
  fits <- expect_same_fit(count ~ s(a) + s(z) + offset(log(w)), pieces, poisson)
  expect_same_summary(fits)
  expect_close(logLik(fits[[1]]), logLik(fits[[2]]), 0.02)
  fits <- expect_same_fit(rate ~ s(a) + g, pieces, Gamma("log"), weights = w)
  expect_close(logLik(fits[[1]]), logLik(fits[[2]]), 0.02)
  expect_same_fit(cbind(hit, trials - hit) ~ s(a), pieces, binomial)
  expect_same_fit(count ~ s(a), pieces, quasipoisson, h = "aicc")
  responses <- c(nb = "count", tw = "count", betar = "share", scat = "y")
  for (family in names(responses)) {
    expect_same_fit(reformulate("s(a)", responses[[family]]), pieces, family)
  }
})

test_that("every kind of term, and every rule for the bandwidths", {
  data <- transform(toy_data(300), id = factor(rep(1:20, 15)), many = factor(rep(1:150, 2)))
  data$y <- data$y + sin(as.double(data$id)) / 2 + cos(as.double(data$many)) / 2
  pieces <- cut_up(data, data$a)
  expect_same_summary(expect_same_fit(y ~ te(a, z) + s(b, bs = "cc"), pieces))
  # The levels of these span the parts, and are the clusters of the tests.
  expect_same_summary(expect_same_fit(y ~ s(a) + s(z) + s(id, bs = "re"), pieces))
  expect_same_summary(expect_same_fit(y ~ s(z) + b + s(many, bs = "re"), pieces))
  expect_same_summary(expect_same_fit(y ~ s(z) + s(id, bs = "re"), cut_up(data, data$id, 4)))
  expect_same_fit(y ~ s(a, g, bs = "fs") + s(z, by = b), pieces)
  expect_same_fit(y ~ s(a, k = 4) + s(z), pieces, select = TRUE)
  expect_same_fit(y ~ 0 + g + s(a), pieces, h = "testing", degree = 2)
  expect_same_fit(y ~ s(a) + s(z), pieces, estimator = "classical")
  expect_same_fit(y ~ z * g, pieces)
  folded <- withr::with_seed(1, ssb_fit(y ~ s(a), held(pieces), h = "cv"))
  expect_lt(abs(log(folded$h / ssb_fit(y ~ s(a), data, h = "aicc")$h)), 0.7)
})

test_that("clusters and series lie within parts", {
  data <- transform(toy_data(360), id = rep(1:18, each = 20), time = c(1:9, 12:22))
  data$y <- data$y + c(stats::filter(withr::with_seed(2, rnorm(360)), 0.6, "recursive")) / 2
  pieces <- cut_up(data, data$id)
  expect_same_summary(expect_same_fit(y ~ s(a) + s(z) + b, pieces, cluster = id))
  fits <- expect_same_fit(y ~ s(a) + s(z), pieces, cluster = id, serial = time)
  expect_equal(fits[[1]]$rho, fits[[2]]$rho, tolerance = 1e-3)
  expect_same_summary(fits)
  data$long <- (data$id - 1) %/% 6
  data$time <- seq_len(360)
  expect_same_summary(
    expect_same_fit(y ~ s(a) + s(z), cut_up(data, data$id), cluster = long, serial = time)
  )
  expect_refusal(
    ssb_fit(y ~ s(a), held(cut_up(data, data$a)), cluster = id), "part . *: a cluster", "part"
  )
  expect_refusal(ssb_fit(y ~ s(a), held(pieces), serial = z), "different gaps", "limit")
})

test_that("autocorrelation is noticed without `serial`", {
  data <- data.frame(
    time = 1:450, y = c(stats::filter(withr::with_seed(1, rnorm(450)), 0.8, "recursive"))
  )
  expect_message(fit <- ssb_fit(y ~ s(time), held(cut_up(data, data$time))), "serial = FALSE")
  declared <- ssb_fit(y ~ s(time), held(cut_up(data, data$time)), serial = time)
  expect_equal(summary(fit)$s.table, summary(declared)$s.table)
  expect_equal(fit$edf, quietly(ssb_fit(y ~ s(time), data))$edf, tolerance = 0.1)
})

test_that("each kind of null gives the test of the bound data", {
  data <- toy_data(240)
  fits <- expect_same_fit(y ~ g + s(a, by = g) + s(z) + s(b), cut_up(data, data$a))
  nulls <- list(list(shared = "a"), list(null = . ~ . - s(z) + z), list(drop = "g"))
  for (null in nulls) {
    p <- vapply(
      fits, function(fit) withr::with_seed(1, do.call(lf_test, c(list(fit), null))$p.value), 0
    )
    expect_same_p(p[1], p[2], 1999)
  }
  exact <- lapply(fits, function(fit) quietly(glr_test(fit, "z", calibration = "exact"))[1:3])
  expect_equal(exact[[1]], exact[[2]], tolerance = 1e-3)
  pairs <- lapply(fits, ssb_interactions, B = 999)
  expect_same_p(pairs[[1]]$p.value, pairs[[2]]$p.value, 999)
  smaller <- update(fits[[1]], . ~ . - s(z))
  expect_identical(anova(smaller, fits[[1]])$p.value[2], drop1(fits[[1]], "z")$p.zero)
  expect_refusal(lf_test(fits[[1]], null = . ~ . - s(z) + I(z^2)), "new column", "unsupported")
  expect_refusal(lf_test(fits[[1]], "z", loss = linex(1)), "every row")
})

test_that("a level's mean is no pattern that sends its curve's search to finer cells", {
  data <- transform(toy_data(900), y = y + 3 * as.integer(g))
  passes <- function(formula) ssb_fit(formula, held(cut_up(data, data$z, 2)))$passes
  expect_lte(passes(y ~ s(a, by = g)), 3)
  expect_lte(passes(y ~ g + s(a, by = g)), passes(y ~ g + s(a)))
})

test_that("a long sample needs three passes, and its fit does not hold it", {
  reads <- new.env()
  read <- function(part) {
    reads$count <- reads$count + 1
    withr::with_seed(part[["seed"]], ssb_simulate(part[["rows"]], theta = 0))
  }
  parts_of <- function(rows) ssb_parts(lapply(1:4, function(k) c(seed = k, rows = rows)), read)
  reads$count <- 0
  fit <- ssb_fit(paper_formula, parts_of(8000), h = 0.2)
  expect_equal(c(reads$count, fit$passes), c(12, 3))
  local_device()
  expect_named(plot(fit), names(fit$h))
  predict(fit, read(c(seed = 9, rows = 5)), se.fit = TRUE)
  expect_equal(reads$count, 13)
  expect_lt(object.size(ssb_fit(paper_formula, parts_of(1e5), h = 0.2)), 1.1 * object.size(fit))
  source <- parts_of(8000)
  fits <- list(
    ssb_fit(paper_formula, source),
    ssb_fit(paper_formula, do.call(rbind, lapply(source$parts, read)))
  )
  expect_close(predict(fits[[1]], fits[[2]]$model), fitted(fits[[2]]), 1e-3, sd(fits[[2]]$y))
  reads$count <- 0
  expect_same_summary(fits, 399)
  expect_lte(reads$count / length(source$parts), 6)
})

test_that("what needs the rows says so", {
  fit <- ssb_fit(y ~ s(a), held(cut_up(toy_data(), toy_data()$a)))
  uses <- list(
    fitted, residuals, predict, weights, hatvalues, rstandard, cooks.distance, model.frame,
    model.matrix, simulate, ssb_check, ssb_concurvity, function(fit) ssb_power(fit, ~a, "a"),
    function(fit) plot(fit, residuals = TRUE), function(fit) summary(fit, cluster = g)
  )
  for (use in uses) expect_refusal(use(fit), "needs the rows", "unsupported")
  expect_refusal(fitted(fit), "predict\\(fit, read\\(parts")
})
