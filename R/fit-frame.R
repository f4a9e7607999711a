# The fit from a model frame on.

fit_frame <- function(parsed, frame, inputs, settings) {
  local_progress(settings$control)
  response <- prepare_response(frame, settings$family)
  settings$search <- search_rule(parsed$smooths, settings)
  object <- describe_model(parsed, frame, inputs, settings)
  object$smooths <- with_references(object$smooths, function(term, k) {
    tally_of(in_rows(tallied_values(term, frame, k, settings$knots), active_rows(response$weights)))
  })
  whole <- design_of(object)
  sample <- sample_of(object, whole, response)
  object$contrasts <- attr(whole$columns, "contrasts")
  object <- settle_terms(object, sample, settings)
  sample$design$covariates <- Map(with_adapt, sample$design$covariates, object$smooths)
  folds <- if ("cv" %in% pluck(object$smooths, "rule")) draw_folds(object, row_count(sample$design))
  model <- budgeted_model(object, sample$design)
  fit_model <- function(model) {
    names <- if (is.null(sample$rows)) row.names(frame)
    labels <- pluck(object$smooths, "label")
    result <- estimate(object, sample$design, model, sample$response, labels, folds, names)
    object$family <- response$family <- result$family %||% response$family
    object <- with_levelling(add_estimates(object, result, sample, parsed$labels), sample)
    list(object = add_rows(object, result, whole, response, sample$rows), result = result)
  }
  fit <- fit_minding_series(minding_outliers(fit_model, sample), model, sample)
  sample$response$family <- fit$object$family
  report_fit(fit, sample)
  fit$object
}

# Checks the terms against a sample, and gives each its rule for the bandwidths.
settle_terms <- function(object, sample, settings) {
  check_enough_rows(object, sample$design)
  covariates <- sample$design$covariates
  smooths <- Map(function(smooth, x) kind_of(smooth)$check(smooth, x), object$smooths, covariates)
  object$smooths <- assign_bandwidths(smooths, covariates, settings)
  check_search(object)
  clusters <- if (is.null(sample$design$serial)) own_clusters(object)
  if (!is.null(clusters)) check_clusters(clusters)
  object
}

budgeted_model <- function(object, design) {
  model <- engine_model(object, design)
  model$terms <- Map(with_budget, model$terms, object$smooths, design$covariates)
  protected_model(model, object, design)
}

# A random fold for each of `count` rows, the same within a cluster.
draw_folds <- function(object, count) {
  units <- own_clusters(object) %||% seq_len(count)
  folds <- rep_len(seq_len(object$control$folds), max(units))
  folds[sample.int(length(folds))][units]
}

# A covariate with its smooth's `adapt`, which is settled after it is first read.
with_adapt <- function(covariate, smooth) {
  if ("adapt" %in% names(covariate)) covariate$adapt <- smooth$adapt
  if (!is.null(covariate$margins)) {
    covariate$margins <- lapply(covariate$margins, with_adapt, smooth)
  }
  covariate
}

# Each smooth term is described from its own of `frames`, and the parametric terms are
# checked on `checked`. They differ from `frame` only if that has no rows.
describe_model <- function(parsed, frame, inputs, settings, frames = list(frame), checked = frame) {
  describe <- function(term, frame) {
    smooths <- expand_smooth(term, frame, settings$degree)
    lapply(smooths, function(smooth) kind_of(smooth)$describe(smooth, frame, settings))
  }
  smooths <- if (length(parsed$smooths) > 0) unlist(Map(describe, parsed$smooths, frames), FALSE)
  check_limit(length(smooths), limits$smooths, "smooth terms")
  check_lines(parsed, frame)
  if (length(attr(parsed$parametric, "term.labels")) > 0) {
    check_parametric(parsed$parametric, checked)
  }
  kept <- c(
    "h", "degree", "na.action", "adapt", "search", "knots", "select", "gamma", "rho", "step",
    "random"
  )
  list(
    format = current_format, formula = inputs$formula, family = settings$family,
    kernel = settings$kernel, estimator = settings$estimator,
    control = settings$control,
    settings = settings[names(settings) %in% kept],
    inputs = inputs[names(inputs) != "formula"],
    model = frame, terms = attr(frame, "terms"),
    na.action = attr(frame, "na.action"),
    parametric = parsed$parametric,
    smooths = smooths %||% list(),
    rho = if (!is.null(frame[["(serial)"]])) settings$rho %||% NA_real_
  )
}

check_enough_rows <- function(object, design) {
  centred <- pluck(design$covariates, "centred", NA)
  unshrunk <- function(smooth) length(smooth[["effects"]] %||% seq_len(smooth$degree))
  count <- has_intercept(object) + ncol(design$columns) +
    sum((vapply(object$smooths, unshrunk, 0) + !centred)[!is_random(object$smooths)])
  if (count + length(centred) == 0) abort("The model has no terms.")
  if (row_count(design) <= count) {
    widest <- names(which.max(table(attr(design$columns, "term"))))
    abort(
      "Too few rows: the model has at least ", count, " parameters",
      if (length(widest)) paste0(" (most in ", widest, ")"), " and only ",
      row_count(design), " usable rows."
    )
  }
}
