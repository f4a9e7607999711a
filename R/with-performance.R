# Support for performance.

# nolint start: object_name_linter.

#' @exportS3Method performance::r2
r2.ssb <- function(model, ci = NULL, verbose = TRUE, ...) {
  refuse_arguments(list(ci = ci), "ci", "a bootstrap of the rows")
  check_dots(...)
  structure(
    list(
      R2 = c(R2 = r_squared(check_fit(model))),
      R2_adjusted = c("adjusted R2" = adjusted_r_squared(model))
    ),
    model_type = "Additive", class = "r2_generic"
  )
}

#' @exportS3Method performance::model_performance
model_performance.ssb <- function(model, metrics = "all", verbose = TRUE, ...) {
  check_has_rows(model, "model_performance()", "Use broom::glance().")
  check_dots(...)
  likelihood <- logLik(model)
  values <- c(
    AIC = AIC(likelihood), BIC = BIC(likelihood), R2 = r_squared(model),
    R2_adjusted = adjusted_r_squared(model),
    RMSE = sqrt(mean(model$residuals[prior_weights(model) > 0]^2)),
    Sigma = if (is_distributional(model$family)) NA else sigma(model)
  )
  names <- c("AIC", "BIC", "R2", "R2_adj", "RMSE", "SIGMA")
  if (identical(metrics, "all")) metrics <- names
  if (identical(metrics, "common")) metrics <- names[1:5]
  metrics <- vapply(metrics, check_choice, "", "metrics", names)
  structure(
    data.frame(as.list(values[names %in% metrics])),
    class = c("performance_model", "data.frame")
  )
}

#' @exportS3Method performance::check_collinearity
check_collinearity.ssb <- function(x, ...) {
  unsupported("check_collinearity()", only_the_line, "ssb_concurvity()")
}

#' @exportS3Method performance::check_model
check_model.ssb <- function(...) refuse_check("check_model()")

#' @exportS3Method performance::check_outliers
check_outliers.ssb <- function(x, ...) refuse_check("check_outliers()")

#' @exportS3Method performance::check_heteroscedasticity
check_heteroscedasticity.ssb <- function(x, ...) refuse_check("check_heteroscedasticity()")

#' @exportS3Method performance::check_normality
check_normality.ssb <- function(x, ...) refuse_check("check_normality()")

refuse_comparison <- function(what) {
  unsupported(what, "its p-value would ignore the smoothing", "anova(fit, null_fit)")
}

#' @exportS3Method performance::test_wald
test_wald.ssb <- function(...) refuse_comparison("test_wald()")

#' @exportS3Method performance::test_likelihoodratio
test_likelihoodratio.ssb <- function(...) refuse_comparison("test_likelihoodratio()")

#' @exportS3Method performance::test_performance
test_performance.ssb <- function(...) refuse_comparison("test_performance()")

# nolint end
