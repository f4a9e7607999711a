# Terms that vary only between the levels of a random intercept. Their tests rest on those levels,
# however many rows each has.

# The positions of the random terms that give each level an intercept.
random_intercepts <- function(sample) {
  smooths <- sample$object$smooths
  is_plain <- !has_field(sample$design$covariates, "by") & !has_field(smooths, "coding")
  which(is_random(smooths) & is_plain)
}

# The labels of the terms with under this `share` of their variance within smooth `k`'s levels.
terms_between_levels <- function(sample, k, share) {
  design <- sample$design
  smooths <- which(!is_random(sample$object$smooths))
  vectors <- lengths(lapply(design$covariates[smooths], row_vectors))
  owners <- c(attr(design$columns, "term"), rep(names(sample$object$h)[smooths], vectors))
  if (length(owners) == 0) {
    return(NULL)
  }
  sums <- sum_over(sample, sums_by_level, list(), k, smooths)
  squares <- sums[1, -1]
  levels <- sums[-1, , drop = FALSE]
  within <- squares - colSums(levels[, -1, drop = FALSE]^2 / pmax(levels[, 1], 1))
  total <- squares - colSums(levels)[-1]^2 / sum(levels[, 1])
  if (max(levels[, 1]) > 1) setdiff(owners, owners[within >= share * total])
}

# For a constant, the parametric columns and the variables of some `smooths`: their sums of
# squares, and then their sums in each level of covariate `k`.
sums_by_level <- function(sample, k, smooths) {
  design <- sample$design
  vectors <- unlist(lapply(design$covariates[smooths], row_vectors), FALSE)
  values <- do.call(cbind, c(list(with_ones(design$columns)), vectors))
  rbind(colSums(values^2), level_totals(values, design$covariates[[k]]$margins[[1]]))
}

# The sums of some columns in each of a margin's levels.
level_totals <- function(values, margin) {
  sums <- matrix(0, margin$count, ncol(values))
  sums[unique(margin$codes), ] <- rowsum(values, margin$codes, FALSE)
  sums
}

# The random intercepts that have too few levels to be every test's units, from the coarsest on:
# those `units`, and the `labels` of the terms that vary between them. Their estimated variance is
# no guide for such a term, which can take the levels' effects for its own.
few_levels <- function(sample) {
  intercepts <- if (is.null(declared_units(sample$object))) random_intercepts(sample)
  counts <- vapply(sample$design$covariates[intercepts], level_count, 0)
  few <- intercepts[counts < enough_clusters][order(counts[counts < enough_clusters])]
  side_by_side(sample, few, function(k) {
    list(
      units = level_units(sample$object, sample$design, k),
      labels = terms_between_levels(sample, k, 0.1)
    )
  })
}

# The units among those `few` on which a test of the terms with these `labels` rests, if any.
units_between <- function(few, labels) Find(function(own) any(labels %in% own$labels), few)$units

# The most degrees of freedom of the coefficients with these `names`, if their terms rest on few
# levels. A variance that is estimated at zero would otherwise leave them the rows'.
df_between <- function(sample, names) {
  columns <- sample$design$columns
  owners <- attr(columns, "term")[match(names, colnames(columns))]
  Reduce(function(df, own) {
    left <- max(1, own$units$count - 1 - sum(sample$object$edf[own$labels]))
    pmin(df, ifelse(owners %in% own$labels, left, Inf))
  }, few_levels(sample), Inf)
}
