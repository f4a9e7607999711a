# The negative binomial family, nb().

# The negative binomial's size, read off its variance.
size_of <- function(family) 1 / (family$variance(1) - 1)

nb_traits <- list(
  name = "Negative Binomial", link = "log", lower = 1e-4, upper = 1e6, engine = c(log = "nb"),
  fits_many = TRUE, start = function(y) c(theta = 1),
  outside = function(y) y < 0, support = "counts, none negative",
  density = function(y, mu, weights, theta) {
    weights * (lgamma(y + theta) - lgamma(theta) - lgamma(y + 1) - theta * log1p(mu / theta) +
      times_log(y, mu / (mu + theta)))
  },
  functions = function(theta) {
    list(
      variance = function(mu) mu + mu^2 / theta,
      dev.resids = function(y, mu, wt) {
        2 * wt * (times_log(y, y / mu) - (y + theta) * log1p((y - mu) / (mu + theta)))
      }
    )
  },
  # As for gam(): MASS's negative binomial has a dispersion, and mgcv's has none.
  known_scale = function(family) is.function(family$getTheta),
  draw = function(mu, weights, fit) rnbinom(length(mu), size_of(fit$family), mu = mu),
  cdf = function(count, mu, weights, fit) pnbinom(count, size_of(fit$family), mu = mu)
)
