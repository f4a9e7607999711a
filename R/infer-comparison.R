# Runs tests: describes each comparison of a null with the full model, and has the engine test them.

# Local constant smooth backfitting beside a straight line, for sb_test().
as_smooth_backfitting <- function(model) {
  model$terms <- lapply(model$terms, function(term) {
    if (is.infinite(term$h)) term else replace(term, c("degree", "polynomial"), list(0, 1))
  })
  model
}

# What all of a fit's comparisons share: the engine's model of the `fit`, its `terms` as a test
# keeps them, which are `refinable`, and the groupings that a test may rest on.
test_setting <- function(sample, procedure) {
  object <- sample$object
  fit <- engine_model(object, sample$design)
  terms <- with_field(fit$terms, "is_selected", is_selected(object$smooths))
  fixed <- !is_random(object$smooths)
  terms[fixed] <- with_field(terms[fixed], "variances", list(NULL))
  facts <- list(few_levels = few_levels, large_intercepts = large_intercepts)
  c(
    list(fit = fit, terms = terms, refinable = is_refinable(object)),
    clusters = remembering(function(key) test_clusters(sample, procedure, key$random, key$between)),
    telling = remembering(function(units) telling_terms(sample, units)),
    setNames(side_by_side(sample, facts, function(find) find(sample)), names(facts))
  )
}

prepare_comparison <- function(hypothesis, sample, procedure, setting) {
  object <- sample$object
  nulls <- hypothesis$nulls
  owners <- attr(sample$design$columns, "term")
  gone <- owners[!seq_along(owners) %in% hypothesis$columns]
  labels <- c(gone, names(object$h)[nulls != "keep"])
  tested <- tested_terms(object, sample$design, nulls, procedure, setting$terms)
  clusters <- setting$clusters(list(
    random = which(nulls != "keep" & is_random(object$smooths)),
    between = units_between(setting$few_levels, labels)
  ))
  held <- held_intercepts(sample, setting$large_intercepts, labels, clusters)
  tested$terms[held] <- with_field(tested$terms[held], "variances", held_variance(object))
  comparison <- c(engine_hypothesis(object, sample$design, hypothesis, tested$terms), list(
    hypothesis = hypothesis, rule = tested$rule, gone = gone, labels = labels, clusters = clusters,
    tested = which(nulls != "keep"),
    units = if (length(labels) > 0 && all(labels %in% setting$telling(clusters))) clusters$count
  ))
  # Without a random term, the serial correlation takes over what it can.
  if (!is.null(object[["rho"]]) && is.null(object$settings[["rho"]])) {
    if (any(is_random(object$smooths[comparison$tested]))) comparison$null$parameter <- NA_real_
  }
  comparison$absorbed <- absorbed_covariate(comparison$design, comparison[c("null", "full")])
  comparison <- with_score_test(comparison, sample)
  is_given <- identical(procedure$h, "fit")
  if (is_given) comparison else with_confounders(comparison, object, setting$refinable)
}

# The part of a comparison that the engine reads.
engine_comparison <- function(comparison, procedure) {
  models <- lapply(comparison[c("null", "full")], with_absorbed, comparison$absorbed)
  if (procedure$statistic == "sb") models <- lapply(models, as_smooth_backfitting)
  c(models, comparison[names(comparison) %in% c("tested", "units", "is_score_test", "doubted")])
}

# The position, among some `comparisons`, of each one's narrower null: no effect beside linearity.
narrower_nulls <- function(comparisons) {
  tested <- lapply(comparisons, `[`, c("labels", "doubted"))
  are_all <- function(null) {
    vapply(comparisons, function(comparison) {
      length(comparison$tested) > 0 && all(comparison$hypothesis$nulls[comparison$tested] == null)
    }, NA)
  }
  replace(match(tested, replace(tested, !are_all("drop"), NA)), !are_all("linear"), NA)
}

