#' Simulate responses from a fit
#'
#' Draws new responses at the fit's own covariates and weights, as [simulate()]
#' does for `glm()`. Every family with a law works but the inverse Gaussian; a
#' quasi family has none. Random effects stay at their estimates. A Gaussian fit
#' with `serial` gets correlated errors, and other families independent ones.
#'
#' @param object Fit from [ssb_fit()].
#' @param nsim Whole number of response vectors.
#' @param seed Number or `NULL`. If given, the draws use it and the user's
#'   random stream is left alone.
#' @param ... Unused.
#' @return A data frame with a column for each draw, in the response's own form.
#'   Its attribute `"seed"` is as for [simulate()].
#' @examples
#' head(simulate(ssb_fit(mpg ~ s(wt), mtcars), nsim = 2, seed = 1))
#' @export
simulate.ssb <- function(object, nsim = 1, seed = NULL, ...) {
  check_dots(...)
  check_has_rows(check_fit(object), "simulate()")
  nsim <- check_whole(nsim, "nsim", 1, limits$replicates)
  draw_all <- function() {
    lapply(seq_len(nsim), function(k) {
      rows <- seq_along(object$y)
      y <- draw_response(object, rows, unname(object$fitted.values))
      if (!is.null(object[["rho"]]) && is_least_squares(object$family)) y <- correlate(object, y)
      if (is.matrix(y)) y else unname(napredict(object$na.action, y))
    })
  }
  if (is.null(seed) && is.null(globalenv()$.Random.seed)) runif(1)
  state <- if (is.null(seed)) {
    globalenv()$.Random.seed
  } else {
    structure(seed, kind = with_seed(check_number(seed, "seed"), as.list(RNGkind())))
  }
  draws <- if (is.null(seed)) draw_all() else with_seed(seed, draw_all())
  rows <- if (is.matrix(draws[[1]])) object$fitted.values else fitted(object)
  structure(
    draws,
    names = paste0("sim_", seq_len(nsim)), row.names = names(rows),
    class = "data.frame", seed = state
  )
}

# Responses with means `mu` for the given rows of a fit.
draw_response <- function(object, rows, mu) {
  weights <- prior_weights(object)[rows]
  # A row of no weight has no variance of its own; it is drawn as a unit one.
  weights[weights == 0] <- 1
  draw <- traits_of(object$family)$draw
  if (is.null(draw)) abort("The ", object$family$family, " family has no law to draw from.")
  if (has_trials(object$family)) {
    return(draw_binomial(object$model[[1]], object$trials[rows], weights, mu))
  }
  draw(mu, weights, object)
}

# Independent Gaussian responses `y`, given the fit's correlation in time.
correlate <- function(object, y) {
  rows <- active_rows(object$prior.weights) %||% seq_along(y)
  mu <- object$fitted.values[rows]
  roots <- sqrt(prior_weights(object)[rows])
  errors <- unname((y[rows] - mu) * roots)
  lags <- lag_factors(object, serial_links(object, rows))
  for (row in time_order(object, rows)$order) {
    factor <- lags$factors[row]
    errors[row] <- factor * errors[lags$previous[row]] + sqrt(1 - factor^2) * errors[row]
  }
  replace(y, rows, mu + errors / roots)
}

draw_binomial <- function(original, trials, weights, mu) {
  if (is.matrix(original)) {
    successes <- rbinom(length(mu), trials, mu)
    counts <- cbind(successes, trials - successes)
    return(structure(counts, dimnames = list(NULL, colnames(original))))
  }
  if (is_categorical(original) && !is.logical(original)) {
    levels <- levels(as.factor(original))
    return(factor(levels[1 + rbinom(length(mu), 1, mu)], levels))
  }
  if (any(weights != round(weights))) {
    abort("Binomial responses cannot be drawn with fractional weights.")
  }
  rbinom(length(mu), weights, mu) / weights
}
