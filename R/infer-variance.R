# The test of a random effect that has too many levels for a column each.
#
# Its statistic sums, within each level, the products of distinct rows' null
# residuals. Random signs give that sum a known variance, and with so many levels
# it is normal.

# The position of the one term that a comparison drops, if that is all it does.
dropped_term <- function(comparison) {
  fate <- comparison$hypothesis$fate
  same_columns <- setequal(comparison$null$columns, comparison$full$columns)
  if (sum(fate != "keep") == 1 && "drop" %in% fate && same_columns) match("drop", fate)
}

is_large_variance_test <- function(comparison) {
  k <- dropped_term(comparison)
  !is.null(k) && comparison$full$terms[[k]]$kind == "random" &&
    comparison$design$covariates[[k]]$margins[[1]]$count > 400
}

# For each level of covariate `k`: the sums of its rows' scores, of their squares and
# fourth powers, and of the squared errors.
level_sums <- function(sample, eta, k, rho) {
  covariate <- sample$design$covariates[[k]]
  working <- working_data(sample$response, eta)
  errors <- working$response - plus_offset(eta, sample$response$offset, -1)
  errors <- errors * sqrt(working$weights %||% 1)
  loadings <- sqrt(working$weights %||% rep(1, length(eta))) * (covariate$by %||% 1)
  if (!is.null(sample$design$serial)) {
    lags <- lag_factors(list(rho = rho), sample$design$serial)
    errors <- whitened(errors, lags)
    loadings <- whitened(loadings, lags)
  }
  scores <- loadings * errors
  level_totals(cbind(scores, scores^2, scores^4, errors^2), covariate$margins[[1]])
}

# An outcome in the form that the engine gives them.
variance_outcome <- function(comparison, object, sample, procedure) {
  eta <- comparison$eta %||% refit(object, sample, comparison$design, comparison$null)$eta
  sums <- summed(sample, "level_sums", list(eta), dropped_term(comparison), object[["rho"]])
  variance <- 2 * sum(sums[, 2]^2 - sums[, 3])
  if (variance <= 1e-12 * sum(sums[, 3])) {
    return(list(failure = "nothing_to_test"))
  }
  statistic <- sum(sums[, 1]^2 - sums[, 2]) / sqrt(variance)
  replicates <- with_seed(procedure$seed %% 1e9, rnorm(procedure$B))
  list(
    statistic = statistic, name = "z", replicates = replicates, bias = 0, best = 1,
    p_value = (1 + sum(replicates >= statistic)) / (1 + procedure$B),
    h = list(lapply(comparison$full$terms, `[[`, "h")), null_rss = sum(sums[, 4]),
    added_df = NA_real_, rss = NA_real_, numerator_trace = NA_real_, denominator_trace = NA_real_
  )
}
