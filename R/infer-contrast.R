#' A curve against a reference value, or one group's against another's
#'
#' Gives the dose-response figure of a paper: a hazard, odds or rate ratio against a reference
#' value, with its bands and its two p-values.
#'
#' The bands are those of [ssb_bands()] for the difference, so they allow for its covariance, for
#' the selection of the bandwidths, for confounding and for the fit's clusters or survey design.
#' At the reference they have no width. Near it the contrast is a slope, which smoothing biases
#' most. So `se` also holds the distance to a less smooth fit, and the simultaneous band takes its
#' errors from one that is still less smooth.
#'
#' With `levels`, the contrast is the first level's curve less the second's. It includes the
#' factor's own effect, fixed or random, and that of any variable that is constant within its
#' levels. It leaves out the factor's interactions with other variables. If `ref` is given too, the
#' difference there is taken off, which leaves the interaction alone. In a Cox model, levels that
#' are strata or periods of follow-up need `ref`.
#'
#' The p-values are those of [summary.ssb()]: "overall" is `p.zero`, and "non-linear" is
#' `p.linear`. With `levels`, "interaction" tests that all the groups' curves are parallel.
#'
#' A curve whose straight line is in another term, as in `x + s(x)`, is refused. Any other
#' term in its covariate, such as `I(x > 10)`, is left out with a warning.
#'
#' @inheritParams ssb_bands
#' @param select Whole number, string or formula: one term with one numeric covariate. It may be
#'   left out if the fit has only one.
#' @param ref Number, date or `NULL`: the reference, by default the covariate's unweighted median.
#'   Like `at`, it is on the term's own scale, so for `s(log(x))` it is a logarithm.
#' @param levels Character vector of two levels of the term's factor, or `NULL`.
#' @param n Whole number of grid points over the covariate's range.
#' @param at Numeric vector of covariate values to use instead of the grid.
#' @param exponentiate Logical. Whether to give ratios. It needs a log or logit link.
#' @param robust Logical or `NULL`, as for [vcov.ssb()]. `NULL` also means `TRUE` if some weights
#'   are not whole numbers.
#' @param p.values Logical. Whether to make the tests, which take most of the time.
#' @return A data frame of class `"ssb_contrast"`, with `term`, `x`, `fit`, `se`, `lower`, `upper`,
#'   `simultaneous.lower` and `simultaneous.upper`. `se` stays on the scale of the link. Its
#'   attributes have the `"ref"`, and the `"p.values"` in a row for each curve.
#' @seealso [plot.ssb_contrast()].
#' @examples
#' fit <- ssb_fit(low ~ s(lwt) + smoke, MASS::birthwt, family = binomial)
#' ssb_contrast(fit, "lwt", ref = 120, at = c(90, 180), exponentiate = TRUE)
#' plot(ssb_contrast(fit, "lwt", exponentiate = TRUE))
#' @export
ssb_contrast <- function(object, select, ref = NULL, levels = NULL, n = 100, at = NULL,
                         level = 0.95, exponentiate = FALSE, robust = NULL, unconditional = TRUE,
                         p.values = TRUE) {
  chosen <- one_curve_term(check_fit(object), if (!missing(select)) select, !is.null(levels))
  level <- check_number(level, "level", 0, 1)
  scale <- contrast_scale(object$family, check_flag(exponentiate, "exponentiate"))
  sample <- sample_of(object, may_pool = FALSE)
  first <- object$smooths[[chosen[1]]]
  labels <- names(object$h)[chosen]
  values <- unlist(lapply(sample$design$covariates[chosen], margins_in_use))
  if (!is.null(ref) || is.null(levels)) ref <- reference_value(object, first, ref, values)
  at <- grid_values(object, first, at)
  warn_if_beyond(first, "at", at, range(values))
  curves <- if (is.null(levels)) {
    check_whole_effect(object, chosen[1], "ssb_contrast()")
    Map(function(k, label) list(label = label, sides = list(list(k = k, sign = 1))), chosen, labels)
  } else {
    list(level_difference(object, chosen, as.character(levels), ref))
  }
  # The p-values beside the bands do not trust such weights either.
  if (any(object$model[["(weights)"]] %% 1 != 0)) robust <- robust %||% TRUE
  unknowns <- term_uncertainty(object, robust, unconditional, chosen)
  # Near its reference a contrast is a slope, whose bias only a still closer fit shows.
  closer <- term_uncertainty(object, robust, unconditional, chosen, caution = 0.7)
  table <- do.call(rbind, lapply(curves, function(curve) {
    ends <- shared_limits(object, curve)
    x <- line_grid(ends, check_whole(n, "n", 2, limits$grid), at)
    errors <- function(unknowns, x) contrast_errors_at(object, unknowns, curve, x, ref)
    df <- wald_df(object)
    multiplier <- tube_multiplier(errors(closer, line_grid(ends, 400)), level, df)
    own <- errors(unknowns, x)
    margin <- multiplier * pmax(errors(closer, x)$se, own$se)
    # Its bias shows in how far the less smooth fit lies from it.
    own$se <- sqrt(own$se^2 + (own$fit - own$estimate)^2 * unconditional)
    data.frame(term = curve$label, x = x, band_of(own, margin, level, df))
  }))
  shown <- setdiff(names(table), c("term", "x", "se"))
  if (exponentiate) table[shown] <- lapply(table[shown], exp)
  structure(
    table,
    class = c("ssb_contrast", "data.frame"), ref = ref,
    p.values = if (check_flag(p.values, "p.values")) contrast_tests(object, chosen, curves, levels),
    figure = c(
      covariate_axis(object, first), list(scale = scale, is_ratio = exponentiate, level = level),
      distribution_of(values)
    )
  )
}

