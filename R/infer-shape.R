#' Where a curve rises, whether it turns, and where its peaks are
#'
#' Finds the shortest stretches that each surely contain a rise or a fall, tests whether the curve
#' does both, and gives an interval for each peak and trough. It prints a sentence for each term.
#'
#' A stretch says that the curve rises, or falls, *somewhere* within it, and nothing of its other
#' parts. The chance that any of a term's stretches is wrong is at most `1 - level`. Finding none
#' may only mean too few data. The shape is that of the term, on the scale of the link.
#'
#' @section Method:
#' The slope of a local line has the sign of any monotone curve beneath it, however wide its
#' window. So a scan of such slopes has no smoothing bias (Dümbgen and Spokoiny 2001). The term is
#' refitted without a penalty, as a broken line with about `4 * n^(1/3)` knots, beside other terms
#' that hold its confounders ([ssb_confounding]). The slopes are taken over runs of those knots.
#' Each has the robust error and the degrees of freedom of a coefficient in [summary.ssb()], so
#' it allows for uneven variance, `cluster`, `serial` and a survey's design. A Cox model's is a
#' little larger still, since its weights follow the events.
#'
#' The p-values are those of the largest slope of either sign, with a charge for a short window,
#' from a fixed stream of normal draws. `p.turns` is the larger of `p.rises` and `p.falls`. So
#' a turn is listed just when `p.turns` is at most `1 - level`.
#'
#' A turn lies between a rising and a falling stretch. There, each side is taken to leave the
#' turn at its own rate, as the first, second or third power of the distance. That allows for a
#' lopsided, a pointed or a flat peak. The interval holds the middle `level` of the likelihood of
#' the turn's place, averaged over those powers. A side that reaches the end of the data is
#' open. A level top has no one peak, and the interval then lies somewhere on it. The estimate is
#' the fitted curve's own turn if that lies in the interval, and otherwise that likelihood's median.
#'
#' Surfaces, random terms and data in parts are refused. So is a curve whose straight line is in
#' another term, as in `x + s(x)`.
#'
#' @inheritParams ssb_bands
#' @param select Integer vector, character vector or formula: the terms to read. By default all
#'   curves and cycles of one covariate.
#' @return A list of class `"ssb_shape"` with three data frames, on the term's own scale.
#'   * `table` has `term`, `p.rises`, `p.falls` and `p.turns`.
#'   * `stretches` has `term`, `from`, `to` and `direction`, which is `"rises"` or `"falls"`.
#'   * `turns` has `term`, `kind`, which is `"peak"` or `"trough"`, `at`, `lower` and `upper`.
#'     A side that the data do not bound is open, and is `-Inf` or `Inf`.
#'
#'   In a cycle, a stretch or an interval that passes the end has its limits in descending order.
#'   `format()` gives the sentences.
#' @references Dümbgen, L. and Spokoiny, V. G. (2001). *Annals of Statistics* 29, 124-152.
#' @seealso [plot.ssb_shape()]; [ssb_local()] for the size of the slopes.
#' @examples
#' shape <- ssb_shape(ssb_fit(accel ~ s(times), MASS::mcycle))
#' shape
#' shape$turns
#' plot(shape)
#' @export
ssb_shape <- function(object, select = NULL, level = 0.95) {
  whole <- object
  fits <- lapply(fits_of(whole), check_converged)
  object <- check_has_rows(fits[[1]], "ssb_shape()", "Read the slopes with ssb_local().")
  chosen <- readable_curves(object, select)
  level <- check_number(level, "level", 0, 1)
  local_progress(object$control)
  sample <- joint_sample(fits)
  found <- in_stages(chosen, shape_of, sample, level)
  tables <- lapply(setNames(nm = c("table", "stretches", "turns")), function(name) {
    table <- do.call(rbind, Map(function(own, label) {
      data.frame(term = rep(label, nrow(own[[name]])), own[[name]])
    }, found, names(object$h)[chosen]))
    row.names(table) <- NULL
    table
  })
  structure(class = "ssb_shape", c(tables, list(
    level = level, panels = panel_data(whole, chosen, 200, level, NULL, TRUE),
    counts = setNames(pluck(found, "count", 0), names(object$h)[chosen]),
    axes = lapply(setNames(object$smooths[chosen], names(object$h)[chosen]), shape_axis, object),
    format = current_format
  )))
}

refuse_shape <- function(label, why) {
  abort("ssb_shape() cannot read ", label, ": ", why, ".", kind = "unsupported")
}

readable_curves <- function(object, select) {
  chosen <- unique(select_smooths(object, select))
  is_curve <- vapply(object$smooths[chosen], style_of, "") == "curve"
  if (!all(is_curve) && (!is.null(select) || !any(is_curve))) {
    refuse_shape(names(object$h)[chosen[!is_curve][1]], "it is not one curve of one covariate")
  }
  for (k in chosen[is_curve]) check_whole_effect(object, k, "ssb_shape()")
  chosen[is_curve]
}

shape_of <- function(k, sample, level) {
  smooth <- sample$object$smooths[[k]]
  kind <- kind_of(smooth)
  scan <- slope_scan(sample, k)
  in_range <- function(x) if (is.null(scan$period)) x else wrapped(x, limits_of(smooth, 1))
  curve <- function(x) {
    covariate <- kind$grid(smooth, 2, in_range(x))$covariate
    averaged(lapply(samples_in(sample), function(sample) {
      kind$values(sample$object, sample$object$smooths[[k]]$curve, covariate)[, 1]
    }))
  }
  p <- vapply(c(1, -1), function(sign) min(scan$windows$p[scan$windows$sign %in% sign], 1), 0)
  stretches <- shortest_windows(scan, 1 - level)
  turns <- find_turns(stretches, scan, curve, level)
  turns[-1] <- lapply(turns[-1], in_range)
  list(
    table = data.frame(p.rises = p[1], p.falls = p[2], p.turns = max(p)),
    stretches = data.frame(
      from = in_range(stretches$from), to = in_range(stretches$to),
      direction = c("falls", "rises")[1 + (stretches$sign > 0)]
    ),
    turns = turns[order(turns$at), ], count = scan$count
  )
}

# How to speak of a smooth: as covariate_axis(), with its `subject`, its `range` and whether it
# `is_cycle`.
shape_axis <- function(smooth, object) {
  axis <- covariate_axis(object, smooth)
  by <- if (!is.null(smooth$by)) text_of(smooth$by)
  subject <- if (is.null(by)) {
    paste("The effect of", axis$title)
  } else if (is.null(smooth$level)) {
    paste0("Along ", axis$title, ", the coefficient of ", by)
  } else {
    is_difference <- is.ordered(frame_column(object$model, smooth$by))
    paste0(
      "Where ", by, " is ", smooth$level, ", the ", if (is_difference) "further ", "effect of ",
      axis$title
    )
  }
  if (is_distributional(object$family)) {
    subject <- paste(subject, "on", predictor_names(object$family)[predictor_of(smooth) + 1])
  } else if (object$family$mu.eta(median(object$linear.predictors)) < 0) {
    # Under such a link, a curve that rises lowers the mean.
    subject <- paste0(subject, ", on the ", object$family$link, " scale,")
  }
  range <- range(kind_of(smooth)$grid(smooth, 2, NULL)$table$x)
  c(axis, list(subject = subject, range = range, is_cycle = any(smooth[["cyclic"]])))
}
