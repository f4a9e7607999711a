# The fit to data in parts.

# `extras` holds the unevaluated weights, subset, offset, cluster and serial.
fit_parts <- function(formula, source, extras, settings, caller) {
  local_progress(settings$control)
  if ("." %in% all.vars(formula)) formula <- with_dot_expanded(formula, source)
  scope <- capture_scope(
    as.call(c(quote(list), formula, extras)), NULL, c(environment(formula), caller)
  )
  if (!is_home(environment(formula))) environment(formula) <- scope
  parsed <- parse_formula(formula, scope)
  report_ignored(parsed$smooths, settings$knots)
  settings$search <- search_rule(parsed$smooths, settings)
  recipe <- c(parsed[c("variables", "parametric", "smooths")], list(
    family = settings$family, control = settings$control,
    extras = extras, settings = settings[c("na.action", "knots")],
    names = unique(c(all.vars(parsed$variables), unlist(lapply(extras, extra_names))))
  ))
  reader <- new_reader(source, recipe)
  survey <- ask(reader, list(work = "survey_part"))
  object <- describe_parts(parsed, list(formula = formula, scope = scope), survey, reader, settings)
  object <- settle_terms(object, sample_in_parts(object), settings)
  if ("cv" %in% pluck(object$smooths, "rule")) object$parts$whole$seed <- sample.int(1e9, 1)
  reader$recipe <- recipe_of(object)
  object <- estimate_in_parts(object, parsed$labels)
  object$parts$tallies <- thinned_tallies(object$parts$tallies, object$smooths)
  object$passes <- reader$passes
  object$parts$reader <- NULL
  # A function that assigns to its surroundings must keep them.
  if (!"<<-" %in% all.names(body(source$read))) {
    object$parts$source$read <- slim_function(source$read)
  }
  object
}

# The columns that an argument such as `cluster` may name.
extra_names <- function(expression) {
  if (is.character(expression)) expression else all.vars(expression)
}

with_dot_expanded <- function(formula, source) {
  for (k in seq_along(source$parts)) {
    data <- tryCatch(read_part(source$read, source$parts[[k]]), error = function(cause) {
      refuse_part(source$parts, k, conditionMessage(cause))
    })
    if (nrow(data) > 0) break
  }
  in_context(formula(terms(formula, data = data)), "`formula`")
}

# The model as describe_model() gives it, with the field `parts` in place of rows.
describe_parts <- function(parsed, inputs, survey, reader, settings) {
  parts <- reader$source$parts
  check_same_columns(reader$marks, parts)
  made <- check_probes(reader$probes, reader$recipe, parts)
  frame <- skeleton_frame(survey, made, parts)
  inputs$data <- survey$example
  hidden <- setdiff(
    intersect(names(inputs$data), names(inputs$scope)), setting_names(inputs$formula)
  )
  rm(list = hidden, envir = inputs$scope)
  whole <- whole_facts(survey, frame, settings, parts)
  if (!is.null(settings$family[["kind"]])) {
    spread <- sqrt(whole$y[["squares"]] / whole$y[["weight"]] / 2)
    settings$family <- with_first_theta(settings$family, whole$mean + c(-1, 1) * spread)
  }
  frames <- lapply(survey$terms, function(term) stand_in_frame(frame, survey, term$levels))
  object <- describe_model(parsed, frame, inputs, settings, frames, stand_in_frame(frame, survey))
  Map(refuse_line, parsed$smooths, lapply(survey$terms, `[[`, "on_line"))
  groups <- lapply(survey$terms, function(term) {
    spans <- term$seen > max(nrow(term$levels), 1)
    list(spans = spans, nested = term$nested && !spans, sorted = term$sorted)
  })
  object$parts <- c(reader$recipe[c("variables", "extras", "names")], list(
    source = reader$source, marks = reader$marks, whole = whole, reader = reader,
    tallies = survey_tallies(survey, object$smooths),
    groups = setNames(groups, pluck(parsed$smooths, "label"))
  ))
  object$smooths <- with_references(object$smooths, function(term, k) {
    object$parts$tallies[[tally_key(term, k)]]
  })
  columns <- design_of(object)$columns
  if (anyDuplicated(colnames(columns))) {
    abort(
      "Two parametric columns are called `", colnames(columns)[anyDuplicated(colnames(columns))],
      "`."
    )
  }
  object$contrasts <- attr(columns, "contrasts")
  object
}

# Adds the estimates, and all that plots and predictions will need of the rows.
estimate_in_parts <- function(object, labels) {
  sample <- sample_in_parts(object)
  reader <- object$parts$reader
  surfaces <- which(has_area(object$smooths))
  places <- lapply(surfaces, function(k) {
    enqueue(reader, summing_job(sample, "place_counts", k = k, limits = object$smooths[[k]]$limits))
  })
  folds <- if (!is.null(object$parts$whole$seed)) seq_len(object$control$folds)
  fit_model <- function(model) {
    result <- estimate(
      object, sample$design, model, sample$response, pluck(object$smooths, "label"), folds
    )
    object$family <- result$family %||% object$family
    list(
      object = structure(add_estimates(object, result, sample, labels), class = "ssb"),
      result = result
    )
  }
  model <- budgeted_model(object, sample$design)
  fit <- fit_minding_series(minding_outliers(fit_model, sample), model, sample)
  object <- fit$object
  result <- fit$result
  sample$response$family <- object$family
  object$parts$places <- setNames(
    lapply(places, function(own) own$answer > 0), names(object$h)[surfaces]
  )
  object$parts$totals <- totals_in_parts(object, sample, result)
  object$deviance <- object$parts$totals[["deviance"]]
  pearson <- if (is.null(object[["rho"]])) object$parts$totals[["pearson"]] else result$squares
  object$dispersion <- dispersion_of(object, pearson)
  found <- side_by_side(reader, list(
    function() uncertainty(object, NULL, TRUE, confounded = seq_along(object$smooths)),
    function() if (anyNA(object$coefficients)) summed(sample, "column_products"),
    function() with_levelling(object, sample, lapply(places, `[[`, "answer"))
  ), function(work) work())
  object <- found[[3]]
  object$parts[c("spread", "products")] <- found[1:2]
  report_fit(replace(fit, "object", list(object)), sample)
  object
}

# The `point_fields` at the estimates. For plain least squares the engine has them.
totals_in_parts <- function(object, sample, result) {
  is_plain <- is.null(sample$design$serial) &&
    is.null(absorbed_covariate(sample$design, list(result$model)))
  if (is_least_squares(object$family) && is_plain) {
    return(c(deviance = result$squares, pearson = result$squares, squares = result$squares))
  }
  unlist(mget(point_fields, result$point %||% scoring_point(sample$response, result$eta)))
}

column_products <- function(sample) crossprod(with_ones(sample$design$columns))