# The positions of one term's smooths, which must be curves. A `whole` term has all its levels.
one_curve_term <- function(object, select, whole) {
  chosen <- unique(select_smooths(object, select))
  terms <- pluck(object$smooths, "term")
  if (length(unique(terms[chosen])) != 1) {
    abort("`select` must name one term, such as \"", terms[1], "\".")
  }
  if (!style_of(object$smooths[[chosen[1]]]) %in% c("curve", if (whole) "groups")) {
    abort(
      terms[chosen[1]], " is not one curve of one covariate. Use ssb_bands(), or for two of its ",
      "groups `levels`.", kind = "unsupported"
    )
  }
  if (whole) which(terms == terms[chosen[1]]) else chosen
}

# What a difference of linear predictors is called, or its exponential.
contrast_scale <- function(family, exponentiate) {
  ratio <- if (has_baseline(family)) {
    "hazard ratio"
  } else if (family$link == "logit") {
    "odds ratio"
  } else if (family$link == "log") {
    c("ratio of means", "rate ratio", "risk ratio")[1 + is_discrete(family) + is_proportion(family)]
  }
  if (exponentiate && is.null(ratio)) {
    abort("With the ", family$link, " link, `exponentiate` would give no ratio.")
  }
  name <- if (is.null(ratio)) "difference" else paste0(if (!exponentiate) "log ", ratio)
  sub("^(.)", "\\U\\1", name, perl = TRUE)
}

reference_value <- function(object, smooth, ref, values) {
  if (is.null(ref)) {
    return(median(values))
  }
  if (length(ref) != 1 || is.na(ref)) abort("`ref` must be one value of the covariate.")
  ref <- as_numbers(same_clock(ref, numeric_column(object, smooth), "ref"), "ref", smooth$label)
  warn_if_beyond(smooth, "ref", ref, range(values))
  ref
}

# Warns if some values `x` of an `argument` lie plainly beyond the `ends` of a smooth's data.
warn_if_beyond <- function(smooth, argument, x, ends) {
  beyond <- x[which(abs(x - mean(ends)) > 0.52 * diff(ends))]
  if (length(beyond) > 0) {
    warn(
      smooth$label, ": `", argument, "` is ", format(beyond[1]), ", and the data run from ",
      format(ends[1]), " to ", format(ends[2]), " on the term's own scale.",
      kind = "range"
    )
  }
}

# The model frame's column of a smooth's first numeric covariate.
numeric_column <- function(object, smooth) {
  frame_column(object$model, numeric_covariates(smooth)[[1]])
}

# The range in which all of a contrast's sides have data.
shared_limits <- function(object, curve) {
  ranges <- vapply(curve$sides, function(side) {
    smooth <- object$smooths[[side$k]]
    range(kind_of(smooth)$grid(smooth, 2, NULL)$table$x)
  }, c(0, 0))
  limits <- c(max(ranges[1, ]), min(ranges[2, ]))
  if (limits[1] < limits[2]) limits else range(ranges)
}

