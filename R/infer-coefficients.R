#' Covariance and confidence intervals of the coefficients
#'
#' The covariance of [coef()], and intervals from it.
#'
#' A fit is a ridge regression on each smoother's eigenvectors. Standard errors,
#' here and in [predict.ssb()] and [ssb_bands()], come from that regression's
#' Bayesian covariance, which allows for smoothing bias as mgcv's does. The
#' classical estimator gets its sampling covariance instead.
#'
#' A search often picks too smooth a curve, or a straight line, and the
#' covariance at that bandwidth is then too small. So by default
#' (`unconditional = TRUE`) predictions, bands and emmeans take their covariance
#' at a smaller bandwidth for each selected term, by a rule set by simulation:
#' `0.8 * min(h, 0.8 * s)`, where `s` is the covariate's standard deviation on the
#' kernel's axis. For `"aicc"` and `"cv"` the two factors are
#' 0.9 and 0.7. `vcov()` and `confint()` take the bandwidths as
#' given, and a parametric coefficient has the error of the less smooth fit that it comes
#' from ([ssb_confounding]).
#'
#' @section Robust standard errors:
#' These replace the sampling variance by a sandwich whose residuals are
#' corrected for their leverage: HC2 for rows, and CR2 for clusters. The clusters
#' are the fit's `cluster`; or with `serial`, blocks of time; or else the groups
#' of a random effect with at least 15 levels. `confint()`, [summary.ssb()] and
#' `tidy()` use them by default, with each coefficient's own degrees of freedom
#' (Bell and McCaffrey), so a rare level or a few treated clusters get a wide
#' interval.
#'
#' A sandwich fails where the residuals cannot show the variance. A level with one
#' row, or one cluster, is given the variance of the others. For counts and
#' proportions, where a group may have few events, the wider of the sandwich's
#' and the model's intervals is used; independent binary rows use the model's.
#'
#' @param object Fit from [ssb_fit()].
#' @param robust Logical. Whether to allow for uneven variance, overdispersion
#'   and the fit's clusters. `NULL` does so if the fit has `cluster` or `serial`, or is a Cox
#'   model with weights.
#' @param complete Logical. Whether aliased coefficients are kept, as `NA`.
#' @param corrected Logical. `FALSE` leaves the sandwich's residuals as they are, as `coxph()`
#'   and `svyglm()` do.
#' @param parm Character or integer vector of coefficients; by default all.
#' @param level Number between 0 and 1: the confidence level.
#' @param ... Unused.
#' @return A matrix, with `NA` for aliased coefficients.
#' @examples
#' fit <- ssb_fit(mpg ~ s(wt) + am, mtcars)
#' confint(fit, "am")
#' @export
vcov.ssb <- function(object, robust = NULL, ..., complete = TRUE, corrected = TRUE) {
  check_dots(...)
  covariance <- check_fit(object)$cov.unscaled * object$dispersion
  if (is_robust(object, robust)) {
    own <- seq_len(ncol(object$reporting.map))
    unknowns <- uncertainty(object, TRUE, corrected = check_flag(corrected, "corrected"))
    whole <- unknowns$coefficient_covariance[own, own, drop = FALSE]
    covariance <- map_covariance(whole, object$reporting.map, object$coefficients)
  }
  kept <- check_flag(complete, "complete") | !is.na(object$coefficients)
  covariance[kept, kept, drop = FALSE]
}

#' @rdname vcov.ssb
#' @export
confint.ssb <- function(object, parm, level = 0.95, robust = TRUE, ...) {
  check_dots(...)
  intervals <- interval_table(coefficient_errors(check_fit(object), robust, centred = FALSE), level)
  if (missing(parm)) {
    return(intervals)
  }
  in_context(intervals[parm, , drop = FALSE], "`parm`")
}

interval_table <- function(errors, level) {
  tails <- (1 + c(-1, 1) * check_number(level, "level", 0, 1)) / 2
  intervals <- errors$estimate + (errors$se * qt(tails[2], errors$df)) %o% c(-1, 1)
  percent <- format(100 * tails, trim = TRUE, digits = 3)
  structure(intervals, dimnames = list(names(errors$estimate), paste(percent, "%")))
}

