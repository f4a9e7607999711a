# Coefficients that come from a less smooth fit, which holds their confounders.
# ?ssb_confounding has the method.
#
# A fit's `adjustment` has the positions of those parametric `columns`, each smooth's
# bandwidths `h` in that fit, and what is left out as `inseparable`: some `columns`, each
# nearly a function of one of the smooth `terms`.

# Whether inference may refine each smooth. It may not if the bandwidths are the user's model. A `k`
# caps only the curve that is drawn. `all` lifts every restriction, to see what the model leaves.
is_refinable <- function(object, all = FALSE) {
  (all | pluck(object$smooths, "rule") == "reml") & !is_random(object$smooths)
}

# Those flags for inference on the terms with these `labels`. A smooth that is built on a tested
# term could stand in for it, by swerving where there are no rows. That is no confounding, so it is
# not refined. An interaction can do that to its own margins. Beside s(x), the curves of some levels
# can do it to their factor.
refinable_for <- function(object, refinable, labels) {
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
  refinable & !is_built
}

# The engine's terms, marked as confounders where they are `refinable`.
as_confounders <- function(terms, refinable, remainders = logical(length(terms))) {
  for (k in seq_along(terms)) {
    terms[[k]]$confounder <- if (refinable[k]) list(is_remainder = remainders[k])
  }
  terms
}

# A model that asks the engine to find its adjustment, if it can have one.
protected_model <- function(model, object, design) {
  owners <- attr(design$columns, "term")
  refinable <- if (length(owners) > 0) refinable_for(object, is_refinable(object), owners)
  if (any(refinable)) {
    model$owners <- match(owners, owners)
    model$terms <- as_confounders(model$terms, refinable)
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
