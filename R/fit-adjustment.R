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

# The same for inference on parametric columns alone. Beside s(x), the fine curves of some levels
# could cancel it in their own rows, and so stand in for the factor. That is no confounding.
refinable_for_columns <- function(object, limits) {
  names <- pluck(object$smooths, "name")
  is_level <- has_field(object$smooths, "level")
  replace(limits, is_level & names %in% names[!has_field(object$smooths, "by")], NA)
}

# The engine's terms, marked as confounders where they have `limits`.
as_confounders <- function(terms, limits, remainders = FALSE) {
  confounder <- function(limit, is_remainder) {
    if (!is.na(limit)) list(most_df = limit, is_remainder = is_remainder)
  }
  with_field(terms, "confounder", Map(confounder, limits, rep_len(remainders, length(limits))))
}

# A model that asks the engine to find its adjustment, if it can have one.
protected_model <- function(model, object, design) {
  limits <- refinable_for_columns(object, refinable_df(object, design))
  if (length(model$columns) > 0 && !all(is.na(limits))) {
    owners <- attr(design$columns, "term")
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
