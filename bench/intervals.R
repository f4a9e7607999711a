# The coverage and width of the default intervals, beside those that trust the model's variance.
# Rewrites the tables in docs/intervals.md.
#
#   Rscript bench/intervals.R [coverage] [prediction] [--resume]
source("bench/common.R")

at <- data.frame(x = c(0.1, 0.5, 0.9))
wave <- function(x) sin(3 * x)

on_rows <- function(n, response, family = gaussian(), weights = function(y) 1 + 0 * y) {
  function() {
    data <- data.frame(x = runif(n))
    data$y <- response(data$x)
    data$w <- weights(data$y)
    list(fit = ssb_fit(y ~ s(x), data, family, weights = data$w), truth = wave(at$x))
  }
}

normal <- function(sd) function(x) wave(x) + rnorm(x, sd = sd(x))
events <- function(x) rbinom(x, 1, plogis(wave(x)))

# Each design draws a `fit`, and gives the `truth` of the linear predictor at the points `at`.
designs <- list(
  "Even variance" = on_rows(400, normal(function(x) 1)),
  "Even variance, n = 30" = on_rows(30, normal(function(x) 1)),
  "Uneven variance" = on_rows(400, normal(function(x) 0.3 + 3 * x^2)),
  "Uneven variance, n = 100" = on_rows(100, normal(function(x) 0.3 + 3 * x^2)),
  "Poisson counts" = on_rows(400, function(x) rpois(x, exp(wave(x))), poisson),
  "Overdispersed counts, `poisson`" = function() {
    data <- data.frame(x = runif(400))
    data$y <- rnbinom(400, 2, mu = exp(1.5 + wave(data$x)))
    list(fit = ssb_fit(y ~ s(x), data, poisson), truth = 1.5 + wave(at$x))
  },
  "Binary, weights from 50 to 300" = on_rows(400, events, binomial, function(y) runif(y, 50, 300)),
  "Binary, 1 in 20 controls sampled" = function() {
    data <- data.frame(x = runif(8000))
    data$y <- rbinom(8000, 1, plogis(wave(data$x) - 4.5))
    data <- data[data$y == 1 | runif(8000) < 1 / 20, ]
    fit <- ssb_fit(y ~ s(x), data, binomial, weights = ifelse(data$y == 1, 1, 20))
    list(fit = fit, truth = wave(at$x) - 4.5)
  },
  "`(1 \\| id)`, 30 subjects whose slopes vary" = function() {
    data <- data.frame(id = gl(30, 20), x = runif(600))
    slopes <- rnorm(30, 1, 2)[data$id]
    data$y <- rnorm(30)[data$id] + slopes * (data$x - 0.5) + rnorm(600, sd = 0.5)
    list(fit = ssb_fit(y ~ s(x) + (1 | id), data), truth = at$x - 0.5)
  },
  "Growth: the spread rises tenfold" = function() {
    data <- data.frame(x = runif(700)^2)
    data$y <- (4 + 65 * data$x) * exp(rnorm(700, -0.0098, 0.14))
    list(fit = ssb_fit(y ~ s(x), data), truth = 4 + 65 * at$x)
  }
)

# For the default and then the model's variance: whether each point is covered, and the mean width.
intervals_of <- function(name) {
  simulate_cell(paste("intervals", name), "ssb", 1:1000, function() {
    drawn <- designs[[name]]()
    unlist(lapply(c(TRUE, FALSE), function(robust) {
      found <- predict(drawn$fit, at, interval = "confidence", robust = robust, re.form = NA)
      c(found[, "lwr"] < drawn$truth & drawn$truth < found[, "upr"], mean(found[, 3] - found[, 2]))
    }))
  })
}

coverage_table <- function() {
  do.call(rbind, lapply(names(designs), function(name) {
    means <- colMeans(intervals_of(name))
    table_row(
      list(design = name),
      c(percent(means[1:3]), percent(min(means[5:7])), sprintf("%.3f", means[4] / means[8])),
      c(paste("x =", at$x), "`robust = FALSE`, worst", "width over that")
    )
  }))
}

# Each draws a `fit`, and `new` rows with their responses.
prediction_designs <- list(
  "Even variance, n = 100" = function(n = 100, sd = function(x) 1) {
    data <- data.frame(x = c(runif(n), rep(at$x, 20)))
    data$y <- wave(data$x) + rnorm(data$x, sd = sd(data$x))
    list(fit = ssb_fit(y ~ s(x), data[1:n, ]), new = data[-(1:n), ])
  },
  "Uneven variance, n = 400" = function() prediction_designs[[1]](400, function(x) 0.3 + 3 * x^2),
  "Uneven variance, n = 100" = function() prediction_designs[[1]](100, function(x) 0.3 + 3 * x^2),
  "New subjects, after 25" = function() {
    data <- data.frame(id = c(rep(1:25, 8), 25 + 1:60), x = c(runif(200), rep(at$x, 20)))
    data$y <- wave(data$x) + rnorm(85, sd = 3)[data$id] + rnorm(260)
    list(fit = ssb_fit(y ~ s(x) + (1 | id), data[1:200, ]), new = data[-(1:200), ])
  }
)

prediction_table <- function() {
  do.call(rbind, lapply(names(prediction_designs), function(name) {
    covered <- simulate_cell(paste("prediction", name), "ssb", 1:300, function() {
      drawn <- prediction_designs[[name]]()
      found <- predict(drawn$fit, drawn$new, interval = "prediction")
      tapply(found[, "lwr"] < drawn$new$y & drawn$new$y < found[, "upr"], drawn$new$x, mean)
    })
    table_row(list(design = name), percent(colMeans(covered)), paste("x =", at$x))
  }))
}

tables <- list(coverage = coverage_table, prediction = prediction_table)
for (name in wanted(names(tables))) publish(tables[[name]](), "intervals.md", name)
