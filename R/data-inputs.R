# Gathers all that a fit reads from its surroundings, so that it can be tested
# and updated after the originals have changed or gone.

as_model_data <- function(data) {
  if (is.matrix(data)) data <- as.data.frame(data)
  if (!is.null(data) && !is.list(data)) {
    abort("`data` must be a data frame or a list, not ", class(data)[1], ".")
  }
  if (inherits(data, "data.table")) {
    # A data.table can change in place, so the fit needs columns of its own.
    data <- list2DF(lapply(data, function(column) column[seq_along(column)]))
  }
  for (k in which(vapply(data, inherits, NA, "POSIXlt"))) {
    data[[k]] <- as.POSIXct(data[[k]])
  }
  data
}

# The first value called `name` in `places` that is not a function.
find_variable <- function(name, places) {
  for (place in places) {
    value <- tryCatch(get0(name, place), error = function(cause) NULL)
    if (!is.null(value) && !is.function(value)) {
      return(if (inherits(value, "POSIXlt")) as.POSIXct(value) else value)
    }
  }
  NULL
}

# The variables in the `h` and `degree` of a formula's smooth terms.
setting_names <- function(expression) {
  if (!is.call(expression) || length(expression) < 3) {
    return(NULL)
  }
  if (is_smooth_call(expression)) {
    return(all.vars(expression[c(1, which(names(expression) %in% c("h", "degree")))]))
  }
  c(setting_names(expression[[2]]), setting_names(expression[[3]]))
}

# An environment with the variables, and the user's own functions, that
# `expression` takes from `places`. Its parent is the first of them.
capture_scope <- function(expression, data, places) {
  scope <- new.env(parent = places[[1]])
  variables <- all.vars(expression)
  # A term's settings are read from the scope even if a column shares the name.
  shadowed <- variables %in% names(data) & !variables %in% setting_names(expression)
  for (name in variables[!shadowed]) {
    value <- find_variable(name, places)
    if (!is.null(value)) scope[[name]] <- value
  }
  functions <- all.names(expression, unique = TRUE)
  for (name in functions[!functions %in% c(variables, "~", "+", "s", "sb")]) {
    value <- get0(name, places[[1]], mode = "function")
    if (identical(environment(value %||% sum), globalenv())) {
      scope[[name]] <- value
    }
  }
  scope
}

# A fit's scope for a formula of changes. The constants that the changes name,
# such as a degree, take their present values from `places`; rows stay as stored.
refreshed_scope <- function(object, changes, places) {
  stored <- object$inputs$scope
  scope <- list2env(as.list(stored, all.names = TRUE), parent = parent.env(stored))
  fresh <- capture_scope(changes, object$inputs$data, places)
  for (name in setdiff(names(fresh), row_variables(object$formula, object))) {
    scope[[name]] <- fresh[[name]]
  }
  scope
}

# `extras` holds the unevaluated weights, subset and offset.
gather_inputs <- function(formula, data, extras, caller) {
  places <- c(if (is.environment(data)) data, environment(formula), caller)
  data <- if (!is.environment(data)) as_model_data(data)
  if ("." %in% all.vars(formula)) {
    formula <- in_context(formula(terms(formula, data = data)), "`formula`")
  }
  inputs <- list(
    formula = formula, data = data,
    scope = capture_scope(formula, data, places)
  )
  for (name in names(extras)) {
    scope <- capture_scope(extras[[name]], data, c(caller, places))
    inputs[[name]] <- in_context(
      eval(extras[[name]], data, scope), paste0("`", name, "`")
    )
  }
  inputs
}
