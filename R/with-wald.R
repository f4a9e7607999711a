# car, lmtest, multcomp and sandwich take a model to be its coefficients, and
# coef() has only the polynomial part of a smooth term. So what they can get
# right is let through, and the rest stops. ?ssb_packages has the table.

# nolint start: object_name_linter.

smooth_coefficients <- function(object) {
  setdiff(names(object$coefficients), names(object$centred.coefficients))
}

# In formats 1 to 3, the coefficients of g beside s(x, by = g) compare lines at x = 0.
warn_if_at_origin <- function(object) {
  centred <- object$centred.coefficients[-1]
  moved <- which(abs(object$coefficients[names(centred)] - centred) > 1e-8 * abs(centred))
  grouped <- unlist(lapply(object$smooths, function(smooth) {
    if (!is.null(smooth$level)) all.vars(smooth$by)
  }))
  if (length(moved) > 0 && length(grouped) > 0) {
    warn(
      "`", grouped[1], "` has a curve for each level, so its coefficients compare straight ",
      "lines where the covariate is 0. Use emmeans() to compare the curves.",
      kind = "polynomial"
    )
  }
}

#' @exportS3Method multcomp::modelparm
modelparm.ssb <- function(model, coef. = coef, vcov. = NULL, df = NULL, ...) {
  warn_if_at_origin(model)
  vcov. <- vcov. %||% if (...length() > 0) vcov else table_covariance
  estimates <- if (is.function(coef.)) coef.(model) else coef.
  covariance <- as.matrix(if (is.function(vcov.)) vcov.(model, ...) else vcov.)
  known <- !is.na(estimates)
  if (nrow(covariance) == length(known)) covariance <- covariance[known, known, drop = FALSE]
  if (any(dim(covariance) != sum(known))) abort("`vcov.` needs a row for each coefficient.")
  # mvtnorm takes whole degrees of freedom, and 0 for the normal distribution.
  df <- df %||% if (is.finite(wald_df(model))) floor(wald_df(model) + 1e-6) else 0
  structure(
    list(coef = estimates[known], vcov = covariance, df = df, estimable = unname(known)),
    class = "modelparm"
  )
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.ssb <- function(model, hypothesis.matrix, rhs = NULL, test = c("Chisq", "F"),
                                 vcov. = NULL, ...) {
  names <- names(coef(model, complete = FALSE))
  weights <- hypothesis.matrix
  if (is.character(weights)) weights <- car::makeHypothesis(names, weights, rhs)
  used <- names[which(colSums(rbind(weights) != 0) > 0)]
  partial <- intersect(used, smooth_coefficients(model))
  if (length(partial) > 0) {
    warn(
      listing(partial, "`"), ": this tests only the polynomial part of a smooth term. ",
      "For the whole term, use lf_test().",
      kind = "polynomial"
    )
  }
  utils::getS3method("linearHypothesis", "default", envir = asNamespace("car"))(
    model, hypothesis.matrix, rhs, test, vcov. %||% table_covariance(model), ...
  )
}

#' @exportS3Method car::deltaMethod
deltaMethod.ssb <- function(object, g., vcov. = table_covariance(object), ...,
                            envir = parent.frame()) {
  if (is.function(vcov.)) vcov. <- vcov.(object)
  car::deltaMethod(coef(object, complete = FALSE), g., vcov., ..., envir = envir)
}

#' @exportS3Method car::Anova
Anova.ssb <- function(mod, ...) unsupported("car::Anova()", only_the_line, "anova() or drop1()")

#' @exportS3Method car::vif
vif.ssb <- function(mod, ...) unsupported("car::vif()", only_the_line, "ssb_concurvity()")

#' @exportS3Method car::outlierTest
outlierTest.ssb <- function(model, ...) refuse_check("car::outlierTest()")

#' @exportS3Method car::ncvTest
ncvTest.ssb <- function(model, ...) refuse_check("car::ncvTest()")

#' @exportS3Method car::durbinWatsonTest
durbinWatsonTest.ssb <- function(model, ...) refuse_check("car::durbinWatsonTest()")

#' @exportS3Method car::residualPlots
residualPlots.ssb <- function(model, ...) refuse_check("car::residualPlots()")

#' @exportS3Method car::crPlot
crPlot.ssb <- function(model, ...) unsupported("car::crPlot()", only_the_line, "plot()")

#' @exportS3Method car::hccm
hccm.ssb <- function(model, ...) refuse_sandwich("car::hccm()")

#' @exportS3Method lmtest::coeftest
coeftest.ssb <- function(x, vcov. = NULL, df = NULL, ...) {
  warn_if_at_origin(x)
  table <- lmtest::coeftest.default(x, vcov., df %||% wald_df(x), ...)
  kept <- table[!rownames(table) %in% smooth_coefficients(x), , drop = FALSE]
  others <- setdiff(names(attributes(table)), c("dim", "dimnames"))
  attributes(kept)[others] <- attributes(table)[others]
  kept
}

#' @exportS3Method lmtest::coefci
coefci.ssb <- function(x, parm = NULL, level = 0.95, vcov. = NULL, df = NULL, ...) {
  warn_if_at_origin(x)
  parm <- parm %||% setdiff(names(coef(x)), smooth_coefficients(x))
  lmtest::coefci.default(x, parm, level, vcov., df %||% wald_df(x), ...)
}

#' @exportS3Method lmtest::waldtest
waldtest.ssb <- function(object, ...) {
  unsupported("lmtest::waldtest()", only_the_line, "anova() or lf_test()")
}

#' @exportS3Method lmtest::lrtest
lrtest.ssb <- function(object, ...) {
  unsupported("lmtest::lrtest()", "its statistic is not chi-squared here", "anova() or glr_test()")
}

refuse_sandwich <- function(what = "The sandwich package") {
  unsupported(
    what, "the coefficients do not describe the whole curves",
    "vcov(fit, robust = TRUE), or `cluster =` for clustered errors"
  )
}

#' @exportS3Method sandwich::estfun
estfun.ssb <- function(x, ...) refuse_sandwich()

#' @exportS3Method sandwich::bread
bread.ssb <- function(x, ...) refuse_sandwich()

#' @exportS3Method sandwich::vcovBS
vcovBS.ssb <- function(x, ...) refuse_sandwich()

# nolint end
