# Dependence between rows: clusters, series in time, and the units that inference
# treats as independent.

# Below this many, clusters are too few to be the units unless the user asks.
enough_clusters <- 15

# The columns of a model frame that describe its rows' dependence.
dependence_columns <- c("(cluster)", "(serial)")

is_dependent <- function(frame) any(dependence_columns %in% names(frame))

# A variable's values in the fit's rows of positive weight, numbered from one.
numbered <- function(values, object) {
  values <- in_rows(values, active_rows(object$prior.weights %||% object$model[["(weights)"]]))
  match(values, unique(values))
}

# The clusters that the fit was given, or NULL.
own_clusters <- function(object) {
  values <- object$model[["(cluster)"]]
  if (is.null(values)) {
    return(NULL)
  }
  if (is_in_parts(object)) {
    units_in_parts(object$parts$whole$clusters, "clusters")
  } else {
    numbered(values, object)
  }
}

# A `cluster` argument, which may be the bare name of a column of the data.
cluster_argument <- function(object, expression, value) {
  name <- if (is.name(expression)) as.character(expression) else ""
  if (name %in% names(object$inputs$data)) {
    return(name)
  }
  # A fit to data in parts does not know their other columns, and refuses later.
  if (is_in_parts(object)) tryCatch(value, error = function(cause) name) else value
}

# The clusters of a `cluster` argument to a test.
cluster_labels <- function(object, cluster) {
  check_has_rows(object, "A test's own `cluster`", "Give `cluster` to ssb_fit().")
  values <- one_variable(cluster, object$inputs$data, "cluster")
  if (length(values) == rows_given(object)) values <- in_rows(values, object$inputs$rows)
  if (length(values) != nrow(object$model)) {
    abort("`cluster` has ", length(values), " values for ", nrow(object$model), " rows.")
  }
  if (anyNA(in_rows(values, active_rows(object$prior.weights)))) {
    abort("`cluster` has missing values in the fit's rows.")
  }
  check_clusters(numbered(values, object))
}

check_clusters <- function(labels) {
  if (max(labels) < 2) abort("`cluster` must define at least two clusters.")
  if (max(labels) < 12) {
    warn("There are only ", max(labels), " clusters, too few for a reliable p-value.",
      kind = "clusters"
    )
  }
  labels
}

# The units that the fit's own `cluster` and `serial` make independent, or NULL.
# Their attribute "unit" names them.
declared_units <- function(object) {
  clusters <- own_clusters(object)
  if (is.null(object$model[["(serial)"]])) {
    return(clusters)
  }
  if (max(clusters, 0) >= enough_clusters) clusters else serial_blocks(object)
}

# The groups of the random terms that have the fewest levels, yet enough, or NULL.
random_groups <- function(object, design) {
  whole <- which(is_random(object$smooths) & !has_field(object$smooths, "level"))
  counts <- vapply(design$covariates[whole], function(x) x$margins[[1]]$count, 0)
  usable <- which(counts >= enough_clusters)
  if (length(usable) == 0) {
    return(NULL)
  }
  levels_as_units(object, design$covariates[[whole[usable[which.min(counts[usable])]]]])
}

levels_as_units <- function(object, covariate) {
  margin <- covariate$margins[[1]]
  if (!is_in_parts(object)) {
    return(margin$codes)
  }
  units_in_parts(margin$count, "levels", smooth = covariate$smooth, spans = covariate$spans)
}

# Whether each of the `groups` lies within one of the `clusters`.
lies_within <- function(groups, clusters) all(clusters == clusters[match(groups, groups)])

# The same for the levels of a random term's covariate.
is_nested_in <- function(covariate, clusters) {
  recipe <- attr(clusters, "recipe")
  if (is.null(recipe)) {
    lies_within(covariate$margins[[1]]$codes, clusters)
  } else {
    recipe$kind == "clusters" && covariate$nested
  }
}

