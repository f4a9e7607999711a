# The laws that R lacks, or has in another form.

# `a * log(b)`, which is zero where `a` is.
times_log <- function(a, b) ifelse(a == 0, 0, a * log(b))

# The log density of a Poisson sum of gamma variables, for a power between 1 and 2.
# The series of Dunn and Smyth peaks at a known count, and falls off like a normal
# density, so a fixed number of evenly spaced terms sums it.
tweedie_density <- function(y, mu, scale, p) {
  scale <- rep_len(scale, length(y))
  result <- (y * mu^(1 - p) / (1 - p) - mu^(2 - p) / (2 - p)) / scale
  positive <- which(y > 0)
  y <- y[positive]
  scale <- scale[positive]
  shape <- (2 - p) / (p - 1)
  slope <- shape * log(y / (p - 1)) - (1 + shape) * log(scale) - log(2 - p)
  peak <- pmax(y^(2 - p) / (scale * (2 - p)), 1)
  stride <- pmax(1, floor(0.9 * sqrt(peak * (p - 1))))
  first <- pmax(1, round(peak) - 12 * stride)
  term <- function(count) count * slope - lgamma(count + 1) - lgamma(count * shape)
  top <- pmax(term(floor(peak)), term(ceiling(peak)))
  sum <- 0
  for (k in 0:27) sum <- sum + exp(term(first + k * stride) - top)
  result[positive] <- result[positive] + top + log(sum * stride) - log(y)
  result
}

draw_tweedie <- function(mu, weights, fit) {
  p <- log(fit$family$variance(exp(1)))
  if (p <= 1 || p >= 2) abort("Tweedie responses can be drawn only for a power between 1 and 2.")
  # tw() counts a row as often as its weight. Before format 4 it took that as a precision.
  is_counted <- !is.null(fit[["theta"]]) && fit$format >= 4
  scale <- (fit[["theta"]][[2]] %||% fit$dispersion) / if (is_counted) 1 else weights
  counts <- rpois(length(mu), mu^(2 - p) / (scale * (2 - p)))
  rgamma(length(mu), counts * (2 - p) / (p - 1), scale = scale * (p - 1) * mu^(p - 1))
}

beta_density <- function(y, mu, precision) {
  dbeta(y, mu * precision, (1 - mu) * precision, log = TRUE)
}

beta_score <- function(y, mu, precision) {
  precision * (qlogis(y) - digamma(mu * precision) + digamma((1 - mu) * precision))
}

beta_information <- function(mu, precision) {
  precision^2 * (trigamma(mu * precision) + trigamma((1 - mu) * precision))
}

# The mean under which `y` is most likely, which is nearer one half than `y` is.
beta_saturated <- function(y, precision) {
  eta <- qlogis((y * precision + 0.5) / (precision + 1))
  for (step in 1:30) {
    mu <- plogis(eta)
    change <- beta_score(y, mu, precision) / (beta_information(mu, precision) * mu * (1 - mu))
    eta <- eta + pmin(pmax(change, -1), 1)
    if (max(abs(change)) < 1e-6) break
  }
  plogis(eta)
}
