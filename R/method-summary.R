#' Summarise a fit: does each term matter, and is it curved?
#'
#' Reports the parametric coefficients, and for each smooth term its bandwidth,
#' its degrees of freedom and two p-values from [lf_test()] with its defaults:
#' `p.zero` for the null that the term is zero, and `p.linear` for the null that
#' it is a straight line.
#'
#' The replicates come from a fixed stream of the package's own, so the summary
#' is the same at every call and leaves the user's random numbers alone. A
#' p-value is `NA` where there is nothing to test, as for the curvature of a
#' covariate with two values.
#'
#' The parametric table has Wald tests, as in mgcv. They assume independent
#' errors, and an even variance unless `robust = TRUE`. [anova.ssb()] gives
#' parametric terms the bootstrap test, with `cluster` if need be.
#'
#' @param object Fit from [ssb_fit()].
#' @param test String: `"lf"` or `"glr"`.
#' @param robust Logical. Whether the parametric table allows for uneven error
#'   variance; see [vcov.ssb()].
#' @param cluster Vector, one-sided formula or column name, as for [lf_test()].
#' @param x Summary of a fit.
#' @param digits Whole number of significant digits.
#' @param signif.stars Logical. Whether to print significance stars.
#' @param ... For `summary()`, the arguments `B`, `calibration`, `h`, `form` and
#'   `loss` of [lf_test()].
#' @return A list of class `"summary.ssb"`, with the matrices `p.table` and
#'   `s.table` (columns `h`, `edf`, `p.zero` and `p.linear`), `r.sq` (adjusted),
#'   `dev.expl`, `scale` (the dispersion), `sigma`, `n` and `residual.df`.
#' @examples
#' summary(ssb_fit(log(Ozone) ~ s(Wind) + s(Temp) + Month, airquality))
#' @export
summary.ssb <- function(object, test = c("lf", "glr"), robust = FALSE,
                        cluster = NULL, ...) {
  cluster <- cluster_argument(check_fit(object), substitute(cluster), cluster)
  procedure <- table_procedure(object, test, cluster, ...)
  labels <- names(object$h)
  tests <- test_each(object, procedure, drop = labels, linear = labels)
  p_values <- matrix(test_field(tests, "p.value"), ncol = 2)
  structure(
    c(object[c("formula", "family", "kernel", "estimator")], list(
      p.table = coefficient_table(object, robust),
      s.table = cbind(
        h = object$h, edf = object$edf[labels],
        p.zero = p_values[, 1], p.linear = p_values[, 2]
      ),
      r.sq = adjusted_r_squared(object),
      dev.expl = 1 - object$deviance / null_deviance(object),
      scale = object$dispersion, sigma = sigma(object), n = nobs(object),
      residual.df = object$df.residual, na.action = object$na.action,
      method = describe_procedure(procedure, object),
      clustered = !is.null(cluster),
      notes = table_notes(tests),
      p.floor = p_floor(procedure$calibration, procedure$B)
    )),
    class = "summary.ssb"
  )
}

# The procedure of the tables: summary(), anova() and drop1().
table_procedure <- function(object, test, cluster, ...) {
  statistic <- check_choice(test, "test", c("lf", "glr"))
  known <- c("B", "calibration", "h", "form", "loss")
  if (sum(...names() %in% known) < ...length()) {
    abort("The further arguments here are ", listing(known, "`"), ".")
  }
  new_procedure(object, statistic, ..., cluster = cluster, seed = 1)
}

# Tests that each of `drop` is zero, then that each of `linear` is linear. They
# are labels, or lists of them.
test_each <- function(object, procedure, drop, linear = NULL) {
  sample <- test_sample(object)
  one <- function(labels, kind) {
    fate <- ifelse(names(object$h) %in% labels, kind, "keep")
    term_hypothesis(object, sample$design, fate, setdiff(labels, names(object$h)))
  }
  hypotheses <- c(lapply(drop, one, "drop"), lapply(linear, one, "linear"))
  run_tests(object, sample, hypotheses, procedure)
}

test_field <- function(tests, field) {
  vapply(tests, function(test) unname(test[[field]] %||% NA_real_), 0)
}

table_notes <- function(tests) {
  any_has <- function(check) any(vapply(tests, function(t) isTRUE(check(t)), NA))
  c(
    if (any_has(function(test) test$h.rule == "scan")) {
      "Selected bandwidths are scanned, so the p-values allow for the selection."
    },
    if (any_has(function(test) test$h.from.response)) {
      "The bandwidths were chosen from the response: the p-values are too small."
    }
  )
}

# Wald tests of the coefficients of the parametric terms.
coefficient_table <- function(object, robust = FALSE) {
  names <- intersect(names(object$coefficients), names(object$centred.coefficients))
  estimates <- object$coefficients[names]
  errors <- sqrt(diag(vcov(object, robust)))[names]
  ratios <- estimates / errors
  table <- cbind(estimates, errors, ratios, 2 * pt(-abs(ratios), wald_df(object)))
  letter <- if (has_known_scale(object$family)) "z" else "t"
  dimnames(table) <- list(names, c(
    "Estimate", "Std. Error", paste(letter, "value"),
    sprintf("Pr(>|%s|)", letter)
  ))
  table
}

adjusted_r_squared <- function(object) {
  weights <- object$prior.weights
  total <- weighted_squares(object$y - weighted_mean(object$y, weights), weights)
  residual <- weighted_squares(object$residuals, weights)
  1 - (residual / max(object$df.residual, 1e-8)) / (total / (nobs(object) - 1))
}

# The deviance of the intercept and offset alone.
null_deviance <- function(object) {
  sample <- list(rows = active_rows(object$prior.weights))
  response <- sample$response <- response_of(object, sample$rows)
  count <- length(response$y)
  if (is.null(response$offset)) {
    mean <- weighted_mean(response$y, response$weights)
    return(deviance_of(response, rep(mean, count)))
  }
  model <- list(intercept = TRUE, terms = list())
  design <- list(columns = matrix(0, count, 0), covariates = list())
  eta <- refit(object, sample, design, model)$eta
  deviance_of(response, object$family$linkinv(eta))
}

#' @rdname summary.ssb
#' @export
print.summary.ssb <- function(x, digits = max(3, getOption("digits") - 3),
                              signif.stars = getOption("show.signif.stars"),
                              ...) {
  print_heading(x)
  if (nrow(x$p.table) > 0) {
    cat("\nParametric coefficients", if (x$clustered) " (ignoring the clusters)",
      ":\n",
      sep = ""
    )
    printCoefmat(
      x$p.table, digits,
      signif.stars = signif.stars, signif.legend = FALSE, na.print = "NA"
    )
  }
  if (nrow(x$s.table) > 0) {
    cat("\nSmooth terms (p.zero: does it matter? p.linear: is it curved?):\n")
    print_p_table(
      x$s.table, c("p.zero", "p.linear"), x$p.floor, digits, signif.stars
    )
  }
  number <- function(value) format(value, digits = digits)
  writeLines(c(
    if (signif.stars) {
      c("---", "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1")
    },
    if (nrow(x$s.table) > 0) strwrap(c(paste0(x$method, "."), x$notes), 80),
    "",
    sprintf(
      "R-sq.(adj) = %.3f   Deviance explained = %.1f%%", x$r.sq, 100 * x$dev.expl
    ),
    paste0(
      "Scale est. = ", number(x$scale), "   Residual sd = ", number(x$sigma),
      "   n = ", x$n
    ),
    if (!is.null(x$na.action)) paste0("(", naprint(x$na.action), ")")
  ))
  invisible(x)
}
