# A sample: the rows of positive weight, which can give the sum of any function over themselves.
#
# It is a list of the fit's `object`, the `design` and `response` in the rows at hand, and the
# model frame's `rows` that those are (NULL for all). If the lines of a frequency table were added
# up, `groups` has each active row's place in the sample. With data in parts no rows are at hand.
#
# What differs between the two is in a "storage", a list of functions:
#
#   sample(object, may_pool)               a fit's sample
#   sum(sample, work, join, etas, ...)     see sum_over()
#   run(sample, problems, requests, call)  the result of an engine `call` on some problems
#   together(sample, items, work, ...)     see side_by_side()
#   covariate(covariate, smooth, object)   the covariate, with what stands for its other rows
#   predictor(design, result)              the linear predictor of a result of estimate()
#   fitted(object, sample)                 that of a fit
#   with_folds(sample)                     the sample, with a random fold for each row
#   holds_series(sample, series)           whether it can be a series; see fit-series.R
#   with_series(sample, series)            the sample as that series
#   finish(object, sample, result)         the fit, with what it keeps of the rows
#   count(object), unit_count(object, units)   the rows, and the independent units
#   squares(object), pearson(object, sample)   sums of a fit's residuals
#   columns(object)                        any matrix with the parametric columns' mean products
#   example(object, name)                  some values of a variable
#   squares_fit(object, formula)           a fit of its squared residuals
#   points(object, smooth)                 what a plot shows of the rows
#   row_names(sample, rows)                how a message names some rows
storage_of <- function(object) if (is.null(object[["parts"]])) in_memory else in_parts

# Whether every look at the rows costs a pass over the parts, since the fit holds none.
is_costly_to_read <- function(object) storage_of(object)$is_costly

# The rows of positive weight.
fitted_count <- function(object) storage_of(object)$count(object)

# Stops `what` for a fit to data in parts, and says what to do `instead`.
check_has_rows <- function(object, what, instead = NULL) {
  if (is_costly_to_read(object)) {
    abort(
      what, " needs the rows, and a fit to data in parts holds none. ",
      instead %||% paste(
        "Work part by part: predict(fit, read(parts[[i]]), type = \"response\") gives a part's",
        "fitted values, and its response less those its residuals."
      ),
      kind = "unsupported"
    )
  }
  invisible(object)
}

# A fit's sample. Unless it `may_pool`, each row stays itself.
sample_of <- function(object, may_pool = TRUE) storage_of(object)$sample(object, may_pool)

# The total of `work` over all rows. That gets a sample with some rows at hand, their values of
# each of the linear predictors `etas`, and `...`. Two of its results add up by `join`.
sum_over <- function(sample, work, etas = list(), ..., join = `+`) {
  storage_of(sample$object)$sum(sample, work, join, etas, ...)
}

# lapply() with a stage of progress for each item. The items share their passes over the rows.
side_by_side <- function(sample, items, work, ...) {
  storage_of(sample$object)$together(sample, items, work, ...)
}

# The value of `code`. While that waits for parts it is NULL, so that the same pass serves the work
# that comes next. All of it is then repeated.
unless_waiting <- function(sample, code) {
  tryCatch(code, ssb_waiting = function(condition) {
    reader <- sample$reader
    reader$guesses <- reader$guesses + 1
    NULL
  })
}

fitted_predictor <- function(object, sample) storage_of(object)$fitted(object, sample)

# What the engine is to read of a sample: a `design`, and its likelihood at the linear predictor
# `eta`, or else at the family's start. The further fields are:
#
#   units      the independent units, if those are not the rows
#   absorbed   the position of a random effect that is taken into the errors
#   damped     whether to start a little way from `eta`, which may have separated
#   skipped    rows that get next to no weight, as a matrix of their `part` and `row`
#   sample     its own, if problems of several imputations go to the engine together
new_problem <- function(sample, design, eta, ...) {
  family <- sample$response$family
  problem <- list(design = design, family = family, eta = eta, ...)
  # Least squares are the same everywhere, so all their problems can share their sums.
  if (is_least_squares(family)) problem[c("eta", "damped")] <- NULL
  without_nulls(problem)
}

# Calls an engine routine on `problems` of a sample. Only "test" takes more than one.
run_engine <- function(routine, sample, problems, requests, control = sample$object$control,
                       labels = names(sample$object$h), loss = NULL) {
  functions <- c(family_functions(problems[[1]]$family), loss = function(z) list(loss(z)))
  unwrap <- if (routine == "test") identity else function(items) items[[1]]
  storage_of(sample$object)$run(sample, problems, requests, function(rows) {
    engine(routine, unwrap(rows), unwrap(requests), control, labels, functions)
  })
}

# A problem in the rows at hand, as the engine takes it.
engine_rows <- function(problem, sample) {
  response <- replace(sample$response, "family", list(problem$family))
  skipped <- problem$skipped[problem$skipped[, "part"] == sample$position, "row"]
  if (length(skipped) > 0) {
    response$weights <- response$weights %||% rep(1, length(response$y))
    response$weights[skipped] <- 1e-12 * response$weights[skipped]
  }
  eta <- if (!is_least_squares(problem$family)) starting_predictor(response, problem)
  units <- problem$units
  rows <- c(problem$design, sample$object[c("kernel", "estimator")], list(
    response = response$y, weights = response$weights, absorbed = problem$absorbed,
    likelihood = engine_likelihood(response, eta), times = response$times,
    folds = sample[["folds"]],
    clusters = if (!is.null(units)) {
      list(
        labels = unit_labels(units, sample), spanning = if (isTRUE(units$spans)) units$count,
        strata = units[["strata"]]
      )
    }
  ))
  if (is_distributional(problem$family)) stack_predictors(rows, sample) else rows
}

starting_predictor <- function(response, problem) {
  family <- response$family
  if (length(response$y) == 0) {
    numeric()
  } else if (isTRUE(problem$damped) && !is_distributional(family)) {
    family$linkfun(0.9 * means_of(family, unname(problem$eta)) + 0.1 * mean_response(response))
  } else {
    problem[["eta"]] %||% response[["eta"]] %||% family$linkfun(response$start)
  }
}

# Facts of the whole sample. Where the rows are in parts, the first pass has found them.
row_count <- function(design) design[["count"]] %||% nrow(design$columns)

mean_response <- function(response) {
  response[["mean"]] %||% weighted_mean(response$y, response$weights)
}

total_weight <- function(response) {
  response[["mass"]] %||% sum(response$weights %||% length(response$y))
}

has_uneven_weights <- function(response) {
  weights <- response$weights
  response[["uneven"]] %||% (!is.null(weights) && min(weights) < max(weights))
}

# Whether each row is one event or none, so that its mean fixes its variance.
is_binary <- function(response) {
  response[["binary"]] %||% (traits_of(response$family)$has_single_events &&
    all(response$weights == 1) && all(response$y == 0 | response$y == 1))
}
