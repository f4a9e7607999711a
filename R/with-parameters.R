# Support for parameters. Its tables have the numbers of tidy() and summary().

# nolint start: object_name_linter.

parameter_rows <- function(model, level, robust, given) {
  refuse_arguments(given, c("vcov", "vcov_args", "bootstrap"), "`robust`, or lf_test()")
  refuse_arguments(given, "standardize", "scale() on the data")
  for (method in c(given[["ci_method"]], given[["method"]])) check_choice(method, "method", "wald")
  errors <- coefficient_errors(check_fit(model), robust, TRUE)
  table <- unname(cbind(coefficient_table(errors), interval_table(errors, level)))
  data.frame(
    Parameter = as.character(names(errors$estimate)), Coefficient = table[, 1], SE = table[, 2],
    CI = rep(level, nrow(table)), CI_low = table[, 5], CI_high = table[, 6],
    Statistic = table[, 3], df_error = errors$df, p = table[, 4]
  )
}

# The rows of the smooth terms, with the columns of `like`.
smooth_parameter_rows <- function(model, like) {
  tests <- tidy.ssb(model)
  rows <- like[rep(NA_integer_, nrow(tests)), ]
  rows[c("Parameter", "df", "p")] <- list(tests$term, tests$edf, tests$p.value)
  rows$Component <- rep("smooth_terms", nrow(tests))
  rows
}

#' @exportS3Method parameters::model_parameters
model_parameters.ssb <- function(model, ci = 0.95, robust = TRUE, exponentiate = FALSE,
                                 component = c("all", "conditional", "smooth_terms"),
                                 p_adjust = NULL, keep = NULL, drop = NULL, verbose = TRUE, ...) {
  table <- parameter_rows(model, ci %||% 0.95, robust, list(...))
  check_dots(...)
  component <- check_choice(component, "component", c("all", "conditional", "smooth_terms"))
  scaled <- c("Coefficient", "CI_low", "CI_high")
  if (check_flag(exponentiate, "exponentiate")) {
    table[scaled] <- exp(table[scaled])
    table$SE <- table$SE * table$Coefficient
  }
  table$df <- rep(NA_real_, nrow(table))
  table$Component <- rep("conditional", nrow(table))
  if (component != "conditional") table <- rbind(table, smooth_parameter_rows(model, table))
  matches <- function(patterns) grepl(paste(patterns, collapse = "|"), table$Parameter)
  rows <- (component == "all" | table$Component == component) &
    matches(keep) & (is.null(drop) | !matches(drop))
  table <- table[rows, c(setdiff(names(table), c("p", "Component")), "p", "Component")]
  if (is.null(ci)) table[c("CI", "CI_low", "CI_high")] <- NULL
  if (!is.null(p_adjust)) {
    table$p <- p.adjust(table$p, check_choice(p_adjust, "p_adjust", p.adjust.methods))
  }
  names(table)[names(table) == "Statistic"] <- statistic_letter(list(df = table$df_error))
  row.names(table) <- NULL
  structure(
    table,
    class = c("parameters_model", "see_parameters_model", "data.frame"),
    ci = ci, exponentiate = exponentiate, p_adjust = p_adjust, model_class = "ssb",
    pretty_names = setNames(nm = table$Parameter), digits = 2, ci_digits = 2, p_digits = 3,
    coefficient_name = if (exponentiate) "exp(Coefficient)" else "Coefficient",
    object_name = text_of(substitute(model))
  )
}

#' @exportS3Method parameters::ci
ci.ssb <- function(x, ci = 0.95, robust = TRUE, verbose = TRUE, method = NULL, ...) {
  table <- parameter_rows(x, ci, robust, list(method = method, ...))
  check_dots(...)
  table[c("Parameter", "CI", "CI_low", "CI_high")]
}

#' @exportS3Method parameters::standard_error
standard_error.ssb <- function(model, robust = TRUE, verbose = TRUE, ...) {
  table <- parameter_rows(model, 0.95, robust, list(...))
  check_dots(...)
  table[c("Parameter", "SE")]
}

#' @exportS3Method parameters::p_value
p_value.ssb <- function(model, robust = TRUE, verbose = TRUE, ...) {
  table <- parameter_rows(model, 0.95, robust, list(...))
  check_dots(...)
  tests <- tidy.ssb(model)
  rbind(table[c("Parameter", "p")], data.frame(Parameter = tests$term, p = tests$p.value))
}

refuse_summary <- function(what) {
  unsupported(what, only_the_line, "model_parameters() or emmeans()")
}

#' @exportS3Method parameters::standardize_parameters
standardize_parameters.ssb <- function(model, ...) refuse_summary("standardize_parameters()")

#' @exportS3Method parameters::simulate_model
simulate_model.ssb <- function(model, ...) refuse_summary("simulate_model()")

#' @exportS3Method parameters::bootstrap_model
bootstrap_model.ssb <- function(model, ...) refuse_summary("bootstrap_model()")

#' @exportS3Method parameters::equivalence_test
equivalence_test.ssb <- function(x, ...) refuse_summary("equivalence_test()")

# nolint end
