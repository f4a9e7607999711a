# Errors that are correlated along a covariate, in a fit that was not told of a series.

# The `object` and `result` that `fit_model` gives, and what is `correlated`. If the rows
# turn out to be a series, the bandwidths are those of a model that knows it. Without
# them a curve in time follows correlated noise, and is then free enough to take a
# seasonal term's part as well.
fit_minding_series <- function(fit_model, model, sample) {
  fit <- fit_model(model)
  object <- fit$object
  own <- sample
  own$response$family <- object$family
  correlated <- serial_covariate(object, own)
  may_refit <- object$settings$search == "reml" && isTRUE(correlated$is_series)
  own$design$serial <- if (may_refit) links_along(object, own, correlated$position)
  if (!is.null(own$design$serial)) {
    # A close curve can hide the correlation, so the series itself is asked.
    series <- estimate(
      object, own$design, replace(model, "parameter", NA_real_), own$response, NULL
    )
    is_plain <- series$parameter > max(0.15, tanh(3.5 / sqrt(row_count(own$design)))) &&
      description_cost(own, series, series$parameter) < description_cost(own, fit$result, 0)
    correlated$correlation <- if (is_plain) series$parameter
    if (is_plain) {
      finest <- Map(pmin, fit$result$h, series$h)
      fit <- fit_model(replace(model, "terms", list(with_field(model$terms, "h", series$h))))
      # What is now taken for noise may be a wave, which a test must still see.
      fit$object$smooths <- with_field(fit$object$smooths, "finest", finest)
    }
  }
  c(fit, list(correlated = correlated))
}

# The links of a series in the covariate at `position`. NULL if the parts of the data
# have too many different gaps in it.
links_along <- function(object, sample, position) {
  time <- object$smooths[[position]]$x
  if (!is_in_parts(object)) {
    return(serial_links(with_time(object, time), sample$rows))
  }
  gaps <- ask(sample$design$parts, summing_job(sample["response"], "survey_time", time = time))
  step <- tryCatch(
    series_facts(gaps, row_count(sample$design), NULL)$step, ssb_error = function(cause) NULL
  )
  if (!is.null(step)) {
    list(previous = integer(), gaps = numeric(), time = list(x = time, step = step))
  }
}

# `object`, with one of its variables as the time.
with_time <- function(object, time) {
  object$model[["(serial)"]] <- frame_column(object$model, time)
  object
}

# How poorly a fit describes the rows: its errors of prediction, and about what a
# marginal likelihood charges for each degree of freedom. A fine wave is correlated
# too, but a curve describes it far better than an autoregression does.
description_cost <- function(sample, result, rho) {
  count <- row_count(sample$design)
  edf <- sum(result$edf)
  squares <- summed(sample, "unexplained_squares", list(result$eta), rho)
  count * log(squares / max(count - edf, 1)) + 3 * edf
}

unexplained_squares <- function(sample, eta, rho) {
  errors <- pearson_residuals(sample$response, sample$response$family$linkinv(eta))
  lags <- lag_factors(list(rho = rho), sample$design$serial)
  sum((errors - lags$factors * errors[lags$previous])^2)
}

# The covariate along which the errors may be correlated, or NULL: its `position`,
# the residuals' `correlation` if that is plain, and whether it orders the rows as
# one series.
serial_covariate <- function(object, sample) {
  if (is_dependent(object$model)) {
    return(NULL)
  }
  curves <- which(is_kind(object$smooths, "curve") & is_selected(object$smooths))
  curves <- Filter(function(k) may_be_time(object, k, sample$design$covariates[[k]]), curves)
  suspects <- if (length(curves) > 0) {
    side_by_side(sample$design$parts, curves, serial_suspect, object, sample)
  }
  suspects <- Filter(Negate(is.null), suspects)
  strength <- vapply(suspects, function(one) one$is_series + (one$correlation %||% 0), 0)
  if (length(suspects) > 0) suspects[[which.max(strength)]]
}

# Whether a covariate is a date, the rows are in its order, or the search has chased
# something fine. A look at the parts costs a pass, so they need the last two together.
may_be_time <- function(object, k, covariate) {
  x <- margins_in_use(covariate)[[1]]
  is_fine <- object$edf[[names(object$h)[k]]] > max(8, 2.5 * count_of(x)^0.2)
  inherits(frame_column(object$model, object$smooths[[k]]$x), c("Date", "POSIXt")) ||
    if (is_in_parts(object)) is_fine && covariate$sorted else is_fine || !is.unsorted(x)
}

serial_suspect <- function(k, object, sample) {
  covariate <- sample$design$covariates[[k]]
  count <- count_of(margins_in_use(covariate)[[1]])
  is_close <- object$edf[[names(object$h)[k]]] > max(12, count / 50)
  sums <- as.list(
    summed(sample, "neighbour_sums", list(fitted_predictor(object, sample)), k, is_close)
  )
  correlation <- sums$products / sums$squares
  is_plain <- isTRUE(correlation > 0.15 && sums$products > 3.5 * sqrt(sums$variance))
  tally <- covariate$tally
  has_ties <- sums$ties > 0 || any(tally$rows > 1 & tally$lower == tally$upper)
  is_series <- is.null(covariate$by) && !has_ties
  if (is_plain || (is_series && sums$timed > count / 2)) {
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
  c(
    products = sum(products), squares = sum(residuals^2), variance = sum(products^2), ties = ties,
    timed = length(x) * (looks_at_times && ties == 0 && is_like_time(x))
  )
}

# Whether distinct values are in order, or mostly evenly spaced.
is_like_time <- function(x) {
  gaps <- diff(sort(x))
  !is.unsorted(x) || !is.unsorted(-x) || mean(abs(gaps / median(gaps) - 1) < 0.12) > 0.5
}
