# Series in time: their order, their blocks, and the whitening of their residuals.

has_series <- function(object) !is.null(added_column(object, "(serial)"))

# The active rows in order of series and time, with the `gaps` to each one's
# previous row, which are NA where a series starts.
time_order <- function(object, rows, may_tie = FALSE) {
  times <- in_rows(added_column(object, "(serial)"), rows)
  ordered_times(times, cluster_labels(object) %||% integer(length(times)), may_tie)
}

# The same for any `times` in some `series`.
ordered_times <- function(times, series, may_tie = FALSE) {
  numbers <- as_numbers(if (is.ordered(times)) xtfrm(times) else times, "serial", "The time")
  order <- order(series, numbers)
  gaps <- c(NA, diff(numbers[order]))
  gaps[c(TRUE, diff(series[order]) != 0)] <- NA
  if (!may_tie && any(gaps == 0, na.rm = TRUE)) {
    abort(
      "`serial` has the time ", format(times[order[which(gaps == 0)[1]]]),
      " twice in one series. If the data hold several series, name them with `cluster`. ",
      "Otherwise average the rows of each time, or use `cluster` alone for them."
    )
  }
  list(order = order, gaps = gaps)
}

refuse_single_rows <- function() abort("`serial` needs a series with more than one row.")

# The length of one step: the shortest gap if it is common and the others are its
# multiples, as with missing days, and otherwise the median.
time_step <- function(gaps) {
  gaps <- gaps[!is.na(gaps)]
  if (length(gaps) == 0) refuse_single_rows()
  steps <- gaps / min(gaps)
  is_grid <- mean(steps < 1.5) > tuning$COMMON_GAP_SHARE && all(abs(steps - round(steps)) < 1e-6)
  if (is_grid) min(gaps) else median(gaps)
}

series_step <- function(object, time = time_order(object, active_rows(object$prior.weights))) {
  object$settings$step %||% object$whole$step %||% time_step(time$gaps)
}

# Months differ in length, and are still one step each.
in_steps <- function(gaps, step) {
  steps <- gaps / step
  is_near <- abs(steps - round(steps)) < tuning$STEP_SLACK & steps > 0.5
  if (all(is_near, na.rm = TRUE)) round(steps) else steps
}

# For the engine: each active row's previous one, and the steps since then.
serial_links <- function(object, rows) {
  if (!has_series(object)) {
    return(NULL)
  }
  if (nrow(object$model) == 0) {
    return(list(previous = integer(), gaps = numeric()))
  }
  time <- time_order(object, rows)
  steps <- in_steps(time$gaps, series_step(object, time))
  starts <- is.na(steps)
  previous <- time$order[seq_along(steps) - !starts]
  lapply(list(previous = previous, gaps = replace(steps, starts, 1)), in_row_order, time)
}

in_row_order <- function(values, time) {
  replace(values, time$order, values)
}

# The rows in a block: enough for the correlation that whitening may leave, and few enough to give
# many blocks. As in Andrews (1991), that goes as the cube root of the rows times rho^2. Long blocks
# would take a wave in time for dependence.
block_size <- function(object) {
  count <- object$parts$whole$count %||% sum(prior_weights(object) > 0)
  # A correlation that is not estimated says nothing. Formats 3 and 4 in parts lack the `lengths`.
  is_estimated <- is.null(object$settings[["rho"]]) && isTRUE(object$rho != 0) &&
    (!is_costly_to_read(object) || !is.null(object$parts$whole$lengths))
  ratio <- if (is_estimated) object$rho / tuning$BLOCKED_CORRELATION else 1
  # A slightly negative correlation hides no slow one.
  size <- round(tuning$BLOCK_LENGTH * (min(1, max(ratio, -ratio - 1, 0))^2 * count)^(1 / 3))
  max(1, min(size, count %/% tuning$LEAST_BLOCKS))
}

# Stretches of about `size` consecutive rows.
serial_blocks <- function(object, size) {
  time <- time_order(object, active_rows(object$prior.weights))
  lengths <- diff(c(which(is.na(time$gaps)), length(time$gaps) + 1))
  pieces <- blocks_in(lengths, size)
  within <- floor((sequence(lengths) - 1) * rep(pieces, lengths) / rep(lengths, lengths))
  in_row_order(as.integer(within + rep(cumsum(pieces) - pieces + 1, lengths)), time)
}

