# Terms that vary only between the levels of a random intercept. Their tests rest on those levels,
# however many rows each has.

# The positions of the random terms that give each level an intercept.
random_intercepts <- function(sample) {
  smooths <- sample$object$smooths
  is_plain <- !has_field(sample$design$covariates, "by") & !has_field(smooths, "coding")
  which(is_random(smooths) & is_plain)
}

# The labels of the terms with under this `share` of their variance within smooth `k`'s levels,
# among the parametric ones and some `smooths`.
terms_between_levels <- function(sample, k, share,
                                 smooths = which(!is_random(sample$object$smooths))) {
  design <- sample$design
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

# The levels of the coarsest random intercept that is nested in the random terms at the positions
# `tested`, if there is one. Its variance was estimated beside theirs, which can take a part of it.
nested_units <- function(sample, tested) {
  counts <- function(positions) vapply(sample$design$covariates[positions], level_count, 0)
  finer <- Filter(function(k) counts(k) > max(counts(tested)), random_intercepts(sample))
  is_nested <- side_by_side(sample, finer, function(k) {
    all(names(sample$object$h)[tested] %in% terms_between_levels(sample, k, 1e-9, tested))
  })
  nested <- finer[unlist(is_nested)]
  if (length(nested) > 0) {
    level_units(sample$object, sample$design, nested[which.min(counts(nested))])
  }
}

# The variance up to which a level's effect leaves a scan's alternatives their shapes. At one, a
# typical level is shrunk by half.
scanned_variance <- 10

# The random intercepts with more: each one's position `k`, and the `labels` of the terms that are
# constant within its levels.
large_intercepts <- function(sample) {
  smooths <- sample$object$smooths
  is_large <- function(k) isTRUE(smooths[[k]]$variances > scanned_variance)
  side_by_side(sample, Filter(is_large, random_intercepts(sample)), function(k) {
    list(k = k, labels = terms_between_levels(sample, k, 1e-3, seq_along(smooths)[-k]))
  })
}

# The positions of those `large` ones whose variance a test of the smooths with these `labels` holds
# down. It would shrink all their curves away, and the signs of its `units` need no variance.
held_intercepts <- function(sample, large, labels, units) {
  is_held <- function(own) {
    is_own <- identical(units[["smooth"]]$label, names(sample$object$h)[own$k])
    all(labels %in% own$labels) &&
      (is_own || is_nested_in(sample$design$covariates[[own$k]], units, sample))
  }
  pluck(if (length(labels) > 0 && !is.null(units)) Filter(is_held, large), "k", 0L)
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
