# The terms of a coxph() formula that are no covariates.

special_heads <- list(strata = c("strata", "strat"), cluster = "cluster")

# What to write in place of those that would be fitted as something that they are not.
special_remedies <- c(
  pspline = "Write s(x) for a curve.", ridge = "Write s(g, bs = \"re\") to shrink a factor.",
  frailty = "Write s(g, bs = \"re\") or (1 | g), for a Gaussian frailty.",
  tt = "Cut the follow-up with survSplit(), and write s(tstart, by = x)."
)

# For each of a formula's `variables`, the kind of special that it is, or NA.
special_kinds <- function(variables) {
  heads <- vapply(variables, head_of, "")
  remedies <- special_remedies[sub("[.].*", "", heads)]
  for (k in which(!is.na(remedies))) {
    abort(text_of(variables[[k]]), " belongs to coxph(). ", remedies[k], kind = "unsupported")
  }
  rep(names(special_heads), lengths(special_heads))[match(heads, unlist(special_heads))]
}

# The stratum of each row of some `data`, from the `calls` of strata().
strata_in <- function(calls, data, scope) {
  need_package("survival", "strata()")
  each <- lapply(calls, function(call) {
    call[[1]] <- quote(survival::strata)
    extra_value(call, data, scope, "strata")
  })
  if (length(each) == 1) each[[1]] else survival::strata(each, shortlabel = TRUE)
}

# The `inputs`, with the values of a formula's `specials`.
with_specials <- function(inputs, specials) {
  if (length(specials$strata) > 0) {
    inputs$strata <- strata_in(specials$strata, inputs$data, inputs$scope)
  }
  for (call in specials$cluster) {
    values <- extra_value(as.list(call)[2][[1]], inputs$data, inputs$scope, "cluster")
    if (!identical(inputs$cluster %||% values, values)) {
      abort(text_of(call), ": the model has other clusters already. Give one variable.")
    }
    inputs$cluster <- values
  }
  inputs
}

# The calls of each kind of special in a fit's formula.
formula_specials <- function(object) {
  if (has_baseline(object$family)) parse_formula(object$formula, object$inputs$scope, TRUE)$specials
}