# The active rows in order of series and time, with the `gaps` to each one's
# previous row, which are NA where a series starts.
time_order <- function(object, rows) {
  times <- object$model[["(serial)"]]
  times <- in_rows(
    as_numbers(if (is.ordered(times)) xtfrm(times) else times, "serial", "The time"), rows
  )
  series <- own_clusters(object) %||% integer(length(times))
  order <- order(series, times)
  gaps <- c(NA, diff(times[order]))
  gaps[c(TRUE, diff(series[order]) != 0)] <- NA
  if (any(gaps == 0, na.rm = TRUE)) {
    abort(
      "`serial` has the time ", format(
        in_rows(object$model[["(serial)"]], rows)[order[which(gaps == 0)[1]]]
      ),
      " twice in one series. If the data hold several series, name them with `cluster`. ",
      "Otherwise average the rows of each time, or use `cluster` alone for them."
    )
  }
  list(order = order, gaps = gaps)
}

refuse_single_rows <- function() abort("`serial` needs a series with more than one row.")

# The length of one step: the shortest gap if it is common and the others are its
# multiples, as with missing days, and otherwise the median.
time_step <- function(gaps) {
  gaps <- gaps[!is.na(gaps)]
  if (length(gaps) == 0) refuse_single_rows()
  steps <- gaps / min(gaps)
  is_grid <- mean(steps < 1.5) > 0.05 && all(abs(steps - round(steps)) < 1e-6)
  if (is_grid) min(gaps) else median(gaps)
}

# Months differ in length, and are still one step each.
in_steps <- function(gaps, step) {
  steps <- gaps / step
  is_near <- abs(steps - round(steps)) < 0.12 & steps > 0.5
  if (all(is_near, na.rm = TRUE)) round(steps) else steps
}

# For the engine: each active row's previous one, and the steps since then.
serial_links <- function(object, rows) {
  if (is.null(object$model[["(serial)"]])) {
    return(NULL)
  }
  time <- time_order(object, rows)
  step <- object$settings$step %||% object$whole$step %||% time_step(time$gaps)
  steps <- in_steps(time$gaps, step)
  previous <- ifelse(is.na(steps), time$order, c(NA, time$order[-length(steps)]))
  back <- order(time$order)
  list(previous = previous[back], gaps = replace(steps, is.na(steps), 1)[back])
}

# Stretches of consecutive rows, long enough for the correlation that whitening
# leaves, and many enough to be resampled.
serial_blocks <- function(object) {
  if (is_in_parts(object)) {
    return(units_in_parts(object$parts$whole$blocks, "blocks"))
  }
  time <- time_order(object, active_rows(object$prior.weights))
  starts <- cumsum(is.na(time$gaps))
  place <- sequence(tabulate(starts)) - 1
  pieces <- blocks_in(tabulate(starts), object$whole$count %||% length(starts))[starts]
  blocks <- cumsum(c(TRUE, diff((place * pieces) %/% tabulate(starts)[starts]) != 0) | place == 0)
  structure(blocks[order(time$order)], unit = "blocks of time")
}

# The blocks in series of these `lengths`, in a sample of `count` rows.
blocks_in <- function(lengths, count) {
  pmax(1, round(lengths / max(1, min(round(1.5 * count^(1 / 3)), count %/% 20))))
}

# A series' `residuals`, whitened, in the active rows. The attribute "kept" has the
# share of each one's variance that its previous row does not explain.
innovations_of <- function(object, residuals) {
  rows <- active_rows(object$prior.weights)
  lags <- lag_factors(object, serial_links(object, rows))
  structure(whitened(unname(in_rows(residuals, rows)), lags), kept = 1 - lags$factors^2)
}

whitened <- function(values, lags) {
  (values - lags$factors * values[lags$previous]) / sqrt(1 - lags$factors^2)
}

# Each row's correlation with its previous one.
lag_factors <- function(object, links) {
  base <- ifelse(links$gaps == round(links$gaps), object$rho, max(object$rho, 0))
  starts <- links$previous == seq_along(links$previous)
  list(previous = links$previous, factors = replace(base^links$gaps, starts, 0))
}
