# One fit by the engine, or a series of them for local scoring.

# What the engine needs to search whatever is free.
search_request <- function(object, design, response, folds) {
  smooths <- object$smooths
  family <- response$family
  rule <- object$settings[["search"]] %||% "aicc"
  # The paper's rules know only curves; variances are then left to the likelihood.
  if (!any(pluck(smooths, "rule") == rule) && object$estimator == "ssb") rule <- "reml"
  is_binary <- is_binary(response)
  # A variance is in units of the dispersion, which must then be the family's own.
  is_fixed <- is_binary || any(is_random(smooths))
  list(
    rule = if (rule == "cv" && is.null(folds)) "aicc" else rule, folds = folds,
    scale = if (!has_known_scale(family)) "estimated" else if (is_fixed) "one" else "at least one",
    gamma = object$settings[["gamma"]] %||% 1,
    clusters = if (is.null(design$serial)) own_clusters(object),
    distrusts_weights = !is_binary && (is_discrete(family) || has_uneven_weights(response)),
    rarity = rarity_of(response, row_count(design))
  )
}

# The rows that it takes to tell as much as one toss of a fair coin, if events are that rare.
rarity_of <- function(response, count) {
  if (!is_discrete(response$family)) {
    return(1)
  }
  trials <- max(count, response[["mass"]] %||% sum(response$weights))
  max(1, count / (4 * trials * distance_to_edge(mean_response(response), response$family)))
}

has_uneven_weights <- function(response) {
  weights <- response$weights
  response[["uneven"]] %||% (!is.null(weights) && min(weights) < max(weights))
}

# Fits `model` to `response`. Returns the engine's last fit, with the linear
# predictor `eta` (with these `names`), the `model` and `family` as they were
# settled, and the state of the scoring.
# With `is_rough`, no more than `eta` and the settings are wanted.
estimate <- function(object, design, model, response, labels, folds = NULL,
                     names = NULL, is_rough = FALSE) {
  control <- object$control
  # A small fit is over before a second thread could help.
  is_small <- !has_free(model$terms) &&
    row_count(design) * length(model$terms) <= threshold("SINGLE_THREAD")
  if (is_small && all(pluck(model$terms, "kind") == "curve")) control$threads <- 1
  absorbed <- absorbed_covariate(design, list(model))
  search <- c(
    search_request(object, design, response, folds), control[c("solver", "tol", "maxit")],
    list(names = names, dimnames = list(NULL, labels))
  )
  step <- function(at, model, draft, start = NULL, rule = search$rule) {
    # Parts evaluate the curves for themselves, which a draft lacks.
    draft <- draft && !is_in_parts(design)
    request <- c(replace(search, "rule", rule), list(
      model = with_absorbed(model, absorbed), start = with_absorbed(start, absorbed), draft = draft
    ))
    problem <- engine_problem(object, design, at$working, absorbed)
    result <- engine_on_rows("fit", list(problem), list(request), control, labels)
    result <- c(result, result$settings, is_draft = draft)
    result$eta <- if (is_in_parts(design)) {
      predictor_in_parts(design, result$parametric, result$curves)
    } else {
      plus_offset(result$fitted, response$offset)
    }
    result$model <- settled_model(model, result, absorbed)
    result
  }
  if (is_least_squares(response$family)) {
    result <- step(list(working = working_data(response)), model, is_rough)
    return(c(result, list(steps = 0L, settled = TRUE)))
  }
  schedule <- search_schedule(object, design, model, response, search$rule)
  result <- local_scoring(step, schedule, response, control, is_rough)
  if (all(!result$settled, !is.null(model$owners), length(result$adjustment$columns) > 0)) {
    # The less smooth fit can separate the responses where the ordinary one does not.
    model$owners <- NULL
    ordinary <- estimate(object, design, model, response, labels, folds, names, is_rough)
    if (ordinary$settled) result <- c(ordinary, is_unprotected = TRUE)
  }
  result
}

settled_model <- function(model, result, absorbed) {
  if (is.null(absorbed)) {
    model$parameter <- if (!is.null(model$parameter)) result$parameter
  } else {
    result$variances[[match(absorbed, pluck(model$terms, "covariate", 0L))]] <- result$parameter
  }
  model$terms <- with_field(with_field(model$terms, "h", result$h), "variances", result$variances)
  model$owners <- NULL
  with_adjustment(model, stored_adjustment(result$adjustment))
}
