# Dependence between rows: clusters, series in time, and the units that inference
# treats as independent.

# Below this many, clusters are too few to be the units unless the user asks.
enough_clusters <- 15

# A variable's values in the fit's rows of positive weight, numbered from one.
numbered <- function(values, object) {
  values <- in_rows(values, active_rows(object$prior.weights %||% object$model[["(weights)"]]))
  match(values, unique(values))
}

# The clusters that the fit was given, or NULL.
own_clusters <- function(object) {
  values <- object$model[["(cluster)"]]
  if (!is.null(values)) numbered(values, object)
}

# A `cluster` argument, which may be the bare name of a column of the data.
cluster_argument <- function(object, expression, value) {
  name <- if (is.name(expression)) as.character(expression) else ""
  if (name %in% names(object$inputs$data)) name else value
}

# The clusters of a `cluster` argument to a test.
cluster_labels <- function(object, cluster) {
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
declared_units <- function(object, whole_series = TRUE) {
  clusters <- own_clusters(object)
  if (is.null(object$model[["(serial)"]])) {
    return(clusters)
  }
  if (whole_series && max(clusters, 0) >= enough_clusters) clusters else serial_blocks(object)
}

# The groups of the random terms that have the fewest levels, yet enough, or NULL.
random_groups <- function(object, design) {
    whole <- is_random(object$smooths) & !has_field(object$smooths, "level")
  margins <- lapply(design$covariates[whole], function(x) x$margins[[1]])
  counts <- pluck(margins, "count", 0)
usable <- which(counts >= enough_clusters)
  if (length(usable) > 0) margins[[usable[which.min(counts[usable])]]]$codes
}

# Whether each of the `groups` lies within one of the `clusters`.
lies_within <- function(groups, clusters) all(clusters == clusters[match(groups, groups)])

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
  if (all(is.na(gaps))) abort("`serial` needs a series with more than one row.")
  list(order = order, gaps = gaps)
}

# The length of one step: the shortest gap if it is common and the others are its
# multiples, as with missing days, and otherwise the median.
time_step <- function(gaps) {
  gaps <- gaps[!is.na(gaps)]
  steps <- gaps / min(gaps)
  is_grid <- mean(steps < 1.5) > 0.05 && all(abs(steps - round(steps)) < 1e-6)
  if (is_grid) min(gaps) else median(gaps)
}

# For the engine: each active row's previous one, and the steps since then.
serial_links <- function(object, rows) {
  if (is.null(object$model[["(serial)"]])) {
    return(NULL)
  }
  time <- time_order(object, rows)
  steps <- time$gaps / (object$settings$step %||% time_step(time$gaps))
  # Months differ in length, and are still one step each.
  near <- which(abs(steps - round(steps)) < 0.12 & steps > 0.5)
  if (length(near) == sum(!is.na(steps))) steps <- round(steps)
  previous <- ifelse(is.na(steps), time$order, c(NA, time$order[-length(steps)]))
  back <- order(time$order)
  list(previous = previous[back], gaps = replace(steps, is.na(steps), 1)[back])
}

# Stretches of consecutive rows, long enough for the correlation that whitening
# leaves, and many enough to be resampled.
serial_blocks <- function(object) {
  rows <- active_rows(object$prior.weights)
  time <- time_order(object, rows)
  count <- length(time$order)
  length <- max(1, min(round(1.5 * count^(1 / 3)), count %/% 20))
  starts <- cumsum(is.na(time$gaps))
  place <- sequence(tabulate(starts)) - 1
  pieces <- pmax(1, round(tabulate(starts) / length))[starts]
  blocks <- cumsum(c(TRUE, diff((place * pieces) %/% tabulate(starts)[starts]) != 0) | place == 0)
  structure(blocks[order(time$order)], unit = "blocks of time")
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
