# The score test of a random effect, for when a scan of its variance will not do: it has too
# many levels for a column each, short series leave it hard to tell from their correlation, or the
# weights follow the response, and a scan's allowance for that would swamp levels of a few rows.
#
# The statistic sums, within each level, the products of the null's residuals in distinct rows
# or clusters. Random signs give that sum its variance, and it is nearly a chi-squared.

# The position of the one term that a comparison drops, if that is all it does.
dropped_term <- function(comparison) {
  nulls <- comparison$hypothesis$nulls
  same_columns <- setequal(comparison$null$columns, comparison$full$columns)
  if (sum(nulls != "keep") == 1 && "drop" %in% nulls && same_columns) match("drop", nulls)
}

level_count <- function(covariate) covariate$margins[[1]]$count

is_score_test <- function(comparison, sample) {
  k <- dropped_term(comparison)
  if (is.null(k) || !comparison$full$terms[[k]]$is_diagonal) {
    return(FALSE)
  }
  drifts <- traits_of(sample$response$family)$drift(sample$response) > 0
  most <- min(threshold("SCANNED_LEVELS"), if (drifts) 10)
  level_count(comparison$design$covariates[[k]]) > most ||
    (comparison$estimates_rho && is.null(comparison$clusters))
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

# For each level of covariate `k`, the sums that the test needs. With `units`, the first are of
# their totals in that level, and the last are the level's total under some `draws` of signs.
level_sums <- function(sample, eta, k, rho, units, draws, seed) {
  covariate <- sample$design$covariates[[k]]
  margin <- covariate$margins[[1]]
  working <- working_data(sample$response, eta)
  roots <- sqrt(working$weights)
  errors <- roots * working$residuals
  rows <- whitened_rows(errors, roots * (covariate$by %||% 1), margin, sample$design$serial, rho)
  scores <- rows[, "loading"] * rows[, "error"]
  sums <- level_totals(cbind(rows[, -(1:2), drop = FALSE], rows[, "error"]^2, outer(
    rows[, "loading"], c(2, 4), `^`
  )), margin)
  signed <- NULL
  if (!is.null(units)) {
    units <- unit_labels(units, sample)
    cells <- combination_codes(list(margin$codes, c(units)))
    first <- !duplicated(cells)
    scores <- rowsum(scores, cells, FALSE)[, 1]
    margin$codes <- margin$codes[first]
    signs <- with_seed(seed + sample$position, runif(max(units) * draws) < 0.5)
    signed <- scores * matrix(2 * signs - 1, max(units))[units[first], , drop = FALSE]
  }
  cbind(sums, level_totals(cbind(outer(scores, c(1, 2, 4), `^`), signed), margin))
}

level_sum_names <- c(
  "rho_score", "rho_information", "overlap", "errors", "loadings2", "loadings4",
  "scores", "scores2", "scores4"
)

# Each row's whitened `error` and `loading`. Then its share of the score for rho, of that score's
# variance, and of its covariance with the test's score, if the errors have unit variance.
whitened_rows <- function(errors, loadings, margin, links, rho) {
  if (is.null(links)) {
    return(cbind(error = errors, loading = loadings, 0, 0, 0))
  }
  lags <- lag_factors(list(rho = rho), links)
  near <- lapply(rho + c(-1e-5, 1e-5), function(own) lag_factors(list(rho = own), links)$factors)
  slopes <- (near[[2]] - near[[1]]) / 2e-5 / sqrt(1 - lags$factors^2)
  rows <- cbind(error = whitened(errors, lags), loading = whitened(loadings, lags))
  earlier <- loadings[lags$previous] * (margin$codes == margin$codes[lags$previous])
  cbind(rows, slopes * rows[, 1] * errors[lags$previous], slopes^2, slopes * rows[, 2] * earlier)
}

# The `score`, its `variance`, and the number of `draws` on which that rests.
variance_score <- function(sums, signed, comparison, is_robust) {
  pairs <- function(totals) colSums(as.matrix(totals)^2 - sums$scores2) / 2
  score <- pairs(sums$scores)
  if (ncol(signed) > 0) {
    return(list(score = score, variance = mean(pairs(signed)^2), draws = ncol(signed)))
  }
  modelled <- sum(sums$loadings2^2 - sums$loadings4) / 2
  variance <- if (is_robust) {
    sum(sums$scores2^2 - sums$scores4) / 2
  } else {
    modelled * (sum(sums$errors) / row_count(comparison$design))^2
  }
  if (comparison$estimates_rho) {
    # Only what the score for rho does not explain counts, so an error in rho does no harm.
    slope <- sum(sums$overlap) / sum(sums$rho_information)
    score <- score - slope * sum(sums$rho_score)
    variance <- variance * (1 - slope * sum(sums$overlap) / modelled)
  }
  list(score = score, variance = variance, draws = Inf)
}

# An outcome in the form that the engine gives them.
variance_outcome <- function(comparison, object, sample, procedure) {
  k <- dropped_term(comparison)
  eta <- comparison$eta %||% refit(sample, comparison$design, comparison$null)$eta
  units <- comparison$clusters %||% finer_groups(comparison, object, k)
  draws <- max(20, min(400, 2e7 %/% row_count(comparison$design)))
  seed <- (procedure$seed %||% 1) %% 1e9
  all <- sum_over(sample, level_sums, list(eta), k, comparison$null$parameter, units, draws, seed)
  own <- seq_along(level_sum_names)
  sums <- setNames(as.data.frame(all[, own]), level_sum_names)
  is_robust <- calibration_of(procedure)$is_robust
  found <- variance_score(sums, all[, -own, drop = FALSE], comparison, is_robust)
  if (!isTRUE(found$variance > 1e-8 * sum(sums$scores4))) {
    return(list(failure = "nothing_to_test"))
  }
  statistic <- found$score / sqrt(found$variance)
  df <- sum(sums$loadings2)^2 / sum(sums$loadings2^2)
  c(score_tail(statistic, df, found$draws, procedure, seed), list(
    statistic = statistic, name = "z", bias = 0, best = 1,
    h = list(lapply(comparison$full$terms, `[[`, "h")), null_rss = sum(sums$errors),
    added_df = NA_real_, rss = NA_real_, numerator_trace = NA_real_, denominator_trace = NA_real_
  ))
}

# The `p_value` of a standardised chi-squared with these `df`, whose variance rests on some `draws`.
score_tail <- function(statistic, df, draws, procedure, seed) {
  if (!calibration_of(procedure)$draws) {
    variances <- if (is.finite(draws)) qchisq(ppoints(1000), draws) / draws else 1
    tails <- pchisq(df + statistic * sqrt(2 * df * variances), df, lower.tail = FALSE)
    return(list(p_value = max(mean(tails), 1e-300)))
  }
  replicates <- with_seed(seed, (rchisq(procedure$B, df) - df) / sqrt(
    2 * df * if (is.finite(draws)) rchisq(procedure$B, draws) / draws else 1
  ))
  list(replicates = replicates, p_value = (1 + sum(replicates >= statistic)) / (1 + procedure$B))
}
