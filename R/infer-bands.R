#' Components with confidence bands
#'
#' Evaluates each smooth term on a grid, with pointwise and simultaneous bands.
#' [plot.ssb()] draws these. For a term with a numeric `by`, the curve is the
#' coefficient of `by`.
#'
#' The bands use the covariance described in [vcov.ssb()]. Pointwise bands have
#' their level on average over the covariate, not at each point. The
#' simultaneous band's multiplier comes from the tube formula, without
#' simulation. For a selected bandwidth, that band is widened to contain the one
#' around the less smooth fit that the covariance belongs to. A centred straight
#' line is known exactly where it crosses zero, so its band pinches there.
#'
#' @param object Fit from [ssb_fit()].
#' @param select Integer vector, character vector or formula: the smooth terms
#'   to evaluate. By default all.
#' @param n Whole number of grid points over each covariate's range.
#' @param at Numeric vector of covariate values to use instead of the grid.
#' @param level Number between 0 and 1.
#' @param robust Logical. Whether the bands allow for uneven error variance.
#' @param unconditional Logical. Whether they allow for the selection of the
#'   bandwidths.
#' @return A data frame with `term`, `x` (as a number), the component `fit`, its
#'   `polynomial` and `nonparametric` parts, `se`, `lower`, `upper`,
#'   `simultaneous.lower` and `simultaneous.upper`.
#' @examples
#' fit <- ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality)
#' ssb_bands(fit, "Wind", n = 5, robust = TRUE)
#' @export
ssb_bands <- function(object, select = NULL, n = 100, at = NULL, level = 0.95,
                      robust = FALSE, unconditional = TRUE) {
  chosen <- select_smooths(check_fit(object), select)
  level <- check_number(level, "level", 0, 1)
  spread <- uncertainty(object, robust, unconditional)
  df <- wald_df(object)
  do.call(rbind, lapply(chosen, function(k) {
    smooth <- object$smooths[[k]]
    x <- grid_of(object, smooth, n, at)
    values <- curve_values(object, smooth$curve, x)
    fine <- grid_of(object, smooth, 400)
    errors <- component_errors(object, spread, k, c(x, sort(c(fine, x))))
    se <- errors$se[seq_along(x)]
    pointwise <- qt((1 + level) / 2, df)
    bias <- abs(errors$fit[seq_along(x)] - values[, 1])
    margin <- tube_multiplier(errors$angles[-seq_along(x)], level, df) * se + bias
    data.frame(
      term = smooth$label, x = x, fit = values[, 1], polynomial = values[, 2],
      nonparametric = values[, 1] - values[, 2], se = se,
      lower = values[, 1] - pointwise * se,
      upper = values[, 1] + pointwise * se,
      simultaneous.lower = values[, 1] - margin,
      simultaneous.upper = values[, 1] + margin
    )
  }))
}

grid_of <- function(object, smooth, n, at = NULL) {
  if (!is.null(at)) {
    at <- same_clock(at, frame_column(object$model, smooth$x), "at")
    at <- as_numbers(at, "at", smooth$label)
    if (length(at) == 0 || anyNA(at)) abort("`at` needs numbers, none missing.")
    return(at)
  }
  n <- check_whole(n, "n", 2, limits$grid)
  seq(min(smooth$curve$lower), max(smooth$curve$upper), length.out = n)
}

# Smooth `k` at `x` as `spread` estimates it, its standard errors, and the angles
# between the errors at neighbouring points.
component_errors <- function(object, spread, k, x) {
  smooth <- object$smooths[[k]]
  rows <- curve_values(object, spread$bases[[k]], x)
  own <- spread$owners == smooth$label
  images <- rows %*% spread$covariance[own, own, drop = FALSE]
  se <- sqrt(pmax(rowSums(images * rows), 0))
  last <- length(x)
  products <- rowSums(images[-1, , drop = FALSE] * rows[-last, , drop = FALSE])
  cosines <- abs(products) / (se[-1] * se[-last])
  list(
    fit = drop(rows %*% spread$estimates[own]), se = se,
    angles = acos(pmin(cosines, 1, na.rm = TRUE))
  )
}

# The multiplier that a Gaussian (or t) process exceeds with probability
# 1 - level, when its standardised errors trace a path with these angles.
tube_multiplier <- function(angles, level, df) {
  excess <- function(c) {
    crossing <- if (is.finite(df)) (1 + c^2 / df)^(-df / 2) else exp(-c^2 / 2)
    2 * pt(-c, df) + sum(angles) / pi * crossing - (1 - level)
  }
  uniroot(excess, c(0, 10), extendInt = "downX")$root
}
