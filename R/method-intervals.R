# Intervals around predictions, and the standard errors of type = "iterms".

# Adds the ends `lwr` and `upr` to a `result` on the scale of the link. `noise`
# is the variance of a new response about its mean.
add_interval <- function(result, level, df, noise) {
  margin <- qt((1 + level) / 2, df) * sqrt(result$se.fit^2 + noise)
  c(result, list(lwr = result$fit - margin, upr = result$fit + margin))
}

response_noise <- function(object, weights, count, own_rows) {
  if (!is_least_squares(object$family)) {
    abort(
      "A prediction interval needs the Gaussian family with the identity link. ",
      "Use interval = \"confidence\" for the mean, or simulate() for responses."
    )
  }
  if (is.null(weights) && own_rows) weights <- at_own_rows(object)$prior.weights
  if (is.null(weights) && has_precision_weights(object)) {
    warn("The fit has weights, and new rows are taken to have 1. Give `weights`.", kind = "weights")
  }
  weights <- weights %||% 1
  if (!is.numeric(weights) || !length(weights) %in% c(1, count) || any(weights < 0, na.rm = TRUE)) {
    abort("`weights` must be one number, or one for each row, and not negative.")
  }
  object$dispersion / weights
}

# The ends of an interval as means. A link such as the inverse decreases, and
# turns or has a pole at 0, which an end must not cross.
interval_of_means <- function(result, family) {
  ends <- result[c("lwr", "upr")]
  if (is.function(family$valideta) && !family$valideta(0)) {
    side <- sign(result$fit)
    ends <- lapply(ends, function(end) side * pmax(side * end, .Machine$double.xmin))
  }
  ends <- lapply(ends, means_of, family = family)
  list(lwr = pmin(ends$lwr, ends$upr), upr = pmax(ends$lwr, ends$upr))
}

in_pieces <- function(count) split(seq_len(count), (seq_len(count) - 1) %/% 20000)

# Replaces the `errors` of each centred smooth by those of the smooth plus the
# mean of the rest of the linear predictor.
errors_with_mean <- function(errors, object, design, unknowns) {
  rows_in <- function(design, piece) {
    design <- design_rows(design, piece)
    columns <- standard_columns(unknowns, design, unknowns$owners)
    cbind(columns, smooth_rows(object, unknowns, design))
  }
  sample <- design_rows(design_of(object), active_rows(object$prior.weights))
  count <- nrow(sample$columns)
  sums <- lapply(in_pieces(count), function(piece) colSums(rows_in(sample, piece)))
  means <- Reduce(`+`, sums) / count
  centred <- names(object$h)[pluck(design$covariates, "centred", NA)]
  for (piece in in_pieces(nrow(errors))) {
    rows <- rows_in(design, piece)
    for (label in intersect(colnames(errors), centred)) {
      other <- unknowns$owners != label
      mixed <- rows
      mixed[, other] <- rep(means[other], each = length(piece))
      errors[piece, label] <- row_errors(mixed, unknowns$covariance)
    }
  }
  errors
}
