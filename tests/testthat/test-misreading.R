# Input that a model frame would take in another sense than the user's.

test_that("cluster() in a formula is `cluster`, and strata() needs a Cox model", {
  data <- transform(toy_data(120), id = rep(1:20, 6))
  for (family in list(gaussian, poisson)) {
    expected <- quietly(summary(ssb_fit(count ~ s(a) + z, data, family, cluster = id)))$p.table
    for (formula in c(count ~ s(a) + z + cluster(id), count ~ survival::cluster(id) + s(a) + z)) {
      expect_equal(quietly(summary(ssb_fit(formula, data, family)))$p.table, expected)
    }
  }
  expect_refusal(ssb_fit(hit ~ s(a) + strata(id), data, binomial), "strata.*Surv")
})

test_that("a factor within strata is coded as coxph() codes it", {
  withr::local_package("survival")
  data <- transform(toy_data(300), arm = gl(2, 1, 300))
  formula <- Surv(w, hit) ~ z + arm * strata(g)
  fit <- ssb_fit(formula, data)
  peer <- coxph(formula, data)
  expect_equal(coef(fit), coef(peer), tolerance = 1e-6)
  skip_if_not_installed("emmeans")
  gaps <- function(model) quietly(summary(pairs(emmeans::emmeans(model, ~ arm | g)))$estimate)
  expect_equal(gaps(fit), gaps(peer), tolerance = 1e-6)
})

test_that("strata whose labels differ by a space are two, and curves keep their covariates", {
  withr::local_package("survival")
  data <- transform(toy_data(200), place = c("New ark", "Newark"))
  formula <- Surv(w, hit) ~ z + strata(place)
  expect_warning(fit <- ssb_fit(formula, data), "spacing")
  found <- lapply(list(fit, coxph(formula, data)), predict, data[1:4, ], "survival")
  expect_equal(unname(found[[1]]), unname(found[[2]]), tolerance = 1e-6)
  skip_if_not_installed("survival", "3.7-0")
  curves <- survfit(ssb_fit(Surv(w, hit) ~ s(a) + z, data), data.frame(a = 0:1, z = 0))
  expect_equal(summary(curves, times = 1, data.frame = TRUE)$a, 0:1)
})

test_that("ssb_many() refuses Surv(), leaves its responses out of a dot, and names them", {
  data <- toy_data()[c("a", "z", "y", "w", "hit")]
  expect_refusal(ssb_many(survival::Surv(w, hit) ~ s(a), data), "Surv")
  many <- ssb_many(cbind(y, log(w)) ~ s(a) + . - a, data)
  expect_equal(many$table, ssb_many(cbind(y, log(w)) ~ s(a) + z + hit, data)$table)
  expect_equal(fitted(many[[2]]), fitted(ssb_fit(log(w) ~ s(a) + z + hit, data)), tolerance = 1e-3)
})

test_that("the weights of new rows come from those rows alone", {
  data <- transform(toy_data(), share = hit, size = 1)
  assign(".sizes", data$size, globalenv())
  withr::defer(rm(".sizes", envir = globalenv()))
  fit <- ssb_fit(share ~ s(a), data, binomial, weights = .sizes)
  expect_refusal(simulate(fit, newdata = data[80:1, ]), "cannot be computed from `newdata`")
  drawn <- simulate(fit, seed = 1, newdata = transform(data, .sizes = 1e6))[[1]]
  expect_close(drawn, fitted(fit), 0.005)
  for (rows in list(1:80, 1:60)) {
    fit <- ssb_fit(y ~ s(a), data, weights = w / mean(w), subset = rows)
    draw <- function(...) simulate(fit, seed = 1, newdata = data[1:2, ], ...)
    expect_equal(draw(), draw(weights = data$w[1:2] / mean(data$w)))
  }
})

test_that("draws of successes and failures keep a place for incomplete rows", {
  data <- transform(toy_data(), a = replace(a, 3, NA))
  fit <- ssb_fit(cbind(count, 20 - count) ~ s(a), data, binomial, na.action = na.exclude)
  for (drawn in list(simulate(fit), simulate(fit, newdata = data))) {
    expect_equal(unname(is.na(drawn[[1]][, 1])), is.na(data$a))
  }
})

test_that("identifiers that differ in their sixteenth digit are two levels", {
  data <- transform(toy_data(), id = rep(1:20, 4))
  expected <- fitted(ssb_fit(y ~ z + (1 | id), data))
  data$id <- data$id + 1e15
  for (formula in c(y ~ z + (1 | id), y ~ z + s(factor(id), bs = "re"))) {
    fit <- ssb_fit(formula, data)
    expect_equal(expect_silent(predict(fit, data[1:9, ])), expected[1:9])
  }
  formula <- survival::Surv(w) ~ z + strata(id)
  expect_equal(
    coef(ssb_fit(formula, data)), coef(ssb_fit(formula, transform(data, id = id - 1e15)))
  )
})

