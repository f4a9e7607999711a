#' Simulate responses from a fit
#'
#' Draws new responses from a Gaussian, binomial or Poisson fit, at its own
#' covariates and weights, as [simulate()] does for `glm()`.
#'
#' @param object Fit from [ssb_fit()].
#' @param nsim Whole number of response vectors.
#' @param seed Number or `NULL`. If given, the draws use it and the user's
#'   random stream is left alone.
#' @param ... Unused.
#' @return A data frame with a column for each draw, in the response's own form.
#' @examples
#' head(simulate(ssb_fit(mpg ~ s(wt), mtcars), nsim = 2, seed = 1))
#' @export
simulate.ssb <- function(object, nsim = 1, seed = NULL, ...) {
  check_fit(object)
  nsim <- check_whole(nsim, "nsim", 1, limits$replicates)
  draw_all <- function() {
    lapply(seq_len(nsim), function(k) {
      rows <- seq_along(object$y)
      y <- draw_response(object, rows, unname(object$fitted.values))
      if (is.matrix(y)) y else unname(napredict(object$na.action, y))
    })
  }
  draws <- if (is.null(seed)) draw_all() else with_seed(seed, draw_all())
  rows <- if (is.matrix(draws[[1]])) object$fitted.values else fitted(object)
  structure(
    draws,
    names = paste0("sim_", seq_len(nsim)), row.names = names(rows),
    class = "data.frame", seed = seed
  )
}

# Responses with means `mu` for the given rows of a fit.
draw_response <- function(object, rows, mu) {
  weights <- prior_weights(object)[rows]
  # A row of no weight has no variance of its own; it is drawn as a unit one.
  weights[weights == 0] <- 1
  switch(object$family$family,
    gaussian = rnorm(length(mu), mu, sigma(object) / sqrt(weights)),
    poisson = rpois(length(mu), mu),
    binomial = draw_binomial(object$model[[1]], object$trials[rows], weights, mu),
    abort("The ", object$family$family, " family has no law to draw from.")
  )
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
