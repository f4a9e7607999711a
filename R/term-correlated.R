# Correlated random effects, (x | g).
#
# With Z the model matrix of the bar's left side, the engine reads Z T K and gives its columns one
# variance. `standard` is T, which makes Z's columns orthonormal. `root` is K, whose columns are the
# principal axes of the effects' covariance on that scale. So no result depends on how x is coded.

# The positions of a bar's groups among its covariates.
are_groupings <- function(term) {
  count <- length(covariates_of(term))
  seq_len(count) > count - (attr(smooth_arguments(term$call), "groupings") %||% count)
}

# Z, in the rows of a frame.
effect_matrix <- function(smooth, frame) {
  terms <- bar_terms(without_brackets(smooth$call))
  parametric_matrix(terms, frame, smooth[["contrasts"]], has_ones = TRUE)
}

describe_correlated <- function(smooth, frame, settings) {
  smooth$factors <- are_groupings(smooth)
  smooth <- with_factors(smooth, frame)
  check_parametric(bar_terms(without_brackets(smooth$call)), frame)
  effects <- effect_matrix(smooth, frame)
  if (ncol(effects) > limits$correlated) {
    abort(
      smooth$label, " has ", ncol(effects), " correlated effects, and the limit is ",
      limits$correlated, ". Put some in a bar of their own.", kind = "limit"
    )
  }
  used <- in_rows(effects, active_rows(frame[["(weights)"]]))
  if (nrow(used) <= ncol(effects) * length(smooth$categories)) {
    abort(
      smooth$label, " has ", ncol(effects) * length(smooth$categories), " effects for ", nrow(used),
      " rows, so they cannot be told from the errors. Keep fewer of them."
    )
  }
  decomposition <- qr(used / sqrt(nrow(used)), tol = 1e-10)
  if (decomposition$rank < ncol(effects)) {
    aliased <- colnames(effects)[decomposition$pivot[ncol(effects)]]
    abort(smooth$label, ": `", aliased, "` is constant, or follows from the other effects.")
  }
  identity <- diag(ncol(effects))
  standard <- `rownames<-`(backsolve(qr.R(decomposition), identity), colnames(effects))
  c(smooth, list(standard = standard, root = identity, contrasts = attr(effects, "contrasts")))
}

# T K, whose rows belong to the effects as they are written.
effect_root <- function(smooth) smooth$standard %*% smooth$root

effect_covariance <- function(object, smooth) {
  effect_variances(object, smooth) * tcrossprod(effect_root(smooth))
}

# A smooth's covariate, with another `root`.
with_root <- function(smooth, covariate, root = diag(ncol(smooth$root))) {
  covariate$margins[[1]]$effects <- covariate$margins[[1]]$effects %*% solve(smooth$root, root)
  covariate
}

# The most likely K beside the rest of a `result`. It is scaled to the size of an identity, and
# the term's `variances` take the rest.
refine_root <- function(sample, result, k) {
  smooth <- sample$object$smooths[[k]]
  width <- ncol(smooth$root)
  model <- with_adjustment(result$model, NULL)
  design <- sample$design
  design$covariates[[k]] <- with_root(smooth, design$covariates[[k]])
  sample$response$family <- result$family
  absorbed <- absorbed_covariate(design, list(model), 0)
  found <- run_engine(
    "root", sample, list(new_problem(sample, design, result$eta, absorbed = absorbed)),
    list(c(search_request(sample), list(
      model = with_absorbed(model, absorbed), term = k, width = width,
      start = smooth$root * sqrt(model$terms[[k]]$variances)
    )))
  )
  axes <- svd(found)
  variance <- mean(axes$d^2)
  # A direction without variance keeps its column, on which degrees of freedom can rest.
  sizes <- pmax(axes$d / max(sqrt(variance), 1e-150), tuning$SINGULAR_SHARE / 10)
  largest <- max.col(t(abs(axes$u)), "first")
  root <- axes$u %*% diag(sizes * sign(axes$u[cbind(largest, seq_len(width))]), width)
  whitening <- axes$u %*% diag(sqrt(variance / (1 + axes$d^2)), width)
  change <- crossprod(whitening, (tcrossprod(root) - tcrossprod(smooth$root)) %*% whitening)
  # A variance of zero is not hidden by a small change, nor found where the fit has none.
  is_lost <- variance > 0.01 && model$terms[[k]]$variances < 1e-6
  list(
    smooth = replace(smooth, "root", list(root)), variances = variance,
    covariate = with_root(smooth, sample$design$covariates[[k]], root),
    moved = max(abs(change), is_lost)
  )
}

singular_remark <- function(object, smooth) {
  sizes <- sqrt(colSums(smooth$root^2) * smooth$variances)
  if (min(sizes) < tuning$SINGULAR_SHARE * max(sizes, 30)) {
    paste0(
      smooth$label, ": the covariance of the effects is singular: a variance is zero, or a ",
      "correlation is 1 or -1. The fit is valid, and a simpler term may serve as well."
    )
  }
}

correlated_kind <- list(
  is_random = TRUE, has_bandwidth = FALSE, is_diagonal = TRUE, in_engine = "random",
  takes_parts = FALSE, takes_many = FALSE,
  claims = function(term, basis) is_bar(term$call) && identical(basis, "correlated"),
  # One term on the left can have several columns, as a factor has.
  claims_frame = function(term, frame) {
    slopes <- if (is_bar(term$call)) covariates_of(term)[!are_groupings(term)]
    is_wide <- function(values) is_categorical(values) || NCOL(values) > 1
    any(vapply(lapply(slopes, frame_column, frame = frame), is_wide, NA))
  },
  basis = function(term) "re",
  describe = describe_correlated,
  covariate = function(smooth, frame) {
    effects <- unname(effect_matrix(smooth, frame) %*% effect_root(smooth))
    list(margins = list(c(level_margin(smooth, frame), list(effects = effects))), centred = FALSE)
  },
  term = function(smooth) random_kind$term(smooth),
  refine = refine_root, remark = singular_remark, unfitted = with_root,
  has_intercepts = function(smooth) "(Intercept)" %in% rownames(smooth$standard),
  variances = function(object, smooth) {
    covariance <- effect_covariance(object, smooth)
    structure(
      diag(covariance), names = paste(smooth$label, rownames(covariance)),
      correlation = stats::cov2cor(tcrossprod(effect_root(smooth)))
    )
  },
  grid = function(smooth, n, at) {
    grid <- random_kind$grid(smooth, n, at)
    root <- effect_root(smooth)
    effect <- rep(seq_len(nrow(root)), each = nrow(grid$table))
    levels <- rep(seq_len(nrow(grid$table)), nrow(root))
    grid$covariate <- covariate_rows(grid$covariate, levels)
    grid$covariate$margins[[1]]$effects <- unname(root[effect, , drop = FALSE])
    grid$table <- list2DF(c(lapply(grid$table, `[`, levels), list(effect = rownames(root)[effect])))
    grid
  },
  multiplier = function(...) sidak_multiplier(...),
  noun = function(smooth) "correlated random effects for|correlated random effects for",
  words = function(smooth) {
    effects <- sub("(Intercept)", "the intercept", rownames(smooth$standard), fixed = TRUE)
    paste(and_list(effects), "within", paste(margin_names(smooth)[smooth$factors], collapse = ":"))
  },
  style = function(smooth) "quantiles",
  panels = function(smooth, bands, request) {
    effects <- split(bands, factor(bands$effect, unique(bands$effect)))
    setNames(lapply(effects, quantile_panel), paste(smooth$label, names(effects)))
  }
)
