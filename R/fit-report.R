# Warnings and messages about a fit.

# Warns of all that went wrong in `estimate()`.
report_estimate <- function(result, object) {
  if (!result$converged) warn_cycle(result, object)
  if (!result$settled) {
    warn(
      "Local scoring did not converge in ", result$steps, " steps.",
      kind = "convergence"
    )
  }
  if (isTRUE(result$separated)) {
    warn(
      "Some fitted ", if (is_proportion(object$family)) {
        "probabilities are numerically 0 or 1: the outcomes are separated there"
      } else {
        "means are numerically 0: the terms separate a group of zero counts"
      }, ". Standard errors at those rows mean little. If they lie in a sparse tail, ",
      "use a larger `h` or transform the covariate.",
      kind = "separation"
    )
  }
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
  if (any(dropped) && is_least_squares(object$family)) {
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

# The correlation between the mean residuals at neighbouring values of `x`, if it
# is both large and beyond chance. Otherwise NULL.
neighbour_correlation <- function(residuals, x) {
  if (anyDuplicated(x)) {
    sums <- rowsum(cbind(residuals, 1), x)
    residuals <- sums[, 1] / sqrt(sums[, 2])
  } else if (is.unsorted(x)) {
    residuals <- residuals[order(x)]
  }
  products <- residuals[-1] * residuals[-length(residuals)]
  correlation <- sum(products) / sum(residuals^2)
  if (isTRUE(correlation > 0.15 && sum(products) > 3.5 * sqrt(sum(products^2)))) correlation
}

# The covariate along which the errors may be correlated, or NULL: its `position`,
# the residuals' `correlation` if that is plain, and whether it orders the rows as
# one series. It is sought where a covariate could be a time: where it is a date,
# the rows are in its order, or the search has chased something fine.
serial_covariate <- function(object, sample) {
  if (any(c("(cluster)", "(serial)") %in% names(object$model))) {
    return(NULL)
  }
  delayedAssign("residuals", pearson_residuals(
    sample$response, in_rows(unname(object$fitted.values), sample$rows)
  ))
    curves <- which(is_kind(object$smooths, "curve") & is_selected(object$smooths))
  suspects <- lapply(
    curves, function(k) serial_suspect(object, k, sample$design$covariates[[k]], residuals)
  )
suspects <- Filter(Negate(is.null), suspects)
  strength <- vapply(suspects, function(one) one$is_series + (one$correlation %||% 0), 0)
  if (length(suspects) > 0) suspects[[which.max(strength)]]
}

serial_suspect <- function(object, k, covariate, residuals) {
  x <- values_in_use(covariate)
  edf <- object$edf[[names(object$h)[k]]]
  is_date <- inherits(frame_column(object$model, object$smooths[[k]]$x), c("Date", "POSIXt"))
  if (!any(edf > max(8, 2.5 * length(x)^0.2), is_date, !is.unsorted(x))) {
    return(NULL)
  }
  own <- if (is.null(covariate$by)) residuals else residuals[covariate$by != 0]
  correlation <- neighbour_correlation(own, x)
  is_series <- is.null(covariate$by) && !anyDuplicated(x)
  may_hide <- is_series && edf > max(12, length(x) / 50) && is_like_time(x)
  if (!is.null(correlation) || may_hide) {
    list(position = k, correlation = correlation, is_series = is_series)
  }
}

# Whether distinct values are in order, or mostly evenly spaced.
is_like_time <- function(x) {
  gaps <- diff(sort(x))
  !is.unsorted(x) || !is.unsorted(-x) || mean(abs(gaps / median(gaps) - 1) < 0.12) > 0.5
}

warn_serial <- function(smooth, correlation) {
  warn(
    smooth$label, ": the residuals show autocorrelation along `", smooth$name, "` (",
    sprintf("%.2f", correlation), " between neighbours). If it is a time, then standard errors ",
    "and p-values are too small: give `serial = ", smooth$name, "`.",
    kind = "serial"
  )
}

# The Pearson dispersion, with an attribute that says if it is plainly above 1.
pearson_dispersion <- function(object, sample) {
  mu <- in_rows(unname(object$fitted.values), sample$rows)
  squares <- pearson_residuals(sample$response, mu)^2
  free <- max(length(mu) - sum(object$edf), 1e-8)
  # The squares' own spread judges their sum, as small means make it far from chi-squared.
  chance <- max(2 * sqrt(length(mu)) * sd(squares), 3 * sqrt(2 * free))
  is_excessive <- free > 5 && isTRUE(sum(squares) - free > max(0.3 * free, chance))
  structure(sum(squares) / free, is_excessive = is_excessive)
}

# Says what the residuals and the search hold against a finished fit.
report_fit <- function(object, sample, result, correlated) {
  report_estimate(result, object)
  warn_if_nearly_aliased(object, sample$design, result)
  along <- if (!is.null(correlated$correlation)) correlated$position
  if (!is.null(along)) warn_serial(object$smooths[[along]], correlated$correlation)
  for (label in names(object$h)[setdiff(result$limited, along)]) {
    warn(
      label, ": the bandwidth search stopped at its smallest value, so the ",
      "curve may be too smooth. Transform a long-tailed covariate, or set `h`.",
      kind = "search"
    )
  }
  cure <- traits_of(object$family)$cure
  dispersion <-
    if (!is.null(cure) && !is_binary(sample$response)) pearson_dispersion(object, sample)
  if (isTRUE(attr(dispersion, "is_excessive"))) {
    inform(
      "The data show overdispersion: their variance is ", signif(dispersion, 2), " times the ",
      object$family$family, " family's. The default tests allow for that, but standard errors ",
      "of predictions and bands do not. Use ", cure, "."
    )
  }
}
