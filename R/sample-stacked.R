# The rows of a model with several predictors, as the engine takes them: all the observations for
# the first predictor, then all for the second, and so on. Each term is zero outside its own
# predictor's rows. Everywhere else in R an observation has one row.

column_predictors <- function(columns) attr(columns, "predictor") %||% numeric(ncol(columns))

# The predictors of some `columns`, and then of `count` more that belong to one `predictor`.
further_predictors <- function(columns, predictor, count) {
  c(column_predictors(columns), rep(predictor, count))
}

# A problem's `rows`, stacked. An observation's rows are one independent unit, or lie within one.
stack_predictors <- function(rows, sample) {
  object <- sample$object
  count <- length(rows$response)
  size <- predictor_count(object$family)
  rows_in <- function(predictor) predictor * count + seq_len(count)
  indicator <- remembering(
    function(predictor) replace(numeric(size * count), rows_in(predictor), 1)
  )
  repeated <- function(values) if (!is.null(values)) rep.int(values, size)
  stack <- function(covariate) {
    ones <- indicator(predictor_of(covariate))
    covariate <- covariate_rows(covariate, repeated(seq_len(count)))
    replace(covariate, "by", list(if (is.null(covariate$by)) ones else ones * covariate$by))
  }
  rows$covariates <- lapply(rows$covariates, stack)
  predictors <- column_predictors(rows$columns)
  columns <- matrix(0, size * count, ncol(rows$columns))
  for (k in unique(predictors)) {
    columns[rows_in(k), predictors == k] <- rows$columns[, predictors == k]
  }
  offsets <- in_rows(predictor_offsets(object, object$model), sample$rows)
  rows$likelihood$offset <- if (any(offsets != 0)) c(offsets)
  rows$likelihood$start <- c(rows$likelihood$start)
  rows$clusters <- rows$clusters %||% list(labels = seq_len(count), are_observations = TRUE)
  rows$clusters$labels <- repeated(rows$clusters$labels)
  rows[c("columns", "response", "weights", "further_predictors")] <-
    list(columns, repeated(rows$response), repeated(rows$weights), size - 1)
  rows
}

# Values in the engine's rows, with a column for each of several predictors.
unstacked <- function(values, family) {
  if (is_distributional(family)) matrix(values, ncol = predictor_count(family)) else values
}

# At the predictors `eta`: the working `residuals` and `weights` of each, and the `log_densities`.
scores_at <- function(response, eta) {
  size <- ncol(eta)
  likelihood <- replace(engine_likelihood(response, c(eta)), "offset", NULL)
  found <- engine("scores", list(
    response = rep.int(response$y, size), columns = numeric(), covariates = list(),
    likelihood = likelihood, further_predictors = size - 1
  ), list())
  list(
    residuals = found$response - unname(eta),
    weights = (response$weights %||% 1) * matrix(found$weights, ncol = size),
    log_densities = found$log_densities
  )
}

# Whether a sample's weights count its observations.
are_frequencies <- function(object, response) {
  weights <- response$weights
  are_counts <- any(weights > 1) && all(weights == round(weights))
  isTRUE(traits_of(response$family)$is_counted) && are_counts && !is_dependent(object$model) &&
    !is_by_outcome(response_rows(response, active_rows(weights)))
}

# Its rows, each as often as its weight, if so. Otherwise NULL.
frequency_rows <- function(object, response) {
  if (are_frequencies(object, response)) {
    weights <- response$weights
    check_limit(sum(weights), limits$frequencies, "observations in these frequency weights")
    rep(seq_along(weights), weights)
  }
}
