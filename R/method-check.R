#' Residual diagnostics
#'
#' Draws four panels: a normal quantile plot of the deviance residuals, the
#' residuals and the root of their size against the linear predictor, and their
#' autocorrelation in row order. The default tests survive skewed residuals and
#' uneven spread. They do not survive autocorrelation; see [ssb_choosing].
#'
#' @param object Fit from [ssb_fit()].
#' @param plot Logical. Whether to draw the panels.
#' @return Invisibly, a data frame with each row's `linear.predictor`, deviance
#'   `residual`, `leverage`, and `standardised` residual.
#' @examples
#' ssb_check(ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality))
#' @export
ssb_check <- function(object, plot = TRUE) {
  residual <- residuals_of(check_fit(object), "deviance")
  leverage <- leverages(object)
  variance <- object$dispersion * pmax(1 - leverage, 1e-8)
  rows <- data.frame(
    linear.predictor = object$linear.predictors, residual = residual,
    leverage = leverage,
    standardised = residual / pmax(sqrt(variance), .Machine$double.xmin)
  )
  if (check_flag(plot, "plot")) draw_checks(rows[prior_weights(object) > 0, ])
  invisible(rows)
}

draw_checks <- function(rows) {
  before <- set_layout(4, 1)
  on.exit(graphics::par(before))
  shown <- rows[thinned(nrow(rows)), ]
  qqnorm(shown$standardised, main = "", ylab = "Standardised residual")
  qqline(shown$standardised)
  against_fit <- function(values, ylab) {
    x <- shown$linear.predictor
    graphics::plot(x, values, xlab = "Linear predictor", ylab = ylab, col = "grey45")
    graphics::lines(lowess(x, values, iter = 0), col = "firebrick", lwd = 2)
  }
  against_fit(shown$residual, "Residual")
  against_fit(sqrt(abs(shown$standardised)), "Root of |standardised residual|")
  acf(rows$residual, main = "", ylab = "Autocorrelation in row order")
}

#' Concurvity
#'
#' How far each smooth term could be replaced by the others: the share of its
#' fitted component's variation that the other terms reproduce, each at its
#' bandwidth (a selected one held to about half the covariate's standard deviation).
#' Near 1, the data cannot tell the term from the rest, so its curve
#' is unstable and tests of it have little power.
#'
#' @param object Fit from [ssb_fit()].
#' @return A numeric vector between 0 and 1, named by term.
#' @examples
#' ssb_concurvity(ssb_fit(mpg ~ s(wt) + s(disp) + s(qsec), mtcars))
#' @export
ssb_concurvity <- function(object) {
  chosen <- select_smooths(check_fit(object), NULL)
  sample <- test_sample(object)
  eta <- in_rows(object$linear.predictors, sample$rows)
  weights <- working_data(sample$response, eta)$weights
  components <- smooth_values(object, sample$design)
  h <- flexible_bandwidths(object, sample$design)
  shares <- vapply(chosen, function(k) {
    y <- components[, k]
    sample$response <- list(y = y, weights = weights, family = gaussian())
    fate <- ifelse(chosen == k, "drop", "keep")
    hypothesis <- term_hypothesis(object, sample$design, fate, NULL)
    others <- engine_hypothesis(object, sample$design, hypothesis, h)$null
    others$intercept <- TRUE
    rest <- y - refit(object, sample, sample$design, others)$eta
    total <- weighted_squares(y - weighted_mean(y, weights), weights)
    if (total > 0) 1 - weighted_squares(rest, weights) / total else 1
  }, 0)
  setNames(pmin(pmax(shares, 0), 1), names(object$h))
}
