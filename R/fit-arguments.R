# Reads and checks the arguments of ssb_fit().

# What is asked by a call whose arguments are in the environment `frame`: the `formula`, `data`
# and `settings`, and the unevaluated `extras` (weights, subset, offset, cluster and serial), of
# which some were `given` by those names.
read_arguments <- function(frame, caller) {
  has <- function(name) !eval(call("missing", as.name(name)), frame)
  written <- function(name) if (has(name)) eval(call("substitute", as.name(name)), frame)
  data <- if (has("data")) frame$data
  # gam() takes the family before the data.
  swapped <- is_data(frame$family) && !is_data(data)
  correlation <- read_correlation(written("correlation"), caller)
  rho <- frame$rho %||% correlation$rho
  settings <- list(
    adapt = check_adapt(frame$adapt),
    family = as_family(if (swapped) data else frame$family, caller),
    h = if (has("h")) frame$h,
    degree = check_degree(frame$degree), may_raise = !has("degree"),
    kernel = check_kernel(frame$kernel),
    estimator = check_choice(frame$estimator, "estimator", c("ssb", "classical")),
    control = as_control(frame$control),
    na.action = if (has("na.action")) frame$na.action else getOption("na.action"),
    knots = check_knots(frame$knots),
    select = check_flag(frame$select, "select"),
    gamma = check_number(frame$gamma, "gamma", above = 0),
    rho = if (!is.null(rho)) check_number(rho, "rho", -1, 1)
  )
  if (!is.null(frame$ties)) settings$ties <- check_choice(frame$ties, "ties", c("efron", "breslow"))
  if (!is.null(correlation$rho)) settings$step <- 1
  settings <- honour_peers(peer_values(frame), settings)
  given <- without_nulls(lapply(setNames(nm = per_row_arguments), written))
  extras <- given
  if (is_false(given$serial, caller)) {
    extras$serial <- NULL
    settings$serial <- FALSE
  }
  formula <- as_model_formula(evalq(formula, frame), caller)
  if (!is.null(frame$random)) {
    random <- with_random(formula, frame$random)
    formula <- random$formula
    settings$random <- random$groups
    if (is.null(given$cluster)) correlation <- within_groups(correlation, random$groups)
  }
  list(
    formula = formula, data = if (swapped) frame$family else data, settings = settings,
    extras = with_peer_series(extras, formula, settings$rho, written("AR.start"), correlation),
    given = given, swapped = swapped, caller = caller
  )
}

is_data <- function(value) {
  inherits(value, c("data.frame", "ssb_parts")) || is_survey(value) || is_imputed(value)
}

# Whether an argument's `expression` is FALSE, or names that in the `caller`.
is_false <- function(expression, caller) {
  if (is.name(expression)) expression <- find_variable(as.character(expression), c(caller))
  isFALSE(expression)
}

per_row_arguments <- c("weights", "subset", "offset", "cluster", "serial")

# A function with the arguments of ssb_fit(), which returns the environment that holds them.
argument_holder <- function() {
  as.function(c(formals(ssb_fit), quote(environment())), environment(ssb_fit))
}

# What is asked by a `call` that has not been made.
read_call <- function(call, caller) {
  call[[1]] <- argument_holder()
  read_arguments(eval(call, caller), caller)
}

check_knots <- function(knots) {
  if (!is.null(knots) && (!is.list(knots) || sum(nzchar(names(knots))) < length(knots))) {
    abort("`knots` must be a list named by covariate, such as list(hour = c(0, 24)).")
  }
  if (!is.null(knots)) as.list(knots)
}
