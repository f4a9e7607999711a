# The storage of rows that are in memory. sample.R says what a storage is.

# The sample of a `design` and a `response` on all the rows of a model frame.
memory_sample <- function(object, design, response, may_pool = TRUE) {
  repeated <- if (may_pool) frequency_rows(object, response)
  rows <- repeated %||% active_rows(response$weights)
  # On an object with a class, every `$` would look for a method.
  object <- unclass(object)
  object$prior.weights <- response$weights
  # The labels of the independent units are kept here, once they have been asked for.
  object$labels <- new.env(parent = emptyenv())
  sample <- list(
    object = object, position = 1, rows = rows, design = design_rows(design, rows),
    response = response_rows(response, rows)
  )
  sample$design$serial <- serial_links(object, rows)
  if (!is.null(repeated)) sample$response["weights"] <- list(NULL)
  traits <- traits_of(response$family)
  sample$design$is_coupled <- traits$has_baseline || isFALSE(traits$is_orthogonal)
  may_pool <- may_pool && !is_dependent(object$model) && !traits$has_baseline
  if (may_pool && is_tabulated(sample$response)) sample <- pool_lines(sample)
  if (is.null(sample$groups)) sample$response <- in_weight_unit(sample$response, object)
  sample
}

# Whether each row may be one outcome, with its frequency as its weight.
is_tabulated <- function(response) {
  weights <- response$weights
  is_discrete(response$family) && !is.null(weights) && any(weights != 1) &&
    all(response$y == round(response$y)) &&
    (!has_single_outcomes(response) || (all(weights == round(weights)) && !is_by_outcome(response)))
}

# Whether the outcome alone sets a row's weight, as in a case-control study.
is_by_outcome <- function(response) {
  distinct <- lapply(split(response$weights, response$y), unique)
  all(lengths(distinct) == 1) && !anyDuplicated(distinct)
}

# Rows with the same predictors have the same mean, so their weighted average
# has their likelihood. Left apart, each would look wildly overdispersed.
pool_lines <- function(sample) {
  design <- sample$design
  response <- sample$response
  vectors <- unlist(lapply(design$covariates, row_vectors), FALSE)
  groups <- combination_codes(without_nulls(c(
    vectors, asplit(design$columns, 2), list(response$offset, numeric(length(response$y)))
  )))
  first <- which(!duplicated(groups))
  if (length(first) == length(groups) || length(first) < 2 + ncol(design$columns) + 2 *
    length(design$covariates)) {
    return(sample)
  }
  sums <- function(values) unname(rowsum(response$weights * values, groups)[, 1])
  pooled <- response_rows(response, first)
  pooled$weights <- sums(1)
  for (name in intersect(c("y", "start"), names(response))) {
    pooled[[name]] <- sums(response[[name]]) / pooled$weights
  }
  sample$rows <- (sample$rows %||% seq_along(groups))[first]
  sample[c("groups", "design", "response")] <- list(groups, design_rows(design, first), pooled)
  sample
}

# A random fold for each row at hand, the same within a cluster.
draw_folds <- function(sample) {
  units <- cluster_labels(sample$object) %||% seq_along(sample$response$y)
  folds <- rep_len(seq_len(sample$object$control$folds), max(units))
  folds[sample.int(length(folds))][units]
}

