# Runs tests: prepares each comparison of a null with the full model, and has
# the engine calibrate it.

# The part of a fit that the engine sees.
test_sample <- function(object) {
  rows <- active_rows(object$prior.weights)
  list(
    rows = rows,
    design = design_rows(design_of(object), rows),
    response = response_of(object, rows)
  )
}

# Fits one of a comparison's models, in which an infinite `h` is a polynomial.
refit <- function(object, sample, design, model) {
  design <- list(
    columns = design$columns[, model$columns, drop = FALSE],
    covariates = design$covariates[pluck(model$terms, "covariate", 0L)]
  )
  model$columns <- seq_along(model$columns)
  model$terms <- with_field(model$terms, "covariate", seq_along(model$terms))
  model$terms <- with_field(model$terms, "h", pmin(pluck(model$terms, "h", 0), 1e300))
  response <- sample$response
  if (!is_least_squares(response$family)) {
    # Not the fit itself, which is a poor start where it has separated.
    mu <- in_rows(unname(object$fitted.values), sample$rows)
    response$start <- 0.9 * mu + 0.1 * weighted_mean(mu, response$weights)
  }
  object$control$solver <- "direct"
  result <- estimate(object, design, model, response, NULL)
  if (!result$settled) {
    warn("Local scoring did not converge in a test.", kind = "convergence")
  }
  result
}

# Local constant smooth backfitting beside a straight line, for sb_test().
as_smooth_backfitting <- function(model) {
  model$terms <- lapply(model$terms, function(term) {
    if (is.infinite(term$h)) term else replace(term, c("degree", "polynomial"), list(0, 1))
  })
  model
}

prepare_comparison <- function(hypothesis, object, sample, procedure, flexible) {
  fate <- hypothesis$fate
  bandwidths <- tested_bandwidths(object, sample$design, fate, procedure, flexible)
  comparison <- c(
    engine_hypothesis(object, sample$design, hypothesis, bandwidths$h),
    list(hypothesis = hypothesis, rule = bandwidths$rule)
  )
  linear <- is_least_squares(object$family)
  if (!linear || has_free(comparison$null$terms)) {
    null_fit <- refit(object, sample, comparison$design, comparison$null)
    free <- is.na(pluck(comparison$null$terms, "h", 0))
    comparison$null$terms[free] <- with_field(comparison$null$terms[free], "h", null_fit$h[free])
    comparison$eta <- if (!linear) null_fit$eta
  }
  if (!linear && comparison$rule != "scan") {
    comparison$observed <- likelihood_parts(object, sample, comparison, procedure)
  }
  if (procedure$statistic == "sb") {
    models <- c("full", "null")
    comparison[models] <- lapply(comparison[models], as_smooth_backfitting)
  }
  comparison
}

# The numerator and denominator of a statistic from two converged fits of a
# family other than the Gaussian.
likelihood_parts <- function(object, sample, comparison, procedure) {
  response <- sample$response
  null <- comparison$eta
  full <- if (comparison$rule == "fit") {
    in_rows(object$linear.predictors, sample$rows)
  } else {
    refit(object, sample, comparison$design, comparison$full)$eta
  }
  means <- lapply(list(null, full), response$family$linkinv)
  # Under separation the deviance is far from the replicates' one-step form, so
  # the data take that form too.
  if (is_discrete(response$family) && min(distance_to_edge(means[[2]], response$family)) < 1e-6) {
    return(NULL)
  }
  numerator <- if (procedure$statistic == "glr") {
    deviance_of(response, means[[1]]) - deviance_of(response, means[[2]])
  } else {
    # The geometric mean of the two fits' weights follows the deviance closely,
    # and gives no weight to a linear predictor that runs off to infinity.
    weights <- sqrt(
      working_data(response, null)$weights * working_data(response, full)$weights
    )
    loss <- procedure$loss
    sum(weights * loss$apply(full - null)) / loss$curvature
  }
  c(numerator, sum(pearson_residuals(response, means[[2]])^2))
}

# The engine's calibrations for a test; the largest of their p-values counts.
#
# The conditional bootstrap of a binomial or Poisson fit draws from the family.
# Sign flips alone fail for counts: where a group has no events, its residuals
# are all tiny and hide its variance. So they are paired with the conditional
# bootstrap, which for binary rows needs no partner.
engine_calibrations <- function(procedure, response) {
  family <- response$family
  conditional <- if (has_known_scale(family)) family$family else "conditional"
  if (procedure$calibration != "wild" || !is_discrete(family)) {
    return(sub("conditional", conditional, procedure$calibration))
  }
  binary <- family$family == "binomial" && all(response$weights == 1, response$y %in% 0:1)
  c(conditional, if (!binary || !is.null(procedure$clusters)) "wild")
}

# Calibrates comparisons that read the same design and working response.
calibrate <- function(comparisons, object, sample, procedure) {
  first <- comparisons[[1]]
  response <- sample$response
  problem <- engine_problem(object, first$design, working_data(response, first$eta))
  if (procedure$statistic == "sb") problem$estimator <- "ssb"
  request <- c(procedure[c("statistic", "form", "B", "clusters")], list(
    hypotheses = lapply(comparisons, function(comparison) {
      comparison[intersect(c("null", "full", "observed"), names(comparison))]
    }),
    loss = procedure$loss$parameters,
    known_scale = has_known_scale(object$family),
    seed = if (procedure$calibration %in% bootstraps) procedure$seed %||% sample.int(2^50, 1)
  ))
  if (request$known_scale) {
    exposure <- if (is_binomial(object$family)) 1 else response$weights
    request$means <- unname(exposure * object$family$linkinv(first$eta))
    request$trials <- response$weights
  }
  outcomes <- lapply(engine_calibrations(procedure, response), function(calibration) {
    request$calibration <- calibration
    engine("test", problem, request, object$control, names(object$h), procedure$loss$apply)
  })
  more_cautious <- function(a, b) if (isTRUE(b$p_value > a$p_value)) b else a
  Reduce(function(a, b) Map(more_cautious, a, b), outcomes)
}

# A test for each hypothesis, or NULL where the null equals the model.
run_tests <- function(object, sample, hypotheses, procedure) {
  flexible <- flexible_bandwidths(object, sample$design)
  comparisons <- lapply(hypotheses, prepare_comparison, object, sample, procedure, flexible)
  # Gaussian comparisons on the fit's own design share one pass over the rows.
  groups <- vapply(seq_along(comparisons), function(k) {
    comparison <- comparisons[[k]]
    shares <- is.null(comparison$eta) && identical(comparison$design, sample$design)
    if (shares) -(comparison$rule == "scan") else k
  }, 0)
  outcomes <- vector("list", length(comparisons))
  for (members in split(seq_along(groups), groups)) {
    outcomes[members] <- calibrate(comparisons[members], object, sample, procedure)
  }
  Map(function(outcome, comparison) {
    if (!identical(failure_of(outcome), "nothing_to_test")) {
      new_test(raise_failure(outcome), comparison, object, procedure)
    }
  }, outcomes, comparisons)
}

run_test <- function(object, named, null, procedure) {
  sample <- test_sample(object)
  hypothesis <- read_hypothesis(object, sample, named, null)
  run_tests(object, sample, list(hypothesis), procedure)[[1]] %||% abort(
    "There is nothing to test: the null (", hypothesis$words, ") gives the ",
    "same fit as the model. Terms that stay keep the model's settings. The others ",
    "are aliased, have too few ",
    "distinct values, or have too large a bandwidth (try h = \"scan\").",
    kind = "nothing_to_test"
  )
}
