# Runs tests: prepares each comparison of a null with the full model, and has
# the engine calibrate it.

# Fits one of a comparison's models, in which an infinite `h` is a polynomial.
refit <- function(sample, design, model, is_rough = FALSE) {
  design$columns <- design$columns[, model$columns, drop = FALSE]
  design$covariates <- design$covariates[pluck(model$terms, "covariate", 0L)]
  model$columns <- seq_along(model$columns)
  model$terms <- with_field(model$terms, "covariate", seq_along(model$terms))
  model$terms <- with_field(model$terms, "h", lapply(model$terms, function(t) pmin(t$h, 1e300)))
  sample$response$family$free <- NULL
  sample$object$control$solver <- "direct"
  eta <- fitted_predictor(sample$object, sample)
  estimate(sample, design, model, eta, damped = TRUE, is_rough = is_rough)
}

# Local constant smooth backfitting beside a straight line, for sb_test().
as_smooth_backfitting <- function(model) {
  model$terms <- lapply(model$terms, function(term) {
    if (is.infinite(term$h)) term else replace(term, c("degree", "polynomial"), list(0, 1))
  })
  model
}

prepare_comparison <- function(hypothesis, object, sample, procedure, flexible) {
  nulls <- hypothesis$nulls
  owners <- attr(sample$design$columns, "term")
  gone <- owners[!seq_along(owners) %in% hypothesis$columns]
  tested <- tested_terms(object, sample$design, nulls, procedure, flexible)
  clusters <- test_clusters(sample, nulls, procedure, gone)
  labels <- c(gone, names(object$h)[nulls != "keep"])
  held <- held_intercepts(sample, procedure$large_intercepts, labels, clusters)
  tested$terms[held] <- with_field(tested$terms[held], "variances", held_variance(object))
  comparison <- c(engine_hypothesis(object, sample$design, hypothesis, tested$terms), list(
    hypothesis = hypothesis, rule = tested$rule, gone = gone, clusters = clusters, held = held,
    units = telling_units(sample, clusters, labels)
  ))
  linear <- is_least_squares(object$family)
  # Without a random term, the serial correlation takes over what it can.
  comparison$estimates_rho <- all(
    !is.null(object[["rho"]]), is.null(object$settings[["rho"]]),
    any(is_random(object$smooths[nulls != "keep"]))
  )
  if (comparison$estimates_rho) comparison$null$parameter <- NA_real_
  if (!linear || has_free(comparison$null$terms) || comparison$estimates_rho) {
    # A scan takes one more step of its own from this fit.
    null_fit <- refit(sample, comparison$design, comparison$null, tested$rule == "scan")
    comparison$null$terms <- Map(function(term, h) {
      # The main effects of a surface must not pass their curvature to its interaction.
      if (anyNA(term$h) && !is.null(term$effects)) {
        covariate <- sample$design$covariates[[term$covariate]]
        h <- flexible_bandwidth(h, object$smooths[[term$covariate]], covariate, object$kernel)
      }
      if (anyNA(term$h)) replace(term, "h", list(h)) else term
    }, comparison$null$terms, null_fit$h)
    comparison$null$parameter <- comparison$full$parameter <- null_fit$model$parameter
    comparison$eta <- if (!linear) null_fit$eta
    comparison$is_unsettled <- !null_fit$settled
  }
  comparison$absorbed <- absorbed_covariate(comparison$design, comparison[c("null", "full")])
  comparison
}

# A comparison of a family other than the Gaussian, with its `observed` deviances if it can use
# them. Dependent rows have none to compare, and refined terms are fitted by one step from the
# null, so both take the replicates' form. So does a loss beside a baseline, which rows do not tell.
with_observed <- function(comparison, object, sample, procedure) {
  is_plain <- all(
    is.null(sample$design$serial), !is_random(object$smooths),
    is.null(procedure$loss) | !has_baseline(object$family)
  )
  is_single <- comparison$rule != "scan" && !isTRUE(comparison$is_refined)
  if (is_least_squares(object$family) || !is_plain || !is_single) {
    return(comparison)
  }
  is_ordinary <- comparison$rule == "fit" && length(object$adjustment$columns) == 0 &&
    !any(unlist(lapply(object$smooths, `[[`, "select")))
  full <- if (is_ordinary) {
    fitted_predictor(object, sample)
  } else {
    full_fit <- refit(sample, comparison$design, comparison$full)
    comparison$is_unsettled <- comparison$is_unsettled || !full_fit$settled
    full_fit$eta
  }
  sums <- sum_over(sample, likelihood_sums, list(comparison$eta, full), procedure$loss)
  # Under separation the deviance is far from the replicates' one-step form, so the data take
  # that form too.
  comparison$observed <- if (sums[3] == 0) sums[1:2]
  comparison
}

# A statistic's numerator and denominator from two converged fits, and the number of means at the
# edge of their range. Without a `loss` the numerator is that of the likelihood ratio.
likelihood_sums <- function(sample, null, full, loss) {
  response <- sample$response
  rows <- lapply(list(null, full), rows_at, response = response)
  means <- if (has_baseline(response$family)) exp(full - mean(full)) else rows[[2]]$mu
  if (is_discrete(response$family) && min(distance_to_edge(means, response$family)) < 1e-6) {
    return(c(0, 0, 1))
  }
  numerator <- if (is.null(loss)) {
    deviance_of(response, rows[[1]]) - deviance_of(response, rows[[2]])
  } else {
    # The geometric mean of the two fits' weights follows the deviance closely,
    # and gives no weight to a linear predictor that runs off to infinity.
    weights <- sqrt(
      working_data(response, null)$weights * working_data(response, full)$weights
    )
    sum(weights * loss$apply(full - null)) / loss$curvature
  }
  c(numerator, sum(pearson_residuals(response, rows[[2]]$mu)^2), 0)
}

