# The scan of a curve's local slopes. ?ssb_shape has the method.

# Which of some sorted `values`, with these `ranks`, are the knots of the broken line that stands
# for a curve. There are about `size`, more of them where the values are dense.
slope_knots <- function(values, ranks, size) {
  last <- length(values)
  unit <- function(places) (places - places[1]) / (places[last] - places[1])
  places <- tuning$RANK_SHARE * unit(ranks) + (1 - tuning$RANK_SHARE) * unit(values)
  wanted <- round(approx(places, seq_len(last), seq(0, 1, length.out = size))$y)
  # The residuals of a few rows cannot show their variance, and an outlier would be a slope.
  least <- min(tuning$ROWS_PER_SLOPE, (ranks[last] - ranks[1]) %/% 3)
  knots <- 1
  for (k in if (last <= size) seq_len(last) else wanted) {
    rows <- min(ranks[k] - ranks[max(knots)], ranks[last] - ranks[k])
    if (rows >= least && rows > 0) knots <- c(knots, k)
  }
  c(knots, last)
}

# For each knot (a column), the broken line that is one there and zero at the others.
hat_columns <- function(x, knots, period) {
  ends <- c(knots, knots[1] + period)
  left <- findInterval(x, ends, all.inside = TRUE)
  share <- (x - ends[left]) / diff(ends)[left]
  columns <- matrix(0, length(x), length(knots))
  columns[cbind(seq_along(x), left)] <- 1 - share
  columns[cbind(seq_along(x), left %% length(knots) + 1)] <- share
  columns
}

# Runs of `size` knots from the `first` on, which in a cycle may pass the last knot.
slope_windows <- function(count, is_cycle) {
  longest <- if (is_cycle) max(2, floor(tuning$LONGEST_CYCLE_WINDOW * count)) else count
  steps <- tuning$WINDOW_SIZES * log(longest / 2)
  sizes <- unique(round(exp(seq(log(2), log(longest), length.out = 1 + steps))))
  do.call(rbind, lapply(sizes, function(size) {
    last <- if (is_cycle) count else count - size + 1
    stride <- max(1, size / tuning$WINDOW_OVERLAP)
    first <- unique(round(seq(1, last, length.out = 1 + ceiling((last - 1) / stride))))
    data.frame(first = first, size = size)
  }))
}

# Each window's weights (a column) on the knots, which have these `masses`. They sum to zero over
# the rows and change sign once, so any monotone curve gives its own sign to a sum with them.
# A curve that turns once is steepest far from the turn, so a window at an end leans on that end.
slope_weights <- function(windows, masses, is_cycle) {
  mapply(function(first, size) {
    steps <- seq_len(size)
    own <- (first + steps - 2) %% length(masses) + 1
    ends <- c(first == 1, first + size > length(masses)) & !is_cycle
    kernel <- if (sum(ends) == 1) 1 - ((steps - 0.5) / size - ends[2])^2 else rep(1, size)
    replace(0 * masses, own, kernel * (steps - weighted.mean(steps, kernel * masses[own])))
  }, windows$first, windows$size)
}

# The sample of a model that has the `hats` in place of smooth `k`. Its other terms are flexible,
# and as fine as they must be to hold that one's confounders.
with_broken_line <- function(sample, k, hats) {
  object <- sample$object
  # The line can pass through a lone count, whose residual then hides its variance.
  if (is_discrete(object$family) && !is_binary(sample$response) && !has_baseline(object$family)) {
    object$dispersion <- max(object$dispersion, pearson_dispersion(object, sample))
  }
  model <- engine_model(object, sample$design, flexible_terms(object, sample$design))
  absorbed <- absorbed_covariate(sample$design, list(model), most_levels(object))
  for (refined in confounded_terms(object, sample, model, k, absorbed)) model <- refined$model
  for (j in which(!is_random(object$smooths))) {
    object$smooths[[j]] <- with_bandwidths(object$smooths[[j]], model$terms[[j]]$h)
    object$smooths[[j]][c("variances", "select")] <- NULL
  }
  owners <- c(attr(sample$design$columns, "term"), rep(names(object$h)[k], ncol(hats)))
  sample$design$columns <- structure(cbind(sample$design$columns, hats), term = owners)
  sample$design$covariates <- sample$design$covariates[-k]
  object[c("smooths", "h", "adjustment")] <- list(object$smooths[-k], object$h[-k], NULL)
  replace(sample, "object", list(object))
}

# As contrast_errors(), but each window has a floor of its own. One for all the knots at once would
# add the noise of their whole sandwich.
window_errors <- function(sample, contrasts, units) {
  has_floor <- has_model_floor(sample)
  sample$response$has_floor <- FALSE
  errors <- contrast_errors(sample$object, sample, contrasts, TRUE, units)
  if (has_floor) {
    modelled <- row_errors(errors$rows, errors$unknowns$modelled)
    df <- plain_df(sample$object)
    is_wider <- modelled * qt(0.975, df) > errors$se * qt(0.975, errors$df)
    ratios <- ifelse(is_wider & errors$se > 0, modelled / errors$se, 1)
    errors$covariance <- errors$covariance * tcrossprod(ratios)
    errors$se[is_wider] <- modelled[is_wider]
    errors$df[is_wider] <- df
  }
  errors
}

