#' Local polynomial estimates and derivatives
#'
#' The paper's estimates on a grid: at each point, the coefficients `beta` of
#' the local polynomial fit to a term's partial residuals. The coefficient of
#' order `r`, times `factorial(r)`, estimates the component's `r`th derivative.
#' A term of degree `p` has orders 0 to `p`, so fit with `degree = 2` for second
#' derivatives. The estimate of order 0 is smoothed once, and the component of
#' [predict.ssb()] twice, so they differ a little.
#'
#' @inheritParams ssb_bands
#' @param n Whole number of points on each term's grid.
#' @param at Numeric vector of points in place of the grid, or `NULL`.
#' @return A data frame with `term`, `x`, `order`, `beta` and `derivative`. An
#'   estimate is `NA` where the window holds too few distinct values for it.
#' @examples
#' fit <- ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality)
#' subset(ssb_local(fit, "Wind", n = 5), order == 1)
#' @export
ssb_local <- function(object, select = NULL, n = 100, at = NULL) {
  chosen <- select_smooths(check_fit(object), select)
  others <- chosen[!has_trait(object$smooths[chosen], "is_local")]
  if (length(others) > 0 && (!is.null(select) || length(others) == length(chosen))) {
    abort(names(object$h)[others[1]], ": local estimates need an ordinary curve, s(x).")
  }
  chosen <- setdiff(chosen, others)
  do.call(rbind, lapply(object$smooths[chosen], function(smooth) {
    x <- grid_of(object, smooth, n, at)$table$x
    estimates <- curve_values(object, curve_part(smooth, "whole"), x, TRUE)
    beta <- c(estimates[, 1 + 0:smooth$degree])
    beta[is.na(beta)] <- NA
    order <- rep(0:smooth$degree, each = length(x))
    data.frame(
      term = smooth$label, x = x, order = order, beta = beta,
      derivative = beta * factorial(order)
    )
  }))
}
