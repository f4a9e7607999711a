# The sample of a fit to data in parts. It has the shape of any other, with no rows:
# tallies stand for the covariates, and its `parts` are a reader to ask for sums.

# `object` with a reader, which all its samples then share.
with_reader <- function(object) {
  if (is_in_parts(object) && is.null(object$parts$reader)) {
    object$parts$reader <- new_reader(object$parts$source, recipe_of(object), object$parts$marks)
  }
  object
}

# What a part needs to know of a fit.
recipe_of <- function(object) {
  c(
    object[c("model", "parametric", "family", "kernel", "estimator", "control", "settings")],
    object$parts[c("variables", "extras", "names", "whole")], list(contrasts = object$contrasts)
  )
}

# What a part needs to know of a smooth to read its covariate.
smooth_recipe <- function(smooth) {
  fields <- c(
    "kind", "x", "others", "by", "level", "name", "label", "factors", "categories", "cyclic",
    "limits", "reference", if (has_reference(smooth)) "call"
  )
  Filter(Negate(is.null), smooth[intersect(fields, names(smooth))])
}

sample_in_parts <- function(object) {
  parts <- with_reader(object)$parts
  design <- design_of(object)
  design$covariates <- Map(with_tallies, design$covariates, object$smooths, list(parts))
  design$serial <- if (!is.null(object$model[["(serial)"]])) {
    list(previous = integer(), gaps = numeric())
  }
  whole <- parts$whole
  list(
    design = c(design, list(count = whole$count, parts = parts$reader)),
    response = c(
      list(y = numeric(), family = object$family, parts = parts$reader, mass = whole$y[["weight"]]),
      whole[c("count", "mean", "uneven", "binary")]
    )
  )
}

with_tallies <- function(covariate, smooth, parts) {
  factors <- smooth[["factors"]] %||% logical(length(covariates_of(smooth)))
  tallies <- parts$tallies[vapply(which(!factors), tally_key, "", term = smooth)]
  tallies <- lapply(tallies, c, length = parts$whole$count)
  if (is.null(covariate$margins)) covariate$tally <- tallies[[1]]
  numeric <- which(has_field(covariate$margins, "x"))
  covariate$margins[numeric] <- with_field(
    covariate$margins[numeric], "tally", tallies[seq_along(numeric)]
  )
  c(covariate, list(smooth = smooth_recipe(smooth)), parts$groups[[smooth$term %||% ""]])
}

# The middles of a tally's bins, which stand in for its values.
tally_values <- function(tally) {
  values <- (tally$lower + tally$upper) / 2
  moments <- moments_of(values, tally$rows)
  structure(
    values, count = moments[["weight"]], sd = sqrt(moments[["squares"]] / (moments[["weight"]] - 1))
  )
}

# Stands for the labels of `count` units, which only the parts can give. They are the
# fit's "clusters", its "blocks" of time, or the "levels" of a smooth.
units_in_parts <- function(count, kind, ...) {
  structure(
    count, recipe = list(kind = kind, count = count, ...),
    unit = if (kind == "blocks") "blocks of time"
  )
}

# A linear predictor in parts is a list of pieces, each with its `share`. A piece is a
# fit's `design`, `coefficients` and `curves`, or without those the family's start.
predictor_in_parts <- function(design, coefficients, curves) {
  whole <- function(curve) replace(curve, "sources", list(curve$sources[, 1, drop = FALSE]))
  list(list(
    share = 1, design = design_recipe(design), coefficients = unname(coefficients),
    curves = lapply(curves, function(curve) whole(Filter(Negate(is.null), curve)))
  ))
}

# A piece's values in a part's rows. `design_from` builds a design there.
piece_values <- function(piece, part, design_from) {
  response <- part$response
  if (is.null(piece$design)) {
    return(starting_predictor(response))
  }
  design <- design_from(piece$design)
  eta <- drop(design$columns %*% piece$coefficients[-1]) + piece$coefficients[1]
  for (k in seq_along(piece$curves)) {
    own <- multiplied_values(
      part$object, piece$design$smooths[[k]], piece$curves[[k]], design$covariates[[k]]
    )
    eta <- eta + drop(own)
  }
  eta <- plus_offset(eta, response$offset)
  if (isTRUE(piece$damped)) {
    eta <- response$family$linkfun(damped_means(response$family$linkinv(eta), response$mean))
  }
  eta
}
