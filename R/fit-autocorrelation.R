# Errors that are correlated along a covariate, in a fit that was not told of a series.

# The curve along which the errors are `correlated`, if there is one: its `position`, and their
# `correlation` if that is plain. If the rows turn out to be a series, also the `model` of a
# search that knows it. Without that a curve in time follows correlated noise, and is then free
# enough to take a seasonal term's part as well.
review_series <- function(sample, result, model) {
  object <- sample$object
  curves <- which(has_trait(object$smooths, "is_local") & is_selected(object$smooths))
  curves <- Filter(function(k) !is_dependent(object$model) && may_be_time(k, sample), curves)
  suspects <- Filter(length, side_by_side(sample, curves, serial_suspect, sample, result$eta))
  if (length(suspects) == 0) {
    return(NULL)
  }
  strength <- vapply(suspects, function(one) one$is_series + (one$correlation %||% 0), 0)
  correlated <- suspects[[which.max(strength)]]
  if (object$settings$search == "reml" && correlated$is_series) {
    time <- object$smooths[[correlated$position]]$x
    sample$design$serial <- storage_of(object)$series(sample, time)
  }
  if (is.null(sample$design$serial)) {
    return(list(correlated = correlated))
  }
  # A close curve can hide the correlation, so the series itself is asked.
  series <- estimate(sample, sample$design, replace(model, "parameter", NA_real_), is_rough = TRUE)
  by_chance <- tanh(tuning$CORRELATION_Z / sqrt(row_count(sample$design)))
  is_plain <- series$parameter > max(tuning$LEAST_CORRELATION, by_chance) &&
    description_cost(sample, series, series$parameter) < description_cost(sample, result, 0)
  correlated$correlation <- if (is_plain) series$parameter
  # What is now taken for noise may be a wave, which a test must still see at the `finest`.
  c(list(correlated = correlated), if (is_plain) {
    list(model = at_bandwidths(model, series), finest = Map(pmin, result$h, series$h))
  })
}

# Whether a covariate is a date, the rows are in its order, or the search has chased something
# fine. Where a look at the rows is costly, the last two are needed together.
may_be_time <- function(k, sample) {
  object <- sample$object
  covariate <- sample$design$covariates[[k]]
  x <- margins_in_use(covariate)[[1]]
  signs <- c(
    object$edf[[names(object$h)[k]]] > ordinary_df(count_of(x)),
    covariate[["sorted"]] %||% !is.unsorted(x)
  )
  inherits(frame_column(object$model, object$smooths[[k]]$x), c("Date", "POSIXt")) ||
    sum(signs) > is_costly_to_read(object)
}

# How poorly a fit describes the rows: its errors of prediction, and about what a
# marginal likelihood charges for each degree of freedom. A fine wave is correlated
# too, but a curve describes it far better than an autoregression does.
description_cost <- function(sample, result, rho) {
  count <- row_count(sample$design)
  edf <- sum(result$edf)
  squares <- sum_over(sample, unexplained_squares, list(result$eta), rho)
  count * log(squares / max(count - edf, 1)) + tuning$DF_COST * edf
}

unexplained_squares <- function(sample, eta, rho) {
  errors <- pearson_residuals(sample$response, sample$response$family$linkinv(eta))
  lags <- lag_factors(list(rho = rho), sample$design$serial)
  sum((errors - lags$factors * errors[lags$previous])^2)
}

serial_suspect <- function(k, sample, eta) {
  object <- sample$object
  covariate <- sample$design$covariates[[k]]
  count <- count_of(margins_in_use(covariate)[[1]])
  edf <- object$edf[[names(object$h)[k]]]
  is_fine <- edf > max(tuning$FINE_CURVE_DF, count / tuning$FINE_CURVE_ROWS)
  sums <- as.list(sum_over(sample, neighbour_sums, list(eta), k, is_fine))
  correlation <- sums$products / sums$squares
  # With many rows to each degree of freedom, a curve can hide little correlation.
  may_hide <- sums$timed > count / 2 &&
    isTRUE(correlation + tuning$HIDDEN_CORRELATION * edf / count > tuning$LEAST_CORRELATION)
  is_plain <- isTRUE(
    correlation > tuning$LEAST_CORRELATION &&
      sums$products > tuning$CORRELATION_Z * sqrt(sums$variance)
  )
  tally <- covariate$tally
  has_ties <- sums$ties > 0 || any(tally$rows > 1 & tally$lower == tally$upper)
  is_series <- is.null(covariate$by) && !has_ties
  if (is_plain || (is_series && may_hide)) {
    list(position = k, correlation = if (is_plain) correlation, is_series = is_series)
  }
}

# Sums over neighbouring values of covariate `k`, of their mean residuals. If asked,
# `timed` counts the rows when their values are like times.
neighbour_sums <- function(sample, eta, k, looks_at_times) {
  covariate <- sample$design$covariates[[k]]
  x <- margins_in_use(covariate)[[1]]
  residuals <- unname(pearson_residuals(sample$response, means_of(sample$response$family, eta)))
  if (!is.null(covariate$by)) residuals <- residuals[covariate$by != 0]
  ties <- anyDuplicated(x)
  if (ties > 0) {
    sums <- rowsum(cbind(residuals, 1), x)
    residuals <- sums[, 1] / sqrt(sums[, 2])
  } else if (is.unsorted(x)) {
    residuals <- residuals[order(x)]
  }
  products <- residuals[-1] * residuals[-length(residuals)]
  # Times are in order, or mostly evenly spaced.
  gaps <- if (looks_at_times) diff(sort(x))
  is_timed <- looks_at_times && ties == 0 &&
    (!is.unsorted(x) || !is.unsorted(-x) ||
      mean(abs(gaps / median(gaps) - 1) < tuning$STEP_SLACK) > 0.5)
  c(
    products = sum(products), squares = sum(residuals^2), variance = sum(products^2), ties = ties,
    timed = length(x) * is_timed
  )
}
