# The covariance of a fit, and standard errors from it. ?vcov.ssb has the method.

# The degrees of freedom of a Wald statistic's t distribution.
wald_df <- function(object) {
  residual <- if (has_known_scale(object$family)) Inf else max(object$df.residual, 1)
  units <- declared_units(object)
  if (is.null(units)) residual else min(residual, max(units) - 1)
}

# `robust = NULL` stands for TRUE if the fit has clusters or a series.
is_robust <- function(object, robust) {
  check_flag(robust %||% any(c("(cluster)", "(serial)") %in% names(object$model)), "robust")
}

# The bandwidths at which a selected term's covariance is taken: a share of the
# selected ones, once those are held to some standard deviations. A looser hold
# misses the weak curves that a search straightens, most of all with binary rows.
cautious_bandwidth <- function(smooth, covariate, kernel) {
  rule <- if (smooth$rule == "reml") c(0.8, 0.8) else c(0.9, 0.7)
  rule[1] * pmin(bandwidths_of(smooth), rule[2] * sd_bandwidth(smooth, covariate, kernel))
}

# The covariance of the fit's unknowns, and the functions that they multiply.
# `owners` has the term of each unknown. `clusters` replace the fit's own, and
# `contrasts` are columns on the engine's coefficients.
uncertainty <- function(object, robust, unconditional = FALSE, clusters = NULL, contrasts = NULL,
                        sample = test_sample(object, clusters)) {
  robust <- is_robust(object, robust)
  design <- sample$design
  model <- engine_model(object, design)
  free <- is_selected(object$smooths) & !is_random(object$smooths)
  for (k in which(free & check_flag(unconditional, "unconditional"))) {
    model$terms[[k]]$h <- cautious_bandwidth(
      object$smooths[[k]], design$covariates[[k]], object$kernel
    )
    model$terms[[k]]$variances <- NULL
  }
  result <- engine_on_fit("uncertainty", object, sample, model, list(
    dispersion = object$dispersion, robust = robust, contrasts = contrasts,
    clusters = if (robust) clusters %||% declared_units(object) %||% random_groups(object, design)
  ))
  widths <- vapply(result$bases, function(basis) ncol(basis$sources), 0)
  result$owners <- c(
    c("(Intercept)", attr(design$columns, "term"))[result$columns + 1],
    rep(names(object$h), widths)
  )
  result
}

# The smooths' basis functions in the rows of a design.
smooth_rows <- function(object, spread, design) {
  bases <- lapply(seq_along(spread$bases), function(k) {
    multiplied_values(object, object$smooths[[k]], spread$bases[[k]], design$covariates[[k]])
  })
  do.call(cbind, c(list(matrix(0, nrow(design$columns), 0)), bases))
}

# The functions that the unknowns multiply, in the rows of a design, with zeros
# for terms that are not `kept`. The engine's parametric columns are centred
# against the intercept, which keeps their covariance accurate.
basis_rows <- function(object, spread, design, kept) {
  columns <- t(with_ones(design$columns)[, spread$columns + 1, drop = FALSE])
  columns <- columns * spread$owners[seq_along(spread$columns)] %in% kept
  centres <- spread$centres * "(Intercept)" %in% kept
  rows <- cbind(t((columns - centres) / spread$scales), smooth_rows(object, spread, design))
  rows[, !spread$owners %in% kept & seq_along(spread$owners) > nrow(columns)] <- 0
  rows
}

row_errors <- function(rows, covariance) {
  sqrt(pmax(rowSums((rows %*% covariance) * rows), 0))
}

# Standard errors of the sum of the `kept` terms, or of each.
standard_errors <- function(object, design, kept, by_term, spread) {
  count <- nrow(design$columns)
  terms <- setdiff(kept, "(Intercept)")
  errors <- matrix(0, count, if (by_term) length(terms) else 1)
  # In pieces, so that memory does not grow with rows times basis functions.
  for (piece in in_pieces(count)) {
    rows <- basis_rows(object, spread, design_rows(design, piece), if (by_term) terms else kept)
    for (k in seq_len(ncol(errors))) {
      own <- !by_term | spread$owners %in% terms[k]
      errors[piece, k] <- row_errors(
        rows[, own, drop = FALSE], spread$covariance[own, own, drop = FALSE]
      )
    }
  }
  errors
}
