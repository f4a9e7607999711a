#' Residual diagnostics
#'
#' Draws four panels: a normal quantile plot of the residuals, the residuals and
#' the root of their size against the linear predictor, and their autocorrelation.
#' That is in row order, or with `serial` in time and after whitening. The default
#' tests survive skewed residuals and uneven spread. They survive autocorrelation
#' only with `serial`; see [ssb_choosing].
#'
#' Plain residuals of counts lie in bands and cannot be read. So binomial, Poisson
#' and negative binomial fits show randomised quantile residuals, which are
#' standard normal if the family is right. They come from a fixed stream. A
#' message then gives the dispersion and the number of zeros beside those
#' expected, and says if either is too large.
#'
#' @section Cox models:
#' These get a test of proportional hazards for each term but a frailty, and one for all together.
#' The follow-up is cut into up to six periods with equal numbers of events. The test asks whether
#' a term's coefficients, or the multiple of a fitted curve, have a trend over them. It is that of
#' [glr_test()], so it allows for weights, clusters and a survey design. The plot shows each
#' period's estimate and its 95% interval, beside the fit's own (dashed).
#'
#' @section Several predictors:
#' A family of [ssb_distributional] is checked by its quantile residuals, which are standard normal
#' if it is right. Their variance, skewness and kurtosis are tested, and if one is off at the 1%
#' level, the message names a wider family. The panels are a worm plot (a normal quantile plot less
#' its diagonal), the residuals along a covariate, and the percentage of rows below five centiles in
#' groups of that covariate. The limits in them are pointwise, for independent rows.
#'
#' Ordered categories also get a test of proportional odds for each fixed term. The term is added to
#' the predictor of every gap between two cutpoints, and tested there by [lf_test()].
#'
#' @param object Fit from [ssb_fit()].
#' @param plot Logical. Whether to draw the panels.
#' @param along String, or `NULL` for the variable of the first smooth term. With several
#'   predictors, the covariate along which the centiles are checked.
#' @return Invisibly, a data frame with each row's `linear.predictor`, deviance
#'   `residual`, `leverage`, and `standardised` residual. For counts it also has
#'   the `quantile` residual, and the attributes `"dispersion"` and `"zeros"`
#'   (observed, expected and the p-value of an excess). For a Cox model the attribute
#'   `"hazards"` has each `term`, its `df` and its `p.value`. With several predictors it has only
#'   the `quantile` residual, and the tables `"shape"`, `"centiles"` and any `"odds"` as attributes.
#' @examples
#' ssb_check(ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality))
#' @export
ssb_check <- function(object, plot = TRUE, along = NULL) {
  if (is_distributional(check_has_rows(check_fit(object), "ssb_check()")$family)) {
    return(invisible(check_law(object, check_flag(plot, "plot"), along)))
  }
  warn_ignored(if (!is.null(along)) "along", "it is for a family with several predictors")
  residual <- residuals_of(object, "deviance")
  leverage <- leverages(object)
  variance <- object$dispersion * pmax(1 - leverage, 1e-8)
  rows <- data.frame(
    linear.predictor = object$linear.predictors, residual = residual,
    leverage = leverage,
    standardised = residual / pmax(sqrt(variance), .Machine$double.xmin)
  )
  used <- prior_weights(object) > 0
  if (!is.null(traits_of(object$family)$cdf)) rows <- with_count_checks(rows, object, used)
  own <- traits_of(object$family)$check
  if (!is.null(own)) {
    return(invisible(structure(rows, hazards = own(object, check_flag(plot, "plot")))))
  }
  if (check_flag(plot, "plot")) draw_checks(rows[used, ], object)
  invisible(rows)
}

with_count_checks <- function(rows, object, used) {
  weights <- prior_weights(object)
  counts <- round(object$y * if (has_trials(object$family)) weights else 1)
  cdf <- function(count) traits_of(object$family)$cdf(count, object$fitted.values, weights, object)
  # Not a seed that simulated data are likely to share.
  shares <- with_seed(738219, runif(length(counts), cdf(counts - 1), cdf(counts)))
  rows$quantile <- qnorm(pmin(pmax(shares, 1e-16), 1 - 1e-16))
  sample <- sample_of(object)
  if (is_binary(sample$response)) {
    return(rows)
  }
  chances <- cdf(0)[used]
  zeros <- c(observed = sum(counts[used] == 0), expected = sum(chances))
  deviation <- sqrt(sum(chances * (1 - chances)))
  zeros[["p.value"]] <- pnorm(zeros[[1]] - 0.5, zeros[[2]], deviation, lower.tail = FALSE)
  dispersion <- pearson_dispersion(object, sample)
  inform(
    "Dispersion: ", signif(dispersion, 3), " times the family's.",
    if (attr(dispersion, "is_excessive")) " The data show overdispersion.",
    "\nZeros: ", zeros[[1]], ", where ", format(zeros[[2]], digits = 3, scientific = 6),
    " are expected.", if (zeros[[3]] < 0.01) " The data have excess zeros."
  )
  structure(rows, dispersion = c(dispersion), zeros = zeros)
}

draw_checks <- function(rows, object) {
  is_count <- !is.null(rows$quantile)
  if (is_count) rows$residual <- rows$standardised <- rows$quantile
  before <- set_layout(4, 1)
  on.exit(graphics::par(before))
  shown <- rows[thinned(nrow(rows)), ]
  qqnorm(
    shown$standardised, main = "",
    ylab = if (is_count) "Quantile residual" else "Standardised residual"
  )
  qqline(shown$standardised)
  against_fit <- function(values, ylab) {
    x <- shown$linear.predictor
    graphics::plot(x, values, xlab = "Linear predictor", ylab = ylab, col = "grey45")
    graphics::lines(lowess(x, values, iter = 0), col = "firebrick", lwd = 2)
  }
  against_fit(shown$residual, "Residual")
  against_fit(sqrt(abs(shown$standardised)), "Root of |standardised residual|")
  if (is.null(object[["rho"]])) {
    return(acf(rows$residual, main = "", ylab = "Autocorrelation in row order"))
  }
  order <- time_order(object, active_rows(object$prior.weights))$order
  innovations <- innovations_of(object, residuals_of(object, "pearson"))
  acf(innovations[order], main = "", ylab = "Autocorrelation after whitening")
}
