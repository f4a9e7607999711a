# The result of a test, and its printed form.

new_test <- function(outcome, comparison, object, procedure) {
  tested <- which(comparison$hypothesis$nulls != "keep")
  kept <- which(comparison$hypothesis$nulls == "keep")
  labels <- names(object$h)[tested]
  best <- outcome$best
  is_score_test <- isTRUE(comparison$is_score_test)
  is_scan <- comparison$rule == "scan" && !is_score_test
  outcome$h <- lapply(outcome$h, vapply, geometric_mean, 0)
  procedure$clusters <- comparison$clusters
  is_bootstrap <- calibration_of(procedure)$draws
  name <- if (procedure$form == "standard") {
    c(glr = "lambda", lf = "q", sb = "S")[[procedure$statistic]]
  } else {
    "F"
  }
  if (abs(outcome$bias) > 1) {
    warn(
      "Smoothing bias moves this statistic by ", signif(outcome$bias, 2), " standard ",
      "deviations under the null, and calibration = \"", procedure$calibration, "\" neglects ",
      "it. Use a bootstrap, or smaller bandwidths.",
      kind = "bias"
    )
  }
  structure(
    list(
      statistic = setNames(outcome$statistic, c("z"[is_score_test], "evidence"[is_scan], name)[1]),
      parameter = if (is_bootstrap) c(B = procedure$B) else unlist(outcome$reference),
      p.value = outcome$p_value,
      method = describe_procedure(procedure, object),
      data.name = text_of(object$formula),
      null = comparison$hypothesis$words,
      h = setNames(outcome$h[[best]][tested], labels),
      h.others = setNames(outcome$h[[best]][kept], names(object$h)[kept]),
      h.rule = comparison$rule,
      h.from.response = comparison$rule == "fit" && any(is_chosen(object$smooths[tested])),
      scan = if (is_scan) scan_table(outcome, tested, labels),
      replicates = if (is_bootstrap) outcome$replicates,
      calibration = procedure$calibration, may_stop = procedure$may_stop,
      df = outcome$added_df[best],
      rss = c(null = outcome$null_rss, full = outcome$rss[best]),
      traces = c(
        numerator = outcome$numerator_trace[best],
        denominator = outcome$denominator_trace[best]
      ),
      format = current_format
    ),
    class = c("ssb_test", "htest")
  )
}

# A test without its p-values, since its fit or its null has not converged.
untested <- function(test, object) {
  test$p.value <- NA_real_
  if (!is.null(test$scan)) test$scan$p.value <- NA_real_
  test$notes <- note("convergence", not_converged)
  if (has_converged(object)) {
    test$notes <- note(
      paste("convergence", test$null), "Local scoring did not converge for the null that ",
      test$null, ", so that has no p-value."
    )
    warn(test$notes, kind = "convergence")
  }
  test
}

scan_table <- function(outcome, tested, labels) {
  h <- lapply(tested, function(k) vapply(outcome$h, `[`, 0, k))
  list2DF(c(setNames(h, paste0("h.", labels)), list(
    df = outcome$added_df,
    statistic = outcome$statistics,
    p.value = outcome$p_values,
    weight = outcome$weights / sum(outcome$weights)
  )))
}

describe_procedure <- function(procedure, object) {
  test <- c(
    glr = "Generalized likelihood ratio test", lf = "Loss function test",
    sb = "Smooth backfitting test"
  )[[procedure$statistic]]
  details <- c(
    procedure$loss$name,
    c(F = "F form", F_leading = "F form from leading terms")[procedure$form],
    if (object$estimator == "classical" && procedure$statistic != "sb") {
      "classical backfitting"
    }
  )
  details <- details[!is.na(details)]
  paste0(
    test, if (length(details)) paste0(" (", paste(details, collapse = "; "), ")"),
    ", ", describe_calibration(procedure)
  )
}

#' @export
print.ssb_test <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  check_format(x, "test")
  pairs <- function(values) {
    paste(names(values), "=", vapply(values, format, "", digits = digits))
  }
  numbers <- c(
    pairs(x$statistic), if (x$calibration != "exact" && length(x$parameter) > 0) pairs(x$parameter),
    paste("p-value", p_relation(x$p.value, p_floor(x, length(x$replicates)), digits))
  )
  lines <- c(
    paste("data: ", x$data.name),
    paste("null hypothesis:", x$null),
    toString(numbers),
    if (!all(is.na(x$h))) paste(describe_bandwidths(x), toString(pairs(x$h[!is.na(x$h)]))),
    if (x$h.from.response) {
      paste(
        "Note: the bandwidth was chosen from the response, so this p-value is",
        "too small. Use h = \"scan\"."
      )
    },
    x[["notes"]]
  )
  writeLines(c(
    "", strwrap(x$method, prefix = "\t"), "", strwrap(lines, exdent = 2), ""
  ))
  invisible(x)
}

describe_bandwidths <- function(test) {
  if (is.null(test$scan)) {
    return("bandwidth:")
  }
  sprintf(
    "scan of %d bandwidths; strongest evidence at %.1f df, with bandwidth",
    nrow(test$scan), test$df
  )
}