# Adds what has a value in each row. If the engine has not seen them all, they are predicted.
add_rows <- function(object, sample, result) {
  eta <- result$eta
  effects <- result$effects
  response <- replace(sample$whole_response, "family", list(object$family))
  if (!is.null(sample$rows)) {
    design <- design_of(object)
    terms <- term_values(object, design)
    eta <- plus_offset(rowSums(terms) + attr(terms, "constant"), response$offset)
    names(eta) <- row.names(object$model)
    effects <- smooth_values(object, design, "nonparametric")
    colnames(effects) <- names(object$h)
  }
  rows <- rows_at(response, eta)
  mu <- rows$mu
  object <- c(object, list(
    y = response$y, prior.weights = response$weights, offset = response$offset,
    trials = response$trials, linear.predictors = eta, fitted.values = mu,
    residuals = response$y - mu, effects = effects, deviance = deviance_of(response, rows)
  ))
  object$times <- response$times
  # Being an argument, this is computed only if the dispersion is not known.
  object$dispersion <- dispersion_of(object, if (!is.null(object[["rho"]])) {
    sum(innovations_of(object, pearson_residuals(response, mu))^2)
  } else if (is_least_squares(object$family)) {
    object$deviance
  } else {
    sum(pearson_residuals(response, mu)^2)
  })
  # A random term's variances are in units of the dispersion that the engine worked with.
  ratio <- object$dispersion / working_dispersion(replace(sample, "object", list(object)))
  for (k in which(is_random(object$smooths) & is.finite(ratio))) {
    object$smooths[[k]]$mass <- ratio * object$smooths[[k]]$mass
  }
  object
}

# Some of a smooth's rows: the `values` of its numeric covariates, and any partial `residual`.
row_points <- function(object, smooth) {
  covariate <- covariate_of(smooth, object$model)
  rows <- which(prior_weights(object) * (covariate$by %||% 1) != 0)
  rows <- rows[thinned(length(rows))]
  covariate <- covariate_rows(covariate, rows)
  values <- margins_in_use(covariate)
  has_residuals <- length(values) == 1 && (is.null(smooth$by) || !is.null(smooth$level))
  list(values = values, residual = if (has_residuals) {
    unname(working_residuals(object, predictor_of(smooth))[rows]) +
      kind_of(smooth)$values(object, smooth$curve, covariate)[, 1]
  })
}

in_memory <- list(
  is_costly = FALSE,
  sample = function(object, may_pool) {
    memory_sample(object, design_of(object), response_of(object), may_pool)
  },
  sum = function(sample, work, join, etas, ...) {
    do.call(work, c(list(sample), etas, list(...)), quote = TRUE)
  },
  run = function(sample, problems, requests, call) {
    call(lapply(problems, function(problem) engine_rows(problem, problem[["sample"]] %||% sample)))
  },
  together = function(sample, items, work, ...) in_stages(items, work, ...),
  covariate = function(covariate, smooth, object) covariate,
  predictor = function(design, result) result$fitted,
  fitted = function(object, sample) in_rows(object$linear.predictors, sample$rows),
  with_folds = function(sample) c(sample, list(folds = draw_folds(sample))),
  holds_series = function(sample, series) TRUE,
  with_series = function(sample, series) {
    sample$object <- with_time(sample$object, series)
    sample$design$serial <- serial_links(sample$object, sample$rows)
    sample
  },
  finish = function(object, sample, result) {
    finish <- traits_of(object$family)$add_rows %||% add_rows
    finish(with_levelling(object, sample), sample, result)
  },
  count = function(object) {
    if (is.null(object$prior.weights)) length(object$y) else sum(object$prior.weights > 0)
  },
  unit_count = function(object, units) {
    max(unit_labels(units, list(object = object, rows = active_rows(object$prior.weights))))
  },
  squares = function(object) {
    weights <- object$prior.weights
    c(moments_of(object$y, weights), residual = weighted_squares(object$residuals, weights))
  },
  pearson = function(object, sample) {
    mu <- in_rows(unname(object$fitted.values), sample$rows)
    squares <- pearson_residuals(with_given_weights(sample)$response, mu)^2
    c(pearson = sum(squares), fourth = sum(squares^2))
  },
  columns = function(object) with_ones(sample_of(object)$design$columns),
  example = function(object, name) stored_variables(object, name)[[1]],
  squares_fit = function(object, formula) squares_fit_in_memory(object, formula),
  points = row_points,
  row_names = function(sample, rows) {
    in_rows(row.names(sample$object$model), sample$rows)[sort(rows[, "row"])]
  }
)
