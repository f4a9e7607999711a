# Local scoring: weighted additive fits to the working response, repeated.

# Fits `model` to `response`. Returns the engine's last fit, with the linear
# predictor `eta` (with these `names`), the bandwidths `h` and the state of the scoring.
estimate <- function(object, design, model, response, labels, folds = NULL,
                     names = NULL) {
  control <- object$control
  # A small fit is over before a second thread could help.
  if (nrow(design$columns) * length(model$terms) < 5e4) control$threads <- 1
  step <- function(eta, terms) {
    model$terms <- terms
    request <- list(
      model = model, folds = folds, solver = control$solver, tol = control$tol,
      maxit = control$maxit, known_scale = has_known_scale(response$family),
      names = names, dimnames = list(NULL, labels)
    )
    problem <- engine_problem(object, design, working_data(response, eta))
    result <- engine("fit", problem, request, control, labels)
    result$eta <- plus_offset(result$fitted, response$offset)
    result$h <- pluck(result$curves, "h", 0)
    result$terms <- with_field(terms, "h", result$h)
    result$weights <- problem$weights
    result$fitted <- NULL
    result
  }
  if (is_least_squares(response$family)) {
    return(c(step(NULL, model$terms), list(steps = 0L, settled = TRUE)))
  }
  schedule <- bandwidth_schedule(object, design, pluck(model$terms, "h", 0), response)
  local_scoring(step, lapply(schedule, with_field, terms = model$terms, field = "h"), response, control)
}

# The bandwidths of the first steps, with NA for a search. Later steps hold the
# last ones: a search that went on would feed on itself, since a closer fit
# shrinks the weights where it is closest. The starting weights depend on each
# row's own response, which misleads a search that also estimates the dispersion,
# so that one is made once, after three stiff steps.
bandwidth_schedule <- function(object, design, h, response) {
  if (has_known_scale(response$family) || !anyNA(h)) {
    return(list(h, h, h))
  }
  stiff <- vapply(design$covariates, sd_bandwidth, 0, object$kernel) / 2
  stiff <- ifelse(is.na(h), stiff, h)
  list(stiff, stiff, stiff, h)
}

local_scoring <- function(step, schedule, response, control) {
  family <- response$family
  eta <- family$linkfun(response$start)
  change <- Inf
  last_step <- min(control$maxit, 100)
  for (steps in seq_len(last_step)) {
    early <- steps <= length(schedule)
    result <- step(eta, if (early) schedule[[steps]] else result$terms)
    previous <- change
    change <- step_size(result, eta, response)
    settled <- steps >= length(schedule) && has_settled(change, previous, control$tol)
    if (settled || steps == last_step) break
    # A growing step is the start of an oscillation, which half steps damp.
    share <- if (change > previous && !early) 0.5 else 1
    eta <- valid_step(eta, result$eta, share, family)
  }
  if (!is_valid(result$eta, family)) no_valid_means(family)
  separated <- is_separated(result$eta, eta, family)
  c(result, list(steps = steps, settled = settled, separated = separated))
}

# The size of a step, relative to the noise in the working response.
step_size <- function(result, eta, response) {
  noise <- if (has_known_scale(response$family)) {
    length(eta)
  } else {
    sum(pearson_residuals(response, response$family$linkinv(eta))^2)
  }
  sqrt(sum(result$weights * (result$eta - eta)^2) / (noise + 1e-20))
}

# Small steps stop shrinking quickly when they reach the accuracy of the
# smoothers, or when only separated rows still move.
has_settled <- function(change, previous, tol) {
  change < 1000 * tol || (change < 1e-4 && change > 0.55 * previous)
}

# Whether some means have reached the edge of their range, or are still on
# their way there.
is_separated <- function(eta, before, family) {
  distance <- distance_to_edge(family$linkinv(eta), family)
  is_discrete(family) && any(distance < 1e-10 | (distance < 1e-4 & abs(eta - before) > 0.01))
}

is_valid <- function(eta, family) {
  mu <- family$linkinv(eta)
  valid <- function(check, values) is.null(check) || isTRUE(check(values))
  valid(family$valideta, eta) && valid(family$validmu, mu) &&
    isTRUE(max(abs(mu)) < limits$magnitude)
}

valid_step <- function(from, to, share, family) {
  for (halvings in 0:30) {
    eta <- from + share / 2^halvings * (to - from)
    if (is_valid(eta, family)) {
      return(eta)
    }
  }
  no_valid_means(family)
}

no_valid_means <- function(family) {
  abort(
    "Local scoring found no valid means for the ", family$family, " family ",
    "with the ", family$link, " link. Use the default link, or larger ",
    "bandwidths."
  )
}

# Warns of all that went wrong in `estimate()`.
report_estimate <- function(result, object, labels) {
  if (!result$converged) warn_cycle(result, object)
  if (!result$settled) {
    warn(
      "Local scoring did not converge in ", result$steps, " steps.",
      kind = "convergence"
    )
  }
  if (isTRUE(result$separated)) {
    warn(
      "Some fitted ", if (is_binomial(object$family)) {
        "probabilities are numerically 0 or 1: the outcomes are separated there"
      } else {
        "means are numerically 0: the terms separate a group of zero counts"
      }, ". Standard errors at those rows mean little. If they lie in a sparse tail, ",
      "use a larger `h` or transform the covariate.",
      kind = "separation"
    )
  }
  for (label in labels[result$limited]) {
    warn(
      label, ": the bandwidth search stopped at its smallest value, so the ",
      "curve may be too smooth. Transform a long-tailed covariate, or set `h`.",
      kind = "search"
    )
  }
}

warn_cycle <- function(result, object) {
  warn(
    "Backfitting did not converge in ", result$iterations, " iterations. ",
    if (object$control$solver == "direct") {
      "The fit solves its equations directly, but may be unstable."
    } else {
      "Raise `maxit`, or use the direct solver."
    },
    kind = "convergence"
  )
}