# The engine's request to test some `comparisons`, which read the same rows in the same units.
test_request <- function(comparisons, sample, procedure, fit) {
  first <- comparisons[[1]]
  response <- sample$response
  hypotheses <- lapply(comparisons, engine_comparison, procedure)
  narrower <- narrower_nulls(comparisons)
  paired <- !is.na(narrower)
  hypotheses[paired] <- with_field(hypotheses[paired], "narrower", narrower[paired])
  c(
    procedure[c("statistic", "form", "B", "may_stop", "calibration", "seed")],
    search_request(sample), sample$object$control[c("solver", "tol", "maxit")], list(
      model = with_absorbed(fit, first$absorbed), hypotheses = hypotheses,
      loss = procedure$loss$parameters, is_robust = calibration_of(procedure)$is_robust,
      resamplings = resamplings(procedure, response, first$clusters),
      trust = variance_trust(response, first$clusters),
      known_scale = has_known_scale(response$family) || isTRUE(response[["counts_sampled"]]),
      drift = traits_of(response$family)$drift(response, first[["units"]])
    )
  )
}

# The engine's outcome of each comparison. Those that read the rows alike share their sums.
test_outcomes <- function(comparisons, sample, procedure, fit) {
  if (procedure$statistic == "sb") sample$object$estimator <- "ssb"
  keys <- lapply(comparisons, `[`, c("design", "clusters", "absorbed", "units"))
  firsts <- first_alike(keys)
  groups <- lapply(unique(firsts), function(first) which(firsts == first))
  eta <- fitted_predictor(sample$object, sample)
  problems <- lapply(groups, function(group) {
    first <- comparisons[[group[1]]]
    new_problem(sample, first$design, eta, units = first$clusters, absorbed = first$absorbed)
  })
  requests <- lapply(groups, function(k) test_request(comparisons[k], sample, procedure, fit))
  outcomes <- run_engine("test", sample, problems, requests, loss = procedure$loss$apply)
  replace(outcomes, unlist(groups), outcomes)
}

# A test for each hypothesis, or NULL where the null equals the model. For a table, each has only
# what that shows, and says if its answer depends on smoothness that the user has fixed.
run_tests <- function(sample, hypotheses, procedure, is_table = FALSE) {
  object <- sample$object
  local_progress(object$control)
  if (calibration_of(procedure)$draws) {
    procedure$seed <- procedure$seed %||% sample.int(2^50, 1)
  }
  if (!calibration_of(procedure)$is_robust) sample <- with_given_weights(sample)
  setting <- test_setting(sample, procedure)
  comparisons <- in_stage(
    c(0, 0.02), side_by_side(sample, hypotheses, prepare_comparison, sample, procedure, setting)
  )
  restricted <- if (is_table) which(is_restricted(object))
  freed <- if (length(restricted) > 0) lapply(comparisons, freed_comparison, sample, restricted)
  is_doubted <- lengths(freed) > 0
  outcomes <- in_stage(
    c(0.02, 1), test_outcomes(c(comparisons, freed[is_doubted]), sample, procedure, setting$fit)
  )
  again <- vector("list", length(comparisons))
  again[is_doubted] <- outcomes[-seq_along(comparisons)]
  Map(function(outcome, comparison, again) {
    if (!identical(failure_of(outcome), "nothing_to_test")) {
      test <- test_verdict(raise_failure(outcome), comparison, object, procedure)
      if (!is_table) test <- new_test(test, outcome, comparison, object, procedure)
      test$notes <- c(
        test_notes(test, outcome, comparison, sample),
        restricted_test_note(outcome, again, comparison, sample, procedure)
      )
      if (has_converged(object) && outcome$is_settled) test else untested(test, object)
    }
  }, outcomes[seq_along(comparisons)], comparisons, again)
}

run_test <- function(object, named, null, procedure) {
  local_progress(object$control)
  sample <- sample_of(object, is.null(procedure$clusters))
  hypothesis <- read_hypothesis(object, sample, named, null)
  partner <- if (procedure$may_stop) table_partner(hypothesis, sample)
  test <- run_tests(sample, c(list(hypothesis), partner), procedure)[[1]] %||% abort(
    "There is nothing to test: the null (", hypothesis$words, ") gives the ",
    "same fit as the model. Terms that stay keep the model's settings. The others ",
    "are aliased, have too few ",
    "distinct values, or have too large a bandwidth (try h = \"scan\").",
    kind = "nothing_to_test"
  )
  if (procedure$may_stop) as_in_tables(test, hypothesis, sample, procedure) else test
}
