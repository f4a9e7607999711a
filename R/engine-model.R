# Models and problems, as the engine takes them.

# The model that has every column and smooth. NA marks what is to be searched.
engine_model <- function(object, design,
                         terms = Map(engine_term, object$smooths, seq_along(object$smooths))) {
  list(
    intercept = has_intercept(object), columns = seq_len(ncol(design$columns)), terms = terms,
    parameter = object[["rho"]]
  )
}

# The terms with each one's `field` replaced. One value serves all.
with_field <- function(terms, field, values) {
  for (k in seq_along(terms)) terms[[k]][field] <- list(values[[min(k, length(values))]])
  terms
}

# The covariate of the largest random effect, if it has more than `least` levels
# and is the same in all `models`. The engine then takes it into the errors,
# which gives the same fit at a cost that is linear in its levels.
absorbed_covariate <- function(design, models, least = threshold("COLUMN_LEVELS")) {
  random <- models[[1]]$terms[pluck(models[[1]]$terms, "is_diagonal", NA)]
  if (length(random) == 0) {
    return(NULL)
  }
  is_in <- function(model, term) any(vapply(model$terms, identical, NA, term))
  random <- Filter(function(term) all(vapply(models, is_in, NA, term)), random)
  positions <- pluck(random, "covariate", 0L)
  counts <- vapply(design$covariates[positions], effect_count, 0)
  are_apart <- is.null(design$serial) && !isTRUE(design[["is_coupled"]])
  if (are_apart && any(counts > least)) positions[which.max(counts)]
}

# A model whose parameter is the variance of its `absorbed` effect.
with_absorbed <- function(model, absorbed) {
  if (!is.null(absorbed) && !is.null(model)) {
    k <- match(absorbed, pluck(model$terms, "covariate", 0L))
    model$parameter <- model$terms[[k]]$variances
    model$terms[[k]]$variances <- NULL
  }
  model
}

# The most levels of a random effect that get a column each in a fit's covariance.
most_levels <- function(object) {
  threshold(if (is_costly_to_read(object)) "COLUMN_LEVELS" else "COVARIANCE_LEVELS")
}

# The `problem` and the `model` with which the engine describes a finished fit.
fitted_problem <- function(sample, model, ...) {
  object <- sample$object
  absorbed <- absorbed_covariate(sample$design, list(model), most_levels(object))
  eta <- fitted_predictor(object, sample)
  list(
    problem = new_problem(sample, sample$design, eta, absorbed = absorbed, ...),
    model = with_absorbed(model, absorbed)
  )
}

# The model at the bandwidths and degrees that a search has `found`.
at_bandwidths <- function(model, found) {
  model$terms <- with_field(with_field(model$terms, "h", found$h), "degree", found$degrees)
  model
}
