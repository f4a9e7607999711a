# Standard errors of predictions, from the covariance of a fit's unknowns.

# The smooths' basis functions in the rows of a design, with zeros for those that are not `kept`.
smooth_rows <- function(object, unknowns, design, kept = names(object$h)) {
  bases <- lapply(seq_along(unknowns$bases), function(k) {
    basis <- unknowns$bases[[k]]
    if (!names(object$h)[k] %in% kept) {
      return(matrix(0, nrow(design$columns), ncol(basis$sources)))
    }
    multiplied_values(object, object$smooths[[k]], basis, design$covariates[[k]])
  })
  do.call(cbind, c(list(matrix(0, nrow(design$columns), 0)), bases))
}

# In the rows of a design, each of the `kept` smooths less the estimate of it that `unknowns` hold.
smooth_rests <- function(object, unknowns, design, kept = names(object$h)) {
  rests <- matrix(0, nrow(design$columns), length(object$h))
  for (k in which(names(object$h) %in% kept)) {
    smooth <- object$smooths[[k]]
    closer <- unknowns$bases[[k]]
    closer$sources <- closer$sources %*% unknowns$estimates[unknowns$owners == smooth$label]
    values <- function(curve) multiplied_values(object, smooth, curve, design$covariates[[k]])[, 1]
    rests[, k] <- values(curve_part(smooth, "whole")) - values(closer)
  }
  rests
}

# The sum of the `kept` terms in the rows of a design, as contrasts of the unknowns.
prediction_rows <- function(object, unknowns, design, kept) {
  cbind(standard_columns(unknowns, design, kept), smooth_rows(object, unknowns, design, kept))
}

# The degrees of freedom of that sum, whose standard errors are `se`.
prediction_df <- function(object, unknowns, design, kept, se) {
  pieces <- in_pieces(length(se), max(1000, 1e7 %/% max(length(unknowns$owners), 1)))
  as.double(unlist(lapply(pieces, function(piece) {
    # Being an argument, the rows are computed only if they are needed.
    contrast_df(
      object, unknowns, prediction_rows(object, unknowns, design_rows(design, piece), kept),
      se[piece]
    )
  })))
}

# The parametric columns that the unknowns multiply, with zeros for terms that are
# not `kept`. The engine centres them against the intercept, which keeps their
# covariance accurate.
standard_columns <- function(unknowns, design, kept) {
  is_kept <- unknowns$owners[seq_along(unknowns$columns)] %in% kept
  centres <- unknowns$centres * "(Intercept)" %in% kept
  columns <- matrix(0, nrow(design$columns), length(is_kept))
  for (k in seq_along(is_kept)) {
    values <- if (is_kept[k] && unknowns$columns[k] > 0) design$columns[, unknowns$columns[k]]
    columns[, k] <- ((values %||% is_kept[k]) - centres[k]) / unknowns$scales[k]
  }
  columns
}

# Standard errors of the sum of the `kept` terms, or of each.
standard_errors <- function(object, design, kept, by_term, unknowns) {
  if (!by_term) {
    return(sum_errors(object, design, kept, unknowns))
  }
  terms <- setdiff(kept, intercept_labels(object))
  errors <- in_stages(terms, sum_errors, object = object, design = design, unknowns = unknowns)
  matrix(as.double(unlist(errors)), nrow(design$columns), length(terms))
}

sum_errors <- function(object, design, kept, unknowns) {
  se <- posterior_sds(object, design, kept, unknowns)
  rest <- if (is_less_smooth(unknowns)) rowSums(smooth_rests(object, unknowns, design, kept))
  with_bias(list(se = se, estimate = rest, fit = 0), unknowns)$se
}

posterior_sds <- function(object, design, kept, unknowns) {
  smooths <- which(names(object$h) %in% kept)
  design$covariates <- design$covariates[smooths]
  design$columns <- standard_columns(unknowns, design, kept)
  variables <- c(list(design$columns), unlist(lapply(design$covariates, row_values), FALSE))
  known <- if (anyNA(variables, recursive = TRUE)) which(do.call(complete.cases, variables))
  errors <- if (!is.null(known)) rep(NA_real_, nrow(design$columns))
  design <- design_rows(design, known)
  used <- unknowns$owners %in% kept | seq_along(unknowns$owners) <= length(unknowns$columns)
  if (nrow(design$columns) == 0 || !any(used)) {
    return(errors %||% numeric(nrow(design$columns)))
  }
  reading <- function(basis, covariate) c(basis, covariate, object[c("kernel", "estimator")])
  found <- engine(
    "errors", c(list(design["columns"]), Map(reading, unknowns$bases[smooths], design$covariates)),
    list(
      rows = nrow(design$columns), size = sum(used),
      covariance = unknowns$covariance[used, used, drop = FALSE]
    ), object$control
  )
  if (is.null(known)) found else replace(errors, known, found)
}
