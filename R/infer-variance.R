# Which tests of a random effect take the score test of its variance, and no scan. It may have too
# many levels for a column each. Short series may leave it hard to tell from their correlation. Or
# the weights follow the response, and a scan's allowance for that would swamp levels of a few rows.

level_count <- function(covariate) covariate$margins[[1]]$count

effect_count <- function(covariate) {
  level_count(covariate) * NCOL(covariate$margins[[1]]$effects %||% 1)
}

# The comparison, marked if it drops only such an effect, and then with the units of that test.
with_score_test <- function(comparison, sample) {
  k <- comparison$tested
  is_alone <- length(k) == 1 && comparison$full$terms[[k]]$is_diagonal &&
    comparison$hypothesis$nulls[k] == "drop" &&
    setequal(comparison$null$columns, comparison$full$columns)
  if (!is_alone) {
    return(comparison)
  }
  drifts <- traits_of(sample$response$family)$drift(sample$response) > 0
  most <- min(threshold("SCANNED_LEVELS"), if (drifts) tuning$SCANNED_FRAILTIES)
  comparison$is_score_test <- effect_count(comparison$design$covariates[[k]]) > most ||
    (anyNA(comparison$null$parameter) && is.null(comparison$clusters))
  if (comparison$is_score_test && is.null(comparison$clusters)) {
    comparison["clusters"] <- list(finer_groups(comparison, sample$object, k))
  }
  comparison
}

# The levels of the null's finest random effect, if that is finer than covariate `k`. Its fit
# leaves the residuals of each level correlated.
finer_groups <- function(comparison, object, k) {
  design <- comparison$design
  effects <- Filter(function(term) term$is_diagonal, comparison$null$terms)
  positions <- pluck(effects, "covariate", 0L)
  positions <- Filter(function(j) {
    is.null(design$covariates[[j]]$by) && !isTRUE(design$covariates[[j]][["spans"]])
  }, positions)
  counts <- vapply(design$covariates[positions], level_count, 0)
  if (any(counts > level_count(design$covariates[[k]]))) {
    level_units(object, design, positions[which.max(counts)])
  }
}