# The blocks in series of these `lengths`.
blocks_in <- function(lengths, size) pmax(1, round(lengths / size))

# A series' `residuals`, whitened, in the active rows. The attribute "kept" has the
# share of each one's variance that its previous row does not explain.
innovations_of <- function(object, residuals) {
  rows <- active_rows(object$prior.weights)
  lags <- lag_factors(object, serial_links(object, rows))
  structure(whitened(unname(in_rows(residuals, rows)), lags), kept = 1 - lags$factors^2)
}

whitened <- function(values, lags) {
  (values - lags$factors * values[lags$previous]) / sqrt(1 - lags$factors^2)
}

# Each row's correlation with its previous one.
lag_factors <- function(object, links) {
  base <- c(max(object$rho, 0), object$rho)[1 + (links$gaps == floor(links$gaps))]
  starts <- links$previous == seq_along(links$previous)
  list(previous = links$previous, factors = replace(base^links$gaps, starts, 0))
}

# `object`, with some of its variables as the `time` and any `cluster` of a `series`.
with_time <- function(object, series) {
  object$model[["(serial)"]] <- frame_column(object$model, series$time)
  if (!is.null(series$cluster)) {
    object$model[["(cluster)"]] <- frame_column(object$model, series$cluster)
  }
  object$labels <- if (!is.null(object[["labels"]])) new.env(parent = emptyenv())
  object
}

# Generalised least squares joins each row's weight to its neighbours' errors, and so is biased if
# the weights depend on the response. If they plainly do, this gives the `model` with independent
# working errors.
review_series_weights <- function(sample, result, model) {
  if (!isTRUE(is.na(model[["parameter"]])) || !has_uneven_weights(sample$response)) {
    return(NULL)
  }
  # The bias of the fit in hand could hide the dependence.
  model$parameter <- 0
  unbiased <- estimate(sample, sample$design, model, is_rough = TRUE)
  sums <- sum_over(sample, weight_residual_sums, list(unbiased$eta))
  # Neighbouring products of differences have a correlation of at most 1/4.
  if (sums[1]^2 > qnorm(tuning$WEIGHT_CHANCE)^2 * 1.5 * sums[2]) {
    list(model = model, weights_follow_response = TRUE)
  }
}

# The sum, and the sum of squares, of the products of the changes from row to row in the residual
# and in the logarithm of the weight.
weight_residual_sums <- function(sample, eta) {
  response <- sample$response
  change <- function(values) values - values[sample$design$serial$previous]
  residuals <- unname(pearson_residuals(response, means_of(response$family, eta)))
  products <- change(residuals) * change(log(response$weights))
  c(sum(products), sum(products^2))
}

# Under a link, a high correlation lets the fit drift from the data, which makes its residuals still
# more correlated. If they lie mostly on one side, this gives the `model` at the correlation that
# independent working errors leave at the same bandwidths.
review_drift <- function(sample, result, model) {
  is_open <- isTRUE(is.na(model[["parameter"]])) && !is_least_squares(result$family)
  if (!is_open || result$parameter < tuning$BLOCKED_CORRELATION) {
    return(NULL)
  }
  sums <- sum_over(sample, lagged_sums, list(result$eta))
  if (sums[["sum"]]^2 > tuning$DRIFT_SHARE * sums[["squares"]] * row_count(sample$design)) {
    independent <- replace(at_bandwidths(model, result), "parameter", 0)
    eta <- estimate(sample, sample$design, independent, is_rough = TRUE)$eta
    sums <- sum_over(sample, lagged_sums, list(eta))
    model$parameter <- min(sums[["products"]] / sums[["paired"]], result$parameter, na.rm = TRUE)
    list(model = model)
  }
}

# The Pearson residuals' sum and squares, and the products and squares of pairs one step apart.
lagged_sums <- function(sample, eta) {
  response <- sample$response
  residuals <- unname(pearson_residuals(response, means_of(response$family, eta)))
  links <- sample$design$serial
  later <- adjacent_rows(links)
  pairs <- cbind(residuals[later], residuals[links$previous[later]])
  c(
    sum = sum(residuals), squares = sum(residuals^2), products = sum(pairs[, 1] * pairs[, 2]),
    paired = sum(pairs^2) / 2
  )
}

# The rows that lie one step after their previous one.
adjacent_rows <- function(links) which(links$gaps == 1 & links$previous != seq_along(links$gaps))
