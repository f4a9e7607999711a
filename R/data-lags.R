# The lagged exposures of dl(). They are a matrix in the data, which is made before any row is left
# out. A fit's `timing` has the expressions of its `serial` and `cluster`, and the `step` of a lag.

lagged_terms <- function(smooths) smooths[has_field(smooths, "exposure")]

# For each row: its `series`, and its `position` in that, in whole steps. Also that `step`.
time_positions <- function(times, series, step = NULL) {
  series <- match(series, unique(series), incomparables = NA)
  known <- which(!is.na(times) & !is.na(series))
  time <- ordered_times(times[known], series[known])
  step <- step %||% time_step(time$gaps)
  steps <- in_steps(time$gaps, step)
  uneven <- which(steps != round(steps))
  if (length(uneven) > 0) {
    abort(
      "Lags need evenly spaced times, of which some may be missing. The usual gap is ",
      signif(step, 4), ", and one is ", signif(time$gaps[uneven[1]], 4), "."
    )
  }
  position <- rep(NA_real_, length(times))
  position[known[time$order]] <- cumsum(replace(steps, is.na(steps), 0))
  list(series = series, position = position, step = step)
}

# The `data`, with the lagged exposures of some `terms`. `places` are the rows' time_positions().
with_lag_columns <- function(data, terms, places, scope) {
  keys <- complex(real = places$position, imaginary = places$series)
  for (term in terms) {
    variable <- evaluate_variables(join_formula(NULL, list(protect(term$exposure)), scope), data)
    values <- variable[[1]]
    values <- as_numbers(if (is.logical(values)) as.double(values) else values, term$name, term$label)
    if (length(values) != length(keys)) {
      abort(term$label, ": the exposure has ", length(values), " values for ", length(keys), " times.")
    }
    earlier <- match(outer(keys, term$lags, `-`), keys, incomparables = NA)
    data[[as.character(term$x)]] <- matrix(values[earlier], length(values))
  }
  data
}

# A fit's `inputs` with those columns, and its `timing`. Data that were cut down to a subset have
# lost the rows before it, and keep the columns that they have.
with_lags <- function(inputs, parsed, extras) {
  terms <- lagged_terms(parsed$smooths)
  if (length(terms) == 0) {
    return(inputs)
  }
  if (is.null(inputs[["serial"]])) {
    abort(terms[[1]]$label, " needs the time of each row. Give it as in serial = date.")
  }
  places <- time_positions(inputs$serial, inputs[["cluster"]] %||% rep(1, length(inputs$serial)))
  is_kept <- function(term) !is.null(inputs[["origin"]]) && !is.null(inputs$data[[as.character(term$x)]])
  inputs$data <- with_lag_columns(inputs$data, Filter(Negate(is_kept), terms), places, inputs$scope)
  for (term in terms) {
    values <- inputs$data[[as.character(term$x)]]
    rows <- if (!is.null(inputs[["subset"]])) subset_rows(inputs$subset, as.data.frame(values))
    lost <- sum(!complete.cases(in_rows(values, rows)))
    if (lost > 0) {
      inform(
        term$label, ": ", format(lost, big.mark = ","), if (lost == 1) " row lacks" else " rows lack",
        " the exposure at some lag, after the start of a series, a gap or a missing value."
      )
    }
  }
  cluster <- extras[["cluster"]] %||% parsed$specials$cluster[[1]][[2]]
  c(inputs, list(timing = list(serial = extras$serial, cluster = cluster, step = places$step)))
}

# `newdata` with a fit's lagged exposures, from its own rows. It may hold them already.
with_new_lags <- function(object, newdata) {
  terms <- lagged_terms(object$smooths)
  is_given <- vapply(terms, function(term) as.character(term$x) %in% names(newdata), NA)
  for (term in terms[is_given]) check_lags_agree(term, newdata)
  terms <- terms[!is_given]
  if (length(terms) == 0) {
    return(newdata)
  }
  timing <- object$inputs$timing
  needed <- c(timing[c("serial", "cluster")], lapply(terms, `[[`, "exposure"))
  absent <- setdiff(intersect(named_variables(needed), names(object$inputs$data)), names(newdata))
  if (length(absent) > 0) {
    abort(
      terms[[1]]$label, " lags the rows of `newdata`, which lacks ", listing(absent, "`"),
      ". For the effect of a lasting exposure, use ssb_contrast()."
    )
  }
  read <- function(name) extra_value(timing[[name]], newdata, object$inputs$scope, name)
  times <- same_clock(read("serial"), object$model[["(serial)"]], "serial")
  places <- time_positions(times, read("cluster") %||% rep(1, length(times)), timing$step)
  with_lag_columns(newdata, terms, places, object$inputs$scope)
}

# An exposure that has been changed beside its lags would otherwise be ignored.
check_lags_agree <- function(term, newdata) {
  present <- newdata[[term$name]]
  lagged <- newdata[[as.character(term$x)]][, term$lags == 0]
  if (length(present) == length(lagged) && any(abs(present - lagged) > 1e-8 * diff(term$range), na.rm = TRUE)) {
    abort(
      term$label, ": `", term$name, "` differs from its lags in the column `", as.character(term$x),
      "`. Remove that column, or use ssb_contrast().", kind = "unsupported"
    )
  }
}
