# Error against the true linear predictor, with selected smoothness, on the three
# kinds of model that wsbackfit documents. sback() runs only if it is installed.
# Rewrites a table in docs/performance.md.
#
#   Rscript bench/peers.R [--resume]
source("bench/common.R")
invisible(loadNamespace("mgcv"))

uniform <- function(n, count, end) {
  columns <- replicate(count, runif(n, -end, end), simplify = FALSE)
  list2DF(setNames(columns, paste0("x", seq_len(count))))
}

kinds <- list(
  "Gaussian with a factor" = list(
    family = "gaussian", terms = "g + s(x1) + s(x2) + s(x3) + s(x4)",
    draw = function(n) {
      data <- cbind(uniform(n, 4, 2), g = factor(runif(n) > 0.6), shift = 0)
      high <- data$g == "TRUE"
      data$eta <- 2 * sin(2 * data$x1) + data$x2^2 + data$x4 + 1.5 * high
      cbind(data, y = data$eta + rnorm(n, sd = 0.5 + 0.5 * high))
    }
  ),
  "Poisson with an offset" = list(
    family = "poisson", terms = "s(x1) + s(x2)",
    draw = function(n) {
      data <- cbind(uniform(n, 2, 1), shift = log(runif(n, 1, 5)))
      data$eta <- data$x1^2 + sin(3 * data$x2) + data$shift
      cbind(data, y = rpois(n, exp(data$eta)))
    }
  ),
  "binomial with `by`" = list(
    family = "binomial", terms = "s(x1) + s(x1, by = x2)",
    draw = function(n) {
      data <- cbind(uniform(n, 2, 2), shift = 0)
      data$eta <- sin(2 * data$x1) + data$x2 * (data$x1^2 - 1) / 2
      cbind(data, y = rbinom(n, 1, plogis(data$eta)))
    }
  )
)

fitters <- list(
  ssb = function(formula, data, family) ssb_fit(formula, data, family, offset = data$shift),
  gam = function(formula, data, family) {
    environment(formula) <- environment()
    mgcv::gam(formula, family, data, offset = data$shift, method = "REML")
  },
  sback = function(formula, data, family) {
    text <- gsub("s(", "sb(", deparse1(formula), fixed = TRUE)
    environment <- list2env(list(sb = wsbackfit::sb))
    wsbackfit::sback(as.formula(text, environment), data, data$shift, family = family)
  }
)

rows <- lapply(names(kinds), function(name) {
  kind <- kinds[[name]]
  errors <- function(fitter, draws) {
    c(simulate_cell(name, fitter, draws, function() {
      data <- kind$draw(1000)
      fit <- fitters[[fitter]](reformulate(kind$terms, "y"), data, kind$family)
      sqrt(mean((get(kind$family)()$linkfun(fit$fitted.values) - data$eta)^2))
    }))
  }
  ours <- errors("ssb", 1:60)
  ratio <- function(theirs) sprintf("%.2f", mean(ours[seq_along(theirs)]) / mean(theirs))
  has_sback <- requireNamespace("wsbackfit", quietly = TRUE)
  data.frame(
    model = name, ssbackfit = signif(mean(ours), 3),
    "ratio to `gam()`" = ratio(errors("gam", 1:60)),
    "ratio to `sback()`" = if (has_sback) ratio(errors("sback", 1:6)) else "not run",
    check.names = FALSE
  )
})
publish(do.call(rbind, rows), "performance.md", "peers")
