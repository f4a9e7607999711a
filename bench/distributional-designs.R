# Simulated data for the families with several predictors. bench/distributional.R and
# bench/scorecard-designs.R read this file.

# Each family's draw at the departures `a`, `b` and `c` of its first predictors, from the standard
# normal scores `z`, or for counts with this `size`. `count` of its predictors get terms.
box_cox_draw <- function(a, b, c, z) {
  power <- -0.5 + 1.5 * c
  scaled <- 0.12 * exp(b) * z
  (20 + 2.4 * a) * pmax(1 + power * scaled, 0.02)^(1 / power)
}
count_draw <- function(a, size) rnbinom(length(a), size, mu = 3 * exp(a))
positive_draw <- function(a, size) {
  qnbinom(runif(a, dnbinom(0, size, mu = 3 * exp(a)), 1), size, mu = 3 * exp(a))
}
distributional_laws <- list(
  gaulss = list(count = 2, draw = function(a, b, c, z, size) a + exp(b) * z),
  gammals = list(count = 2, draw = function(a, b, c, z, size) {
    shape <- 5 * exp(-2 * b)
    qgamma(pmin(pmax(pnorm(z), 1e-12), 1 - 1e-12), shape, shape) * exp(a / 2)
  }),
  shash = list(count = 3, draw = function(a, b, c, z, size) a + exp(b) * sinh(asinh(z) + 0.3 + c)),
  bccg = list(count = 3, draw = function(a, b, c, z, size) box_cox_draw(a, b, c, z)),
  bct = list(count = 3, draw = function(a, b, c, z, size) {
    box_cox_draw(a, b, c, z / sqrt(rchisq(z, 8) / 8))
  }),
  ocat = list(count = 1, draw = function(a, b, c, z, size) {
    findInterval(2 * a + qlogis(pnorm(z)), c(-1, 0.3, 1.5)) + 1
  }),
  multinom = list(count = 2, draw = function(a, b, c, z, size) {
    max.col(cbind(0, 2 * a, 2 * b) - log(rexp(3 * length(a)))) - 1
  }),
  zip = list(count = 2, draw = function(a, b, c, z, size) {
    count_draw(a / 2, size) * (runif(b) > plogis(2 * b - 0.8))
  }),
  zinb = list(count = 2, draw = function(a, b, c, z, size) {
    count_draw(a / 2 + 0.5, min(size, 3)) * (runif(b) > plogis(2 * b - 0.8))
  }),
  ziplss = list(count = 2, draw = function(a, b, c, z, size) {
    positive_draw(a / 2, size) * (rexp(b) < exp(b))
  }),
  hurdle_nb = list(count = 2, draw = function(a, b, c, z, size) {
    positive_draw(a / 2, min(size, 3)) * (runif(b) < plogis(2 * b + 0.5))
  }),
  ziP = list(count = 1, draw = function(a, b, c, z, size) {
    positive_draw(a / 2, size) * (rexp(b) < exp(a / 2))
  })
)

# The errors' law: as the family has it, or not.
distributional_errors <- list(
  right = list(z = rnorm, size = 1e8), heavy = list(z = function(n) rt(n, 4) / sqrt(2), size = 1.5),
  skewed = list(z = function(n) rexp(n) - 1, size = 0.7)
)

# `x` moves every predictor along a curve. `z` moves predictor `moved` by its `effect`, and may
# follow a curve of `x`.
distributional_data <- function(family, n = 500, is_confounded = FALSE, errors = "right",
                                effect = function(z) 0 * z, moved = 1, x = runif(n)) {
  z <- if (is_confounded) pnorm(sinpi(2 * x) + rnorm(n, sd = 0.7)) else runif(n)
  departures <- list(0.8 * sinpi(2 * x), 0.3 * cospi(2 * x) + 0.2 * sinpi(2 * x), 0.3 * (x - 0.5))
  departures[[moved]] <- departures[[moved]] + effect(z)
  law <- distributional_errors[[errors]]
  y <- do.call(distributional_laws[[family]]$draw, c(departures, list(law$z(n), law$size)))
  data.frame(x, z, y)
}

distributional_formulas <- function(family, count = distributional_laws[[family]]$count) {
  formulas <- c(y ~ s(x) + s(z), rep(list(~ s(x) + s(z)), count - 1))
  if (count == 1) formulas[[1]] else formulas
}