# The `heights` at the knots of such a sample's broken line, with their `covariance`, and the
# `errors` of some `contrasts` of them. Its columns have the knots in this `order`, and `units` are
# independent.
fit_broken_line <- function(sample, contrasts, order, label, units) {
  object <- sample$object
  count <- ncol(sample$design$columns)
  curves <- object$smooths[has_trait(object$smooths, "is_local")]
  before <- 2 * (1 + count) + sum(pluck(curves, "degree", 0) + 1) - nrow(contrasts)
  padded <- rbind(matrix(0, before, ncol(contrasts)), contrasts[order, , drop = FALSE])
  errors <- window_errors(sample, padded, units)
  unknowns <- errors$unknowns
  own <- match(count - length(order) + order(order), unknowns$columns)
  # One height may be lost to the intercept.
  if (sum(is.na(own)) > 1) refuse_shape(label, "other terms stand in for part of it")
  scales <- 1 / unknowns$scales[own]
  known <- function(values) replace(values, is.na(values), 0)
  list(
    heights = known(unknowns$estimates[own] * scales), errors = errors,
    covariance = known(unknowns$covariance[own, own] * tcrossprod(scales))
  )
}

# The p-value of each window's `z`, among those of all. A window's `charge` keeps the many short
# ones from using up the level.
scan_p_values <- function(z, charges, covariance) {
  excess <- abs(z) - charges
  drawn <- largest_draws(covariance, 4999, charges)
  share <- (5000 - findInterval(excess, sort(drawn), left.open = TRUE)) / 5000
  # Bonferroni's bound reaches below the draws' floor.
  bound <- 2 * rowSums(pnorm(outer(excess, charges, `+`), lower.tail = FALSE))
  pmax(pmin(share, bound), 1e-300)
}

# The independent units of the smooth with this `label`.
shape_units <- function(sample, label) {
  between <- units_between(few_levels(sample), label)
  if (isTRUE(between$count < 6)) {
    refuse_shape(label, paste("it varies between only", between$count, "groups"))
  }
  units_of(sample$object, sample$design, between)
}

# Smooth `k` as a broken line: its `knots` in any `period`, their `gram` matrix, `heights` and
# `covariance`, and its `windows`. Each of those runs `from` one value `to` another, has most of
# its weight between `left` and `right`, and has the `sign` and the `p` of its slope.
slope_scan <- function(sample, k) {
  covariate <- sample$design$covariates[[k]]
  margin <- covariate$margins[[1]] %||% covariate
  is_cycle <- !is.null(margin$period)
  used <- rep_len((covariate$by %||% 1) != 0, length(margin$x))
  x <- margin$x[used]
  # A value that a whole cluster shares counts once.
  label <- names(sample$object$h)[k]
  units <- shape_units(sample, label)
  clusters <- if (!is.null(units)) unit_labels(units, sample)[used]
  count <- if (is.null(clusters)) length(x) else max(combination_codes(list(x, clusters)))
  count <- min(count, length(x) / search_request(sample)$rarity)
  values <- sort(unique(x))
  ties <- tabulate(match(x, values))
  ranks <- cumsum(ties) - ties / 2
  most <- min(tuning$MOST_SHAPE_KNOTS, max(tuning$MOST_SHAPE_KNOTS / 4, 5e7 / length(used)))
  size <- min(tuning$SHAPE_KNOTS * count^(1 / 3), count / tuning$ROWS_PER_SLOPE, most)
  size <- max(3 + (count >= 10), round(size))
  knots <- slope_knots(values, ranks, size)
  # Straight in the ranks, the line gives no row much leverage.
  hats <- hat_columns(ranks[match(margin$x, values, 1)], ranks[knots], if (is_cycle) length(x))
  hats <- hats * (covariate$by %||% 1)
  knots <- values[knots]
  weights <- working_data(sample$response, fitted_predictor(sample$object, sample))$weights
  gram <- crossprod(hats * sqrt(weights))
  windows <- slope_windows(length(knots), is_cycle)
  contrasts <- gram %*% slope_weights(windows, rowSums(gram), is_cycle)
  contrasts <- sweep(contrasts, 2, colSums(abs(contrasts)), `/`)
  # The last column is the one that an intercept aliases, which rounding could hide in a light one.
  last <- order(rowSums(gram))
  line <- fit_broken_line(with_broken_line(sample, k, hats[, last]), contrasts, last, label, units)
  # Weights that follow the response, as a Cox model's do, hide part of the line's variance.
  drift <- traits_of(sample$response$family)$drift(sample$response)
  inflation <- 1 + tuning$SLOPE_DRIFT * drift * length(knots)
  ratios <- drop(line$heights %*% contrasts) / line$errors$se / sqrt(inflation)
  z <- -qnorm(pt(-abs(replace(ratios, !is.finite(ratios), 0)), line$errors$df, log.p = TRUE),
    log.p = TRUE
  )
  charges <- sqrt(log(pmax(tuning$WINDOW_CHARGE * length(knots) / windows$size, 1)))
  windows <- cbind(
    window_ends(windows, knots, values, margin$period), sign = sign(ratios),
    p = scan_p_values(z, charges, line$errors$covariance)
  )
  list(
    knots = knots, period = margin$period, gram = gram, heights = line$heights,
    covariance = inflation * line$covariance, windows = windows, count = count
  )
}

# A window reaches the `values` just short of the knots beside its own. In a cycle it may end
# beyond the period.
window_ends <- function(windows, knots, values, period) {
  unrolled <- function(x) if (is.null(period)) x else c(x - period, x, x + period, x + 2 * period)
  padded <- c(-Inf, unrolled(knots), Inf)
  values <- unrolled(values)
  first <- windows$first + 1 + length(knots) * !is.null(period)
  last <- first + windows$size - 1
  lobe <- (windows$size - 1) / 4
  data.frame(
    from = values[findInterval(padded[first - 1], values) + 1],
    to = values[findInterval(padded[last + 1], values, left.open = TRUE)],
    left = padded[floor(first + lobe)], right = padded[ceiling(last - lobe)]
  )
}
