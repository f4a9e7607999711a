# The other terms' bandwidths for inference on a term. ?ssb_confounding has the method.

# For each of the `tested`, the engine's new `h` of its null's terms, their `gains`, and those
# that are `inseparable`. Each is a list of a `null` on `design`, and of the `terms` and
# `columns` that this lacks.
select_confounders <- function(tested, sample, design, absorbed, clusters = NULL) {
  object <- sample$object
  units <- if (is.null(design$serial)) clusters %||% own_clusters(object)
  problem <- new_problem(
    sample, design, fitted_predictor(object, sample), units = units, absorbed = absorbed
  )
  tested <- lapply(unname(tested), function(own) {
    replace(own, "null", list(with_absorbed(own$null, absorbed)))
  })
  request <- c(search_request(sample), list(tested = tested))
  run_engine("confounders", sample, list(problem), list(request))
}

# Whether any bandwidth could come of it.
has_confounders <- function(tested) {
  any(has_field(tested$null$terms, "confounder")) &&
    length(c(tested$terms, tested$columns)) > 0
}

# What a comparison tests, beside the null's terms that `limits` allow to be refined. A
# term that only the null has must also be in the fuller model, as it is in a scan.
tested_in <- function(comparison, object, limits) {
  nulls <- comparison$hypothesis$nulls
  null <- comparison$null
  limits <- refinable_for(object, limits, c(comparison$gone, names(object$h)[nulls != "keep"]))
  pooled <- vapply(comparison$hypothesis$shared, function(smooth) sum(limits[smooth$from]), 0)
  positions <- pluck(null$terms, "covariate", 0L)
  remainders <- !positions %in% which(nulls == "keep")
  is_fixed <- vapply(null$terms, function(term) any(is.infinite(term$h)), NA) |
    (remainders & comparison$rule != "scan")
  null$terms <- as_confounders(
    null$terms, replace(c(limits, pooled)[positions], is_fixed, NA), remainders
  )
  list(
    null = null, terms = comparison$full$terms[nulls != "keep" & !is_random(object$smooths)],
    columns = setdiff(comparison$full$columns, null$columns)
  )
}

# The comparisons, with both models at the bandwidths that hold their confounders. Each gets
# the `gains` of the smooths that it keeps, and the positions of the `inseparable` ones.
hold_confounders <- function(comparisons, object, sample, procedure, limits) {
  tested <- lapply(comparisons, tested_in, object, limits)
  chosen <- which(vapply(tested, has_confounders, NA))
  keys <- lapply(comparisons[chosen], function(own) {
    c(own[c("design", "absorbed", "held")], own$null$parameter)
  })
  groups <- split(chosen, first_alike(keys))
  found <- side_by_side(sample, groups, function(own) {
    first <- comparisons[[own[1]]]
    select_confounders(tested[own], sample, first$design, first$absorbed, procedure$clusters)
  })
  chosen <- unlist(groups)
  comparisons <- with_field(comparisons, "gains", list(numeric(length(object$smooths))))
  comparisons[chosen] <- Map(with_selection, comparisons[chosen], unlist(found, FALSE))
  comparisons
}

with_selection <- function(comparison, selection) {
  positions <- pluck(comparison$null$terms, "covariate", 0L)
  kept <- positions %in% which(comparison$hypothesis$nulls == "keep")
  comparison$null$terms <- with_field(comparison$null$terms, "h", selection$h)
  comparison$full$terms[positions[kept]] <-
    with_field(comparison$full$terms[positions[kept]], "h", selection$h[kept])
  comparison$gains[positions[kept]] <- selection$gains[kept]
  comparison$is_refined <- isTRUE(comparison$is_refined) || any(selection$gains > 0)
  comparison$inseparable <- positions[selection$inseparable]
  comparison
}

# For those of the smooths at `positions` that have confounders: the `term`, and the `model`
# with the other terms refined for it.
confounded_terms <- function(object, sample, model, positions, absorbed) {
  model$adjustment <- NULL
  limits <- refinable_df(object, sample$design)
  tested <- lapply(positions, function(k) {
    terms <- as_confounders(model$terms, refinable_for(object, limits, names(object$h)[k]))
    list(null = replace(model, "terms", list(terms[-k])), terms = terms[k], columns = integer())
  })
  chosen <- vapply(tested, has_confounders, NA) & !is_random(object$smooths[positions])
  found <- if (any(chosen)) {
    select_confounders(tested[chosen], sample, sample$design, absorbed)
  }
  refined <- Map(function(k, selection) {
    model$terms[-k] <- with_field(model$terms[-k], "h", selection$h)
    if (any(selection$gains > 0)) list(term = k, model = with_absorbed(model, absorbed))
  }, positions[chosen], found)
  unname(Filter(Negate(is.null), refined))
}
