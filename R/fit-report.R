# Warnings and messages about a fit.

# Warns of all that went wrong in `estimate()`.
report_estimate <- function(result, object) {
  if (!result$converged) warn_cycle(result, object)
  if (!result$settled) {
    warn(
      "Local scoring did not converge in ", result$steps, " steps, so the fit has no p-values.",
      kind = "convergence"
    )
  }
  if (isTRUE(result$is_unprotected)) {
    warn(
      "The coefficients are not protected against confounding along a curve, since the less ",
      "smooth fit does not converge. See ?ssb_confounding.", kind = "convergence"
    )
  }
  for (words in traits_of(object$family)$separation(object, isTRUE(result$separated))) {
    warn(words, kind = "separation")
  }
}

# Whether a fit solves its equations. A direct solution does, whatever the classical cycle would do.
has_converged <- function(object) {
  !isFALSE(object[["converged"]]) ||
    (is_least_squares(object$family) && object$control$solver == "direct")
}

not_converged <- "The fit did not converge, so it has no p-values and its intervals mean little."

warn_unless_converged <- function(object) {
  if (!has_converged(object)) warn(not_converged, kind = "convergence")
}

check_converged <- function(object) {
  if (!has_converged(object)) abort(not_converged, kind = "convergence")
  invisible(object)
}

usual_separation <- function(object, is_running) {
  if (!is_running) {
    return(NULL)
  }
  paste0(
    "Some fitted ", if (is_proportion(object$family)) {
      "probabilities are numerically 0 or 1: the outcomes are separated there"
    } else {
      "means are numerically 0: the terms separate a group of zero counts"
    }, ". Standard errors at those rows mean little. If they lie in a sparse tail, ",
    "use a larger `h` or transform the covariate."
  )
}

warn_cycle <- function(result, object) {
  warn(
    "Backfitting did not converge in ", result$iterations, " iterations. ",
    if (object$control$solver == "direct") {
      "The fit solves its equations directly, but may be unstable."
    } else {
      "Raise `maxit`, or use the direct solver."
    },
    kind = "convergence"
  )
}

# The engine solves normal equations, so it drops a column somewhat sooner than
# lm() does. That should not pass in silence.
warn_if_nearly_aliased <- function(object, design, result) {
  dropped <- is.na(result$coefficients[1 + seq_len(ncol(design$columns))])
  if (any(dropped) && is_least_squares(object$family) && nrow(design$columns) > 0) {
    rank <- qr(cbind(if (has_intercept(object)) 1, design$columns))$rank
    if (rank > has_intercept(object) + sum(!dropped)) {
      warn(
        listing(colnames(design$columns)[dropped], "`"), ": dropped as nearly, but not exactly, ",
        "a combination of other columns. Centre the variable, or use poly().",
        kind = "aliased"
      )
    }
  }
}

# Where the dispersion is not free, a weight counts rows. A small one may also be a rate's exposure.
warn_if_weights_small <- function(object, sample) {
  response <- sample$response
  mean <- total_weight(response) / row_count(sample$design)
  are_counts <- has_known_scale(object$family) || !is.null(object[["theta"]])
  if (mean < 0.2 && are_counts) {
    events <- response$y * response$weights
    if (length(events) == 0 || any(abs(events - round(events)) > 1e-6)) {
      warn(
        "The weights average ", signif(mean, 2), ", and in this family a row counts as often as ",
        "its weight, so effects may be lost. Divide sampling weights by their mean.",
        kind = "weights"
      )
    }
  }
}

# The Pearson dispersion, with an attribute that says if it is plainly above 1.
pearson_dispersion <- function(object, sample) {
  sums <- storage_of(object)$pearson(object, sample)
  count <- row_count(sample$design)
  total <- sums[["pearson"]]
  free <- max(count - sum(object$edf), 1e-8)
  # The squares' own spread judges their sum, as small means make it far from chi-squared.
  deviation <- sqrt(max(sums[["fourth"]] - total^2 / count, 0) * count / (count - 1))
  chance <- max(2 * deviation, 3 * sqrt(2 * free))
  is_excessive <- free > 5 && isTRUE(total - free > max(0.3 * free, chance)) &&
    variance_ratio(object, sample) * count / free > 1.15
  structure(total / free, is_excessive = is_excessive)
}

# The residuals' sum of squares over the family's sum of variances. Pearson's statistic divides row
# by row, so one event with a tiny mean, as in a short stretch of follow-up, can swamp it.
variance_ratio <- function(object, sample) {
  sums <- sum_over(sample, variance_sums, list(fitted_predictor(object, sample)))
  sums[1] / sums[2]
}

variance_sums <- function(sample, eta) {
  response <- with_given_weights(sample)$response
  mu <- means_of(response$family, eta)
  weights <- response$weights %||% 1
  c(sum((weights * (response$y - mu))^2), sum(weights * response$family$variance(mu)))
}

# Says what the residuals and the search hold against a finished fit.
report_fit <- function(object, sample, result, findings) {
  correlated <- findings$correlated
  report_outliers(findings$outliers, object, sample)
  report_estimate(result, object)
  for (smooth in object$smooths) lapply(kind_of(smooth)$remark(object, smooth), inform)
  warn_if_nearly_aliased(object, sample$design, result)
  warn_if_weights_small(object, sample)
  if (isTRUE(findings$weights_follow_response)) {
    inform(
      "The weights depend on the response, which would bias generalised least squares. So the fit ",
      "takes `rho` as 0. Tests and intervals still allow for serial correlation."
    )
  }
  if (has_baseline(object$family)) warn_if_absorbed(object)
  along <- if (!is.null(correlated$correlation)) correlated$position
  for (smooth in object$smooths[along]) {
    warn(
      smooth$label, ": the residuals show autocorrelation along `", smooth$name, "` (",
      sprintf("%.2f", correlated$correlation), " between neighbours). If it is a time, then ",
      "standard errors and p-values are too small: give ",
      if (traits_of(object$family)$takes_series) {
        paste0("`serial = ", smooth$name, "`.")
      } else {
        "long blocks of it as `cluster`."
      },
      kind = "serial"
    )
  }
  for (label in names(object$h)[setdiff(result$limited, along)]) {
    warn(
      label, ": the bandwidth search stopped at its smallest value, so the ",
      "curve may be too smooth. Transform a long-tailed covariate, or set `h`.",
      kind = "search"
    )
  }
  remedy <- traits_of(object$family)$remedy
  dispersion <-
    if (!is.null(remedy) && !has_single_outcomes(sample$response)) {
      pearson_dispersion(object, sample)
    }
  if (isTRUE(attr(dispersion, "is_excessive"))) {
    inform(
      "The data show overdispersion: their variance is ", signif(dispersion, 2), " times the ",
      object$family$family, " family's. Tests and intervals allow for that, but AIC() and ",
      "simulate() do not. Use ", remedy, "."
    )
  }
}
