# The covariance of a fit, and standard errors from it. ?vcov.ssb has the method.

# The degrees of freedom of a Wald statistic's t distribution, for independent rows.
plain_df <- function(object) if (has_known_scale(object$family)) Inf else max(object$df.residual, 1)

# The same for the fit's own units.
wald_df <- function(object) {
  residual <- plain_df(object)
  units <- declared_units(object)
  if (is.null(units)) residual else min(residual, units[["df"]] %||% (units$count - 1))
}

# `robust = NULL` stands for TRUE if the fit has clusters or a series. So it does for weights beside
# a baseline, where they cannot be the errors' precisions.
is_robust <- function(object, robust) {
  is_weighted <- function() has_baseline(object$family) && !all(object$prior.weights %in% 0:1)
  check_flag(robust %||% (is_dependent(object$model) || is_weighted()), "robust")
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
# `contrasts` are columns on the engine's coefficients. The smooths at the positions
# `confounded` get what their confounders add, which `term_uncertainty()` takes in. `caution`
# multiplies the bandwidths that allow for a selection.
uncertainty <- function(object, robust, unconditional = FALSE, clusters = NULL, contrasts = NULL,
                        sample = sample_of(object, is.null(clusters)), confounded = NULL,
                        corrected = TRUE, caution = 1) {
  robust <- is_robust(object, robust)
  # A fit that holds no rows has stored the default one.
  stored <- object[["parts"]]$spread
  is_default <- all(
    isTRUE(unconditional), robust == is_robust(object, NULL), is.null(contrasts), caution == 1
  )
  if (is_default && !is.null(stored) && is.null(object[["given.dispersion"]])) {
    return(with_tangents(stored))
  }
  if (!robust) sample <- with_given_weights(sample)
  design <- sample$design
  model <- engine_model(object, design)
  free <- is_selected(object$smooths) & !is_random(object$smooths)
  for (k in which(free & check_flag(unconditional, "unconditional"))) {
    model$terms[[k]]$h <- caution * cautious_bandwidth(
      object$smooths[[k]], design$covariates[[k]], object$kernel
    )
    model$terms[[k]]$variances <- NULL
  }
  model <- with_adjustment(model, object$adjustment)
  own <- fitted_problem(sample, model, units = if (robust) units_of(object, design, clusters))
  result <- run_engine("uncertainty", sample, list(own$problem), list(list(
    model = own$model, dispersion = object$dispersion, robust = robust, contrasts = contrasts,
    corrected = corrected,
    confounded = confounded_terms(object, sample, model, unique(confounded), own$problem$absorbed)
  )))
  widths <- vapply(result$bases, function(basis) ncol(basis$sources), 0)
  result$owners <- c(
    c("(Intercept)", attr(design$columns, "term"))[result$columns + 1],
    rep(names(object$h), widths)
  )
  with_tangents(without_level(result, sample))
}

# With a baseline, the first unknown is whatever makes the predictor zero at the origin.
without_level <- function(unknowns, sample) {
  origin <- traits_of(sample$object$family)$origin
  if (!is.null(origin)) {
    columns <- seq_along(unknowns$columns)[-1]
    values <- (origin(sample)[unknowns$columns[columns]] - unknowns$centres[columns]) /
      unknowns$scales[columns]
    level <- replace(0 * unknowns$estimates, columns, -unknowns$scales[1] * values)
    unknowns$estimates[1] <- sum(level * unknowns$estimates)
    unknowns$covariance[1, ] <- level %*% unknowns$covariance
    unknowns$covariance[, 1] <- unknowns$covariance %*% level
    # Rounding must not make the variance at the origin negative.
    unknowns$covariance[1, 1] <- (1 + 1e-12) * unknowns$covariance[1, 1]
  }
  unknowns
}

# Beyond the data, a basis for standard errors follows its tangents, so that they keep growing.
with_tangents <- function(unknowns) {
  unknowns$bases <- with_field(unknowns$bases, "is_basis", rep(TRUE, length(unknowns$bases)))
  unknowns
}

# The covariance for the smooths at `positions`, each on its own. A curve that has taken
# over another's effect is wrong by more than their sum is.
term_uncertainty <- function(object, robust, unconditional, positions, ...) {
  confounded <- if (check_flag(unconditional, "unconditional")) positions
  unknowns <- uncertainty(object, robust, unconditional, confounded = confounded, ...)
  for (k in which(lengths(unknowns[["confounding"]]) > 0)) {
    own <- unknowns$owners == names(object$h)[k]
    unknowns$covariance[own, own] <- unknowns$covariance[own, own] + unknowns$confounding[[k]]
  }
  unknowns
}

# The smooths' basis functions in the rows of a design.
smooth_rows <- function(object, unknowns, design) {
  bases <- lapply(seq_along(unknowns$bases), function(k) {
    multiplied_values(object, object$smooths[[k]], unknowns$bases[[k]], design$covariates[[k]])
  })
  do.call(cbind, c(list(matrix(0, nrow(design$columns), 0)), bases))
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

row_errors <- function(rows, covariance) {
  sqrt(pmax(rowSums((rows %*% covariance) * rows), 0))
}

# Standard errors of the sum of the `kept` terms, or of each.
standard_errors <- function(object, design, kept, by_term, unknowns) {
  if (!by_term) {
    return(sum_errors(object, design, kept, unknowns))
  }
  terms <- setdiff(kept, "(Intercept)")
  errors <- in_stages(terms, sum_errors, object = object, design = design, unknowns = unknowns)
  matrix(as.double(unlist(errors)), nrow(design$columns), length(terms))
}

sum_errors <- function(object, design, kept, unknowns) {
  smooths <- which(names(object$h) %in% kept)
  design$covariates <- design$covariates[smooths]
  design$columns <- standard_columns(unknowns, design, kept)
  variables <- c(list(design$columns), unlist(lapply(design$covariates, row_vectors), FALSE))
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