test_that("the last month, hour or weekday of a cycle is not its first", {
  withr::local_seed(1)
  for (values in list(month = 1:12, hour = 0:23, day = 1:7)) {
    data <- data.frame(x = rep(values, 20))
    data$y <- sinpi(2 * data$x / length(values)) + rnorm(nrow(data), sd = 0.1)
    expect_message(fit <- ssb_fit(y ~ s(x, bs = "cc"), data), "knots")
    ends <- list(x = range(values) + c(-0.5, 0.5))
    expect_equal(fitted(fit), fitted(ssb_fit(y ~ s(x, bs = "cc"), data, knots = ends)))
  }
})

test_that("a beta response of exactly 0 or 1 does not sway the fit", {
  withr::local_seed(1)
  data <- data.frame(x = runif(300))
  data$y <- rbeta(300, 20 * plogis(data$x), 20 * plogis(-data$x))
  clean <- ssb_fit(y ~ s(x), data, "betar")
  expected <- predict(clean, data, se.fit = TRUE)
  data$y[1:2] <- 0:1
  for (source in list(data, held(cut_up(data, data$x, 1)))) {
    expect_warning(fit <- ssb_fit(y ~ s(x), source, "betar"), class = "ssb_warning_boundary")
    expect_lt(max(abs(predict(fit, data) - expected$fit) / expected$se.fit), 1)
    expect_relative(fit$theta, clean$theta, 0.25)
  }
  expect_refusal(ssb_fit(round(y) ~ s(x), data, "betar"), "always 0 or 1")
})

test_that("newer spellings of lme4 and glm() mean what they do there", {
  data <- transform(toy_data(120), id = gl(20, 6))
  expect_equal(
    fitted(ssb_fit(y ~ z + diag(z | id), data)), fitted(ssb_fit(y ~ z + (z || id), data))
  )
  family <- replace(gaussian(), "dispersion", 4)
  expect_equal(
    vcov(ssb_fit(y ~ z, data, family), robust = FALSE), 4 * summary(lm(y ~ z, data))$cov.unscaled
  )
  local_device()
  fit <- ssb_fit(y ~ s(a), data, h = 1e8)
  expect_close(plot(fit, deriv = TRUE)[[1]]$fit, rep(coef(fit)[["a"]], 200), 1e-6)
  expect_warning(plot(fit, seWithMean = TRUE), "seWithMean")
})

test_that("what is beyond a limit is refused by its own name, before any scoring", {
  data <- data.frame(x = 1:8000 / 8000, count = rep(0:3, 2000), id = rep_len(1:5100, 8000))
  said <- lapply(list(gaussian, poisson), function(family) {
    # One step of scoring would end in a warning, and not in the refusal.
    control <- ssb_control(maxit = 1)
    expect_refusal(
      ssb_fit(count ~ s(x), data, family, h = 1 / 8000, control = control), "", "limit"
    )
  })
  expect_equal(conditionMessage(said[[2]]), conditionMessage(said[[1]]))
  expect_refusal(ssb_fit(survival::Surv(x) ~ count + (1 | id), data), "5,?100.*cluster", "limit")
  data[["(weights)"]] <- data$x
  expect_refusal(ssb_fit(count ~ s(`(weights)`), data), "Rename it")
})

test_that("Bioconductor's tables are data, with their matrix columns", {
  skip_if_not_installed("SummarizedExperiment")
  data <- toy_data()
  counts <- rbind(first = data$count, second = rev(data$count))
  experiment <- SummarizedExperiment::SummarizedExperiment(list(counts = counts), colData = data)
  experiment$pair <- cbind(data$b, data$z)
  table <- SummarizedExperiment::colData(experiment)
  expect_equal(coef(ssb_fit(y ~ pair, table)), coef(lm(y ~ b + z, data)), ignore_attr = TRUE)
  many <- ssb_many(counts ~ s(a) + pair, experiment)
  expect_equal(dim(predict(many, table)), c(80, 2))
})

test_that("one of many responses keeps its values beside a column of the same name", {
  for (rows in list(1:32, 1:25)) {
    many <- ssb_many(log(as.matrix(mtcars[c("mpg", "qsec")])) ~ s(wt), mtcars, subset = rows)
    expect_equal(unname(many[["mpg"]]$y), log(mtcars$mpg[rows]))
    expect_equal(unname(many[[2]]$y), log(mtcars$qsec[rows]))
  }
})