# A contrast at `x`, less its value at any `ref`, in the form of component_errors().
contrast_errors_at <- function(object, unknowns, curve, x, ref) {
  x <- c(x, ref)
  rows <- matrix(0, length(x), length(unknowns$owners))
  parametric <- which(unknowns$columns > 0)
  columns <- curve$columns %||% (0 * object$centred.coefficients[-1])
  slopes <- columns[unknowns$columns[parametric]] / unknowns$scales[parametric]
  rows[, parametric] <- rep(slopes, each = length(x))
  estimate <- rep(sum(columns * object$centred.coefficients[-1]), length(x))
  for (side in curve$sides) {
    smooth <- object$smooths[[side$k]]
    grid <- kind_of(smooth)$grid(smooth, 2, x)
    kept <- if (is.null(grid$table$level)) seq_along(x) else which(grid$table$level == side$level)
    values <- function(stored) {
      side$sign * kind_of(smooth)$values(object, stored, covariate_rows(grid$covariate, kept))
    }
    own <- unknowns$owners == smooth$label
    rows[, own] <- rows[, own] + values(unknowns$bases[[side$k]])
    estimate <- estimate + values(smooth$curve)[, 1]
  }
  for (effect in curve$effects) {
    smooth <- object$smooths[[effect$k]]
    gap <- function(stored) {
      drop(c(1, -1) %*% multiplied_values(object, smooth, stored, effect$covariate))
    }
    own <- unknowns$owners == smooth$label
    rows[, own] <- rep(gap(unknowns$bases[[effect$k]]), each = length(x))
    estimate <- estimate + gap(smooth$curve)[1]
  }
  if (!is.null(ref)) {
    rows <- sweep(rows, 2, rows[length(x), ])[-length(x), , drop = FALSE]
    estimate <- (estimate - estimate[length(x)])[-length(x)]
  }
  list(
    estimate = estimate, fit = drop(rows %*% unknowns$estimates), rows = rows,
    covariance = unknowns$covariance, se = row_errors(rows, unknowns$covariance)
  )
}

# A row of p-values for each of the `curves`.
contrast_tests <- function(object, chosen, curves, levels) {
  procedure <- table_procedure(object, "lf", NULL)
  labels <- names(object$h)[chosen]
  first <- object$smooths[[chosen[1]]]
  if (is.null(levels)) {
    table <- term_tests(sample_of(object), procedure, as.list(labels), c("drop", "linear"))$table
    p <- structure(table[, -1, drop = FALSE], dimnames = list(labels, c("overall", "non-linear")))
  } else {
    # An ordered factor's curves are differences already.
    is_pooled <- !is.null(first$level) && !is.ordered(frame_column(object$model, first$by))
    null <- if (is_pooled) "shared" else "drop"
    tests <- if (!is_pooled || has_null(first, null)) {
      test_each(sample_of(object), procedure, list(labels), null)
    }
    p <- matrix(test_field(tests, "p.value")[1], dimnames = list(curves[[1]]$label, "interaction"))
  }
  structure(p, floor = p_floor(procedure))
}

#' @export
print.ssb_contrast <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  figure <- attr(x, "figure")
  if (!is.null(figure)) {
    ref <- if (!is.null(attr(x, "ref"))) in_own_class(attr(x, "ref"), figure$example)
    writeLines(c(
      paste0(figure$scale, if (!is.null(ref)) paste(" against", figure$name, "=", format(ref))),
      vapply(unique(x$term), function(term) toString(c(term, p_labels(x, term))), ""), ""
    ))
  }
  print(as.data.frame(x), digits = digits, ...)
  invisible(x)
}

# The p-values of one of a contrast's curves, as a journal writes them.
p_labels <- function(contrast, term) {
  table <- attr(contrast, "p.values")
  p <- if (term %in% rownames(table)) setNames(table[term, ], colnames(table))
  p <- p[!is.na(p)]
  least <- max(attr(table, "floor"), 0.001)
  text <- ifelse(p < least | p <= attr(table, "floor"), paste("<", least), paste(
    "=", formatC(p, format = "f", digits = 3)
  ))
  if (length(p) > 0) paste("P", names(p), text)
}
