#' Tidy a fit, for broom
#'
#' Methods for broom's generics, registered when the generics package loads.
#'
#' @param x Fit from [ssb_fit()].
#' @param parametric Logical. As for an mgcv fit, `FALSE` gives the smooth terms
#'   and `TRUE` the parametric coefficients.
#' @param conf.int Logical. Whether to add intervals for the coefficients.
#' @param conf.level Number between 0 and 1.
#' @param exponentiate Logical. Whether to exponentiate the coefficients and
#'   their intervals.
#' @param robust Logical, as for [vcov.ssb()].
#' @param data Data frame to add to: by default the model frame.
#' @param newdata Data frame to predict on instead, or `NULL`.
#' @param type.predict,type.residuals Strings: the `type` of [predict.ssb()] and
#'   of [residuals.ssb()].
#' @param se_fit Logical. Whether to add standard errors.
#' @param ... For `tidy()`, arguments of [summary.ssb()].
#' @return A tibble, or a data frame if tibble is not installed. For smooth
#'   terms, `p.value` is the summary's `p.zero`.
#' @examplesIf requireNamespace("broom", quietly = TRUE)
#' fit <- ssb_fit(mpg ~ s(wt) + am, mtcars)
#' broom::tidy(fit)
#' broom::glance(fit)
#' @name ssb-broom
NULL

as_tidy <- function(table) {
  row.names(table) <- NULL
  attr(table, "terms") <- NULL
  if (requireNamespace("tibble", quietly = TRUE)) {
    tibble::as_tibble(table)
  } else {
    table
  }
}

#' @rdname ssb-broom
#' @exportS3Method generics::tidy
tidy.ssb <- function(x, parametric = FALSE, conf.int = FALSE,
                     conf.level = 0.95, exponentiate = FALSE, robust = FALSE, ...) {
  if (!check_flag(parametric, "parametric")) {
    table <- summary(x, ...)$s.table
    colnames(table)[3] <- "p.value"
  } else {
    table <- coefficient_table(check_fit(x), robust)
    colnames(table) <- c("estimate", "std.error", "statistic", "p.value")
    if (check_flag(conf.int, "conf.int")) {
      limits <- confint(x, rownames(table), conf.level, robust)
      table <- cbind(table, conf.low = limits[, 1], conf.high = limits[, 2])
    }
    on_scale <- intersect(colnames(table), c("estimate", "conf.low", "conf.high"))
    if (check_flag(exponentiate, "exponentiate")) table[, on_scale] <- exp(table[, on_scale])
  }
  as_tidy(data.frame(term = as.character(rownames(table)), table))
}

#' @rdname ssb-broom
#' @exportS3Method generics::glance
glance.ssb <- function(x, ...) {
  likelihood <- logLik(x)
  as_tidy(data.frame(
    df = sum(x$edf), logLik = as.double(likelihood), AIC = AIC(likelihood),
    BIC = BIC(likelihood), deviance = x$deviance, df.residual = x$df.residual,
    nobs = nobs(x), adj.r.squared = adjusted_r_squared(x), sigma = sigma(x)
  ))
}

#' @rdname ssb-broom
#' @exportS3Method generics::augment
augment.ssb <- function(x, data = model.frame(x), newdata = NULL,
                        type.predict = "link", type.residuals = NULL,
                        se_fit = TRUE, ...) {
  table <- as.data.frame(newdata %||% data)
  type <- check_choice(type.predict, "type.predict", c("link", "response"))
  predicted <- predict(x, newdata, type, se.fit = se_fit)
  added <- if (se_fit) predicted else list(predicted)
  names(added) <- c(".fitted", ".se.fit")[seq_along(added)]
  if (is.null(newdata)) {
    added <- c(added, list(.resid = residuals(x, type.residuals), .hat = hatvalues(x)))
    # Data that still have the rows which the fit left out get NA there.
    rows <- if (nrow(table) > nrow(x$model)) x$inputs$rows else seq_len(nrow(x$model))
    if (is.null(rows) || max(rows) > nrow(table)) {
      abort("`data` must have the rows of the fit. Otherwise use `newdata`.")
    }
    places <- names(x$residuals)[match(seq_len(nrow(table)), rows)]
    added <- lapply(added, `[`, places)
  }
  table[names(added)] <- lapply(added, unname)
  as_tidy(table)
}