# The `estimate`, `se` and `df` of the coefficients: those of coef(), or those of
# the parametric terms beside `centred` smooths, as mgcv reports them.
coefficient_errors <- function(object, robust, centred, clusters = NULL,
                               sample = sample_of(object, is.null(clusters))) {
  robust <- is_robust(object, robust)
  map <- object$reporting.map
  count <- length(object$centred.coefficients)
  estimate <- object$coefficients
  contrasts <- rbind(t(map), matrix(0, count, nrow(map)))
  if (centred) {
    shown <- match(names(estimate), names(object$centred.coefficients), 0)
    estimate <- object$centred.coefficients[shown] + 0 * estimate[shown > 0]
    contrasts <- rbind(matrix(0, ncol(map), count), diag(count))[, shown, drop = FALSE]
  }
  if (length(estimate) == 0) {
    return(list(estimate = estimate, se = numeric(), df = numeric()))
  }
  confounded <- if (!centred) seq_along(object$smooths)
  errors_for <- function(own) contrast_errors(object, sample, contrasts, robust, own, confounded)
  errors <- errors_for(clusters)
  if (robust && is.null(clusters)) {
    errors <- errors_between(errors, sample, names(estimate), errors_for)
  }
  errors$se <- unname(errors$se + 0 * estimate)
  c(list(estimate = estimate), errors)
}

# Whether robust errors need a sandwich. Independent binary rows have the model's variance.
needs_sandwich <- function(object, sample, clusters = NULL) {
  !(is.null(units_of(object, sample$design, clusters)) && is_binary(sample$response))
}

# The `se` and `df` of `contrasts`, which are columns on the engine's coefficients, and their
# `covariance`. Also the parametric columns' coefficients, `refitted` at the fit's weights, and
# all the `unknowns`.
contrast_errors <- function(object, sample, contrasts, robust, clusters, confounded) {
  by_sandwich <- robust && needs_sandwich(object, sample, clusters)
  unknowns <- uncertainty(object, by_sandwich, FALSE, clusters, contrasts, sample, confounded)
  covariance <- crossprod(contrasts, unknowns$coefficient_covariance %*% contrasts)
  se <- sqrt(pmax(diag(covariance) + unknowns$confounded, 0))
  units <- if (robust) units_of(object, sample$design, clusters)
  df <- if (robust) pmax((units[["share"]] %||% 1) * unknowns$df, 1, na.rm = TRUE) else Inf
  df <- pmin(df, rep(min(plain_df(object), units[["df"]]), length(se)))
  # A design can do better than the model's independent rows.
  if (by_sandwich && is_discrete(object$family) && is.null(units[["strata"]])) {
    modelled <- sqrt(pmax(unknowns$modelled + unknowns$confounded, 0))
    wider <- modelled * qt(0.975, plain_df(object)) > se * qt(0.975, df)
    se[wider] <- modelled[wider]
    df[wider] <- plain_df(object)
  }
  columns <- which(unknowns$columns > 0)
  refitted <- setNames(
    unknowns$estimates[columns] / unknowns$scales[columns],
    colnames(sample$design$columns)[unknowns$columns[columns]]
  )
  list(
    se = se, df = df, covariance = with_errors(covariance, se), refitted = refitted,
    unknowns = unknowns
  )
}

# A covariance with the same correlations, and these standard errors where they are not NA.
with_errors <- function(covariance, se) {
  ratios <- se / sqrt(pmax(diag(covariance), 0))
  covariance <- covariance * tcrossprod(ifelse(is.finite(ratios), ratios, 1))
  diag(covariance)[!is.na(se)] <- se[!is.na(se)]^2
  covariance
}

# The covariance of coef() whose standard errors are those of summary() and confint(), without
# the aliased coefficients.
table_covariance <- function(object, ...) {
  errors <- coefficient_errors(check_fit(object), TRUE, centred = FALSE)
  known <- names(which(!is.na(errors$estimate)))
  names <- rep(list(names(errors$estimate)), 2)
  structure(errors$covariance, dimnames = names)[known, known, drop = FALSE]
}

# The covariance of the fit's unknowns, whose coefficients have the errors of summary().
table_uncertainty <- function(object, unconditional) {
  unknowns <- uncertainty(object, needs_sandwich(object, sample_of(object)), unconditional)
  errors <- coefficient_errors(object, TRUE, centred = TRUE)
  columns <- which(unknowns$columns > 0)
  names <- names(object$centred.coefficients)[1 + unknowns$columns[columns]]
  se <- errors$se[match(names, names(errors$estimate))] * unknowns$scales[columns]
  se <- replace(NA * unknowns$estimates, columns, se)
  unknowns$covariance <- with_errors(unknowns$covariance, se)
  unknowns
}

statistic_letter <- function(object) {
  if (has_known_scale(object$family) && !has_sampling_weights(object)) "z" else "t"
}

# Wald tests of the parametric terms' coefficients.
coefficient_table <- function(object, robust = TRUE, clusters = NULL,
                              errors = coefficient_errors(object, robust, TRUE, clusters)) {
  ratios <- errors$estimate / errors$se
  table <- cbind(errors$estimate, errors$se, ratios, 2 * pt(-abs(ratios), errors$df))
  letter <- statistic_letter(object)
  dimnames(table) <- list(names(errors$estimate), c(
    "Estimate", "Std. Error", paste(letter, "value"), sprintf("Pr(>|%s|)", letter)
  ))
  table
}
