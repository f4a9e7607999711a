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
  check_has_rows(check_fit(object), "ssb_concurvity()", "Fit one part on its own for that.")
  chosen <- select_smooths(object, NULL)
  sample <- sample_of(object)
  eta <- in_rows(object$linear.predictors, sample$rows)
  weights_of <- remembering(function(k) working_data(sample$response, eta, k)$weights)
  predictors <- predictors_of(object$smooths)
  components <- smooth_values(object, sample$design)
  terms <- flexible_terms(object, sample$design)
  shares <- vapply(chosen, function(k) {
    y <- components[, k]
    weights <- weights_of(predictors[k])
    sample$response <- list(y = y, weights = weights, family = gaussian())
    nulls <- ifelse(chosen == k | predictors != predictors[k], "drop", "keep")
    apart <- setdiff(attr(sample$design$columns, "term"), predictor_labels(object, predictors[k]))
    hypothesis <- term_hypothesis(object, sample$design, nulls, apart)
    others <- engine_hypothesis(object, sample$design, hypothesis, terms)$null
    others$intercept <- TRUE
    rest <- y - refit(sample, sample$design, others)$eta
    total <- weighted_squares(y - weighted_mean(y, weights), weights)
    if (total > 0) 1 - weighted_squares(rest, weights) / total else 1
  }, 0)
  setNames(pmin(pmax(shares, 0), 1), names(object$h))
}
