#' Covariance and confidence intervals of the coefficients
#'
#' The covariance of [coef()], and Wald intervals from it.
#'
#' A fit is a ridge regression on each smoother's eigenvectors. Standard errors,
#' here and in [predict.ssb()] and [ssb_bands()], come from that regression's
#' Bayesian covariance, which allows for smoothing bias as mgcv's does. The
#' classical estimator gets its sampling covariance instead. All take the rows
#' as independent.
#'
#' A search often picks too smooth a curve, or a straight line, and the
#' covariance at that bandwidth is then too small. So by default
#' (`unconditional = TRUE`) predictions and bands take their covariance at
#' `0.9 * min(h, 0.7 * sd(x))` for each selected bandwidth, a rule set by
#' simulation. `vcov()`, `confint()` and emmeans take the bandwidths as given.
#'
#' @param object Fit from [ssb_fit()].
#' @param robust Logical. If `TRUE`, each row's variance is estimated from its
#'   own residual (HC2), which stays valid when the error variance is uneven or
#'   counts are overdispersed.
#' @param parm Character or integer vector of coefficients; by default all.
#' @param level Number between 0 and 1.
#' @param ... Unused.
#' @return A matrix, with `NA` for aliased coefficients.
#' @examples
#' fit <- ssb_fit(mpg ~ s(wt) + am, mtcars)
#' confint(fit, "am", robust = TRUE)
#' @export
vcov.ssb <- function(object, robust = FALSE, ...) {
  check_fit(object)
  robust <- robust %||% FALSE
  if (!check_flag(robust, "robust")) {
    return(object$cov.unscaled * object$dispersion)
  }
  map_covariance(
    uncertainty(object, robust)$coefficient_covariance,
    object$reporting.map, object$coefficients
  )
}

#' @rdname vcov.ssb
#' @export
confint.ssb <- function(object, parm, level = 0.95, robust = FALSE, ...) {
  estimates <- coef(object)
  tails <- (1 + c(-1, 1) * check_number(level, "level", 0, 1)) / 2
  margins <- sqrt(diag(vcov(object, robust))) %o% qt(tails, wald_df(object))
  intervals <- estimates + margins
  percent <- format(100 * tails, trim = TRUE, digits = 3)
  dimnames(intervals) <- list(names(estimates), paste(percent, "%"))
  if (missing(parm)) {
    return(intervals)
  }
  in_context(intervals[parm, , drop = FALSE], "`parm`")
}

# The degrees of freedom of a Wald statistic's t distribution.
wald_df <- function(object) {
  if (has_known_scale(object$family)) Inf else max(object$df.residual, 1)
}

# The covariance of the fit's unknowns, and the functions that they multiply.
# `owners` has the term of each unknown.
uncertainty <- function(object, robust, unconditional = FALSE) {
  robust <- robust %||% FALSE
  free <- is_selected(object$smooths) & check_flag(unconditional, "unconditional")
  result <- engine_on_fit("uncertainty", object, function(model, design) {
    spreads <- vapply(design$covariates[free], sd_bandwidth, 0, object$kernel)
    h <- 0.9 * pmin(object$h[free], 0.7 * spreads)
    model$terms[free] <- with_field(model$terms[free], "h", h)
    list(
      model = model, dispersion = object$dispersion,
      robust = check_flag(robust, "robust")
    )
  })
  widths <- vapply(result$bases, function(basis) ncol(basis$sources), 0)
  columns <- parametric_matrix(
    object$parametric, tidy_text(object$model)[0, , drop = FALSE], object$contrasts
  )
  result$owners <- c(
    c("(Intercept)", attr(columns, "term"))[result$columns + 1],
    rep(names(object$h), widths)
  )
  result
}

# The smooths' basis functions in the rows of a design.
smooth_rows <- function(object, spread, design) {
  bases <- lapply(seq_along(spread$bases), function(k) {
    multiplied_values(object, spread$bases[[k]], design$covariates[[k]])
  })
  do.call(cbind, c(list(matrix(0, nrow(design$columns), 0)), bases))
}

# The functions that the unknowns multiply, in the rows of a design, with zeros
# for terms that are not `kept`. The engine's parametric columns are centred
# against the intercept, which keeps their covariance accurate.
basis_rows <- function(object, spread, design, kept) {
  columns <- t(with_ones(design$columns)[, spread$columns + 1, drop = FALSE])
  columns <- columns * spread$owners[seq_along(spread$columns)] %in% kept
  centres <- spread$centres * "(Intercept)" %in% kept
  rows <- cbind(t((columns - centres) / spread$scales), smooth_rows(object, spread, design))
  rows[, !spread$owners %in% kept & seq_along(spread$owners) > nrow(columns)] <- 0
  rows
}

row_errors <- function(rows, covariance) {
  sqrt(pmax(rowSums((rows %*% covariance) * rows), 0))
}

# Standard errors of the sum of the `kept` terms, or of each.
standard_errors <- function(object, design, kept, by_term, spread) {
  count <- nrow(design$columns)
  terms <- setdiff(kept, "(Intercept)")
  errors <- matrix(0, count, if (by_term) length(terms) else 1)
  # In pieces, so that memory does not grow with rows times basis functions.
  for (piece in split(seq_len(count), (seq_len(count) - 1) %/% 20000)) {
    rows <- basis_rows(object, spread, design_rows(design, piece), if (by_term) terms else kept)
    for (k in seq_len(ncol(errors))) {
      own <- !by_term | spread$owners %in% terms[k]
      errors[piece, k] <- row_errors(
        rows[, own, drop = FALSE], spread$covariance[own, own, drop = FALSE]
      )
    }
  }
  errors
}
