# Coefficients that come from a less smooth fit, which holds their confounders.
# ?ssb_confounding has the method.
#
# A fit's `adjustment` has the positions of those parametric `columns`, each smooth's
# bandwidths `h` in that fit, and what is left out as `inseparable`: some `columns`, each
# nearly a function of one of the smooth `terms`.

# The degrees of freedom up to which inference may refine each smooth, or NA if its
# bandwidths are the user's model. `all` lifts that, to see what the model leaves.
refinable_df <- function(object, design, all = FALSE) {
  limit <- function(smooth, covariate) {
    if (all) Inf else if (smooth$rule != "reml") NA else size_in_df(smooth, covariate) %||% Inf
  }
  limits <- as.double(Map(limit, object$smooths, design$covariates[seq_along(object$smooths)]))
  replace(limits, is_random(object$smooths), NA)
}

# Those `limits` for inference on the terms with these `labels`. A smooth that is built on a tested
# term could stand in for it, by swerving where there are no rows. That is no confounding, so it is
# not refined. An interaction can do that to its own margins. Beside s(x), the curves of some levels
# can do it to their factor.
refinable_for <- function(object, limits, labels) {
  smooths <- object$smooths
  is_built <- has_field(smooths, "level")
  if (any(is_built)) {
    names <- pluck(smooths, "name")
    is_built <- is_built & names %in% names[!has_field(smooths, "by")] &
      !any(labels %in% pluck(smooths, "label"))
  }
  for (k in which(has_field(smooths, "effects"))) {
    if (!has_no_main_effect(smooths[[k]])) next
    table <- term_table(object)
    own <- table$variables[table$smooth][[k]]
    is_part <- vapply(table$variables, function(variables) all(variables %in% own), NA)
    is_built[k] <- is_built[k] || any(setdiff(labels, smooths[[k]]$label) %in% table$label[is_part])
  }
  replace(limits, is_built, NA)
}

# The engine's terms, marked as confounders where they have `limits`.
as_confounders <- function(terms, limits, remainders = logical(length(limits))) {
  for (k in seq_along(terms)) {
    terms[[k]]$confounder <- if (!is.na(limits[k])) {
      list(most_df = limits[[k]], is_remainder = remainders[k])
    }
  }
  terms
}

# A model that asks the engine to find its adjustment, if it can have one.
protected_model <- function(model, object, design) {
  owners <- attr(design$columns, "term")
  limits <- if (length(owners) > 0) refinable_for(object, refinable_df(object, design), owners)
  if (!all(is.na(limits))) {
    model$owners <- match(owners, owners)
    model$terms <- as_confounders(model$terms, limits)
  }
  model
}

with_adjustment <- function(model, adjustment) {
  if (!is.null(adjustment)) {
    adjustment$terms <- with_field(model$terms[seq_along(adjustment$h)], "h", adjustment$h)
  }
  model$adjustment <- adjustment
  model
}

# What a fit keeps of the engine's adjustment: nothing, if it is empty.
stored_adjustment <- function(adjustment) {
  if (length(c(adjustment$columns, adjustment$inseparable$columns)) > 0) adjustment
}