# The outcomes of `groups` of comparisons, each of which read the same design and working response.
# The groups are calibrated side by side, as many as have ten million rows between them.
calibrate <- function(groups, sample, procedure) {
  if (procedure$statistic == "sb") sample$object$estimator <- "ssb"
  problem_of <- function(group) {
    first <- group[[1]]
    new_problem(sample, first$design, first$eta, units = first$clusters, absorbed = first$absorbed)
  }
  models_of <- function(comparison) {
    models <- lapply(comparison[c("null", "full")], with_absorbed, comparison$absorbed)
    if (procedure$statistic == "sb") models <- lapply(models, as_smooth_backfitting)
    c(models, list(observed = comparison$observed, units = comparison[["units"]]))
  }
  request_of <- function(group) {
    c(procedure[c("statistic", "form", "B", "may_stop", "calibration", "seed")], list(
      hypotheses = lapply(group, models_of), loss = procedure$loss$parameters,
      resamplings = resamplings(procedure, sample$response, group[[1]]$clusters),
      known_scale = has_known_scale(sample$response$family) ||
        isTRUE(sample$response[["counts_sampled"]]),
      drift = traits_of(sample$response$family)$drift(sample$response, group[[1]][["units"]])
    ))
  }
  size <- max(1, 1e7 %/% length(sample$response$y))
  do.call(c, in_stages(split(unname(groups), (seq_along(groups) - 1) %/% size), function(groups) {
    run_engine(
      "test", sample, lapply(groups, problem_of), lapply(groups, request_of),
      loss = procedure$loss$apply
    )
  }))
}

# The engine's outcome of each comparison.
test_outcomes <- function(comparisons, object, sample, procedure) {
  # Gaussian comparisons that read the rows alike share one pass over them.
  keys <- lapply(comparisons, function(comparison) {
    c(
      comparison[c("design", "clusters", "absorbed", "held", "units", "eta")],
      comparison$rule == "scan", comparison$null$parameter
    )
  })
  groups <- first_alike(keys)
  by_scores <- which(vapply(comparisons, is_score_test, NA, sample))
  outcomes <- vector("list", length(comparisons))
  members <- split(seq_along(groups), replace(groups, by_scores, NA))
  outcomes[unlist(members)] <- calibrate(
    lapply(members, function(own) comparisons[own]), sample, procedure
  )
  outcomes[by_scores] <- lapply(comparisons[by_scores], variance_outcome, object, sample, procedure)
  outcomes
}

# A test for each hypothesis, or NULL where the null equals the model. With `doubts`, each
# says if its answer depends on smoothness that the user has fixed.
run_tests <- function(object, sample, hypotheses, procedure, doubts = FALSE) {
  flexible <- flexible_terms(object, sample$design)
  local_progress(object$control)
  if (calibration_of(procedure)$draws) {
    procedure$seed <- procedure$seed %||% sample.int(2^50, 1)
  }
  if (!calibration_of(procedure)$is_robust) sample <- with_given_weights(sample)
  facts <- list(few_levels = few_levels, large_intercepts = large_intercepts)
  procedure[names(facts)] <- side_by_side(sample, facts, function(find) find(sample))
  for_each <- function(items, work, ...) {
    side_by_side(sample, items, work, object, sample, procedure, ...)
  }
  share <- if (is_least_squares(object$family)) 0.02 else 0.2
  comparisons <- in_stage(c(0, share), for_each(hypotheses, prepare_comparison, flexible))
  if (!identical(procedure$h, "fit")) {
    comparisons <- in_stage(share + c(0, 0.4), hold_confounders(
      comparisons, object, sample, procedure, refinable_df(object, sample$design)
    ))
  }
  comparisons <- in_stage(share + c(0.4, 0.45), for_each(comparisons, with_observed))
  outcomes <- in_stage(c(share + 0.45, 0.95), test_outcomes(comparisons, object, sample, procedure))
  notes <- if (doubts) {
    in_stage(c(0.95, 1), restricted_test_notes(comparisons, outcomes, object, sample, procedure))
  }
  Map(function(outcome, comparison, notes) {
    if (!identical(failure_of(outcome), "nothing_to_test")) {
      test <- new_test(raise_failure(outcome), comparison, object, procedure)
      test$notes <- c(test_notes(test, comparison, sample), notes)
      is_settled <- has_converged(object) && !isTRUE(comparison$is_unsettled)
      if (is_settled) test else untested(test, object)
    }
  }, outcomes, comparisons, notes %||% list(NULL))
}

run_test <- function(object, named, null, procedure) {
  local_progress(object$control)
  sample <- sample_of(object, is.null(procedure$clusters))
  hypothesis <- read_hypothesis(object, sample, named, null)
  test <- run_tests(object, sample, list(hypothesis), procedure)[[1]] %||% abort(
    "There is nothing to test: the null (", hypothesis$words, ") gives the ",
    "same fit as the model. Terms that stay keep the model's settings. The others ",
    "are aliased, have too few ",
    "distinct values, or have too large a bandwidth (try h = \"scan\").",
    kind = "nothing_to_test"
  )
  if (procedure$may_stop) as_in_tables(test, hypothesis, sample, procedure) else test
}
