# The format version of stored fits and tests, and the check that opens them.
# docs/architecture.md describes the format.

# Each format only adds fields, so older objects are read as they are. In format 1 the
# terms are curves with no `adapt`, and the rule for new terms is "aicc". Format 3 adds
# the fits to data in parts, and format 4 the `adjustment` of coefficients, and a smooth's
# `reference`, `levelling` and whether it is `raised`. From format 5 on, the intercept goes with
# centred terms, and the `inputs` hold only what the model uses.
current_format <- 5L

check_format <- function(object, what) {
  format <- if (is.list(object)) object[["format"]]
  if (!is_number(format) || format < 1) {
    abort("The ", what, " is damaged: `format` is lost.", kind = "damaged")
  }
  if (format > current_format) {
    abort(
      "This ", what, " was saved in format ", format, " by a later version ",
      "of ssbackfit. This version reads up to format ", current_format,
      ". Update the package.",
      kind = "format"
    )
  }
}

# Every function that takes a fit calls this first. Its cost does not grow with
# the rows; the engine checks the curves and the data when it reads them.
check_fit <- function(object) {
  if (!inherits(object, "ssb")) {
    if (inherits(object, "ssb_pooled")) refuse_pooled()
    abort("Expected a fit from ssb_fit(), not a ", class(object)[1], ".")
  }
  check_format(object, "fit")
  rules <- c(field_rules(object), row_rules(object))
  for (field in names(rules)) {
    if (!rules[[field]](object[[field]])) {
      abort(
        "The fit is damaged: `", field, "` is missing or altered. Fit the ",
        "model again.",
        kind = "damaged"
      )
    }
  }
  invisible(object)
}

has_class <- function(class) function(value) inherits(value, class)

is_optional <- function(rule, absent = TRUE) {
  function(value) if (is.null(value)) absent else rule(value)
}

are_numbers <- function(count) {
  function(value) is.double(value) && length(value) == count
}

are_finite <- function(value) is.double(value) && all(is.finite(value))

is_sound_smooth <- function(smooth) {
  is_known <- is.list(smooth) && is.list(smooth[["curve"]]) &&
    isTRUE(kind_name(smooth) %in% names(term_kinds()))
  numbers <- c("adapt", "spreads", "variances", "bandwidths", "shared_values")
  is_known && all(
    is.language(smooth[["x"]]), is_number(smooth[["h"]]) || !kind_of(smooth)$has_bandwidth,
    isTRUE(smooth[["degree"]] %in% 0:3),
    isTRUE(smooth[["rule"]] %in% c("given", "df", bandwidth_rules)),
    vapply(smooth[c("name", "label", "term")], is.character, NA),
    vapply(smooth[numbers], is_optional(are_finite), NA),
    is.double(smooth$curve[["sources"]]),
    identical(ncol(smooth$curve[["sources"]]), 2L),
    !kind_of(smooth)$is_local || isTRUE(smooth[["adapt"]] > 0) == is.list(smooth$curve[["warp"]])
  )
}

is_sound_adjustment <- function(adjustment, count) {
  is.list(adjustment) && is.integer(adjustment[["columns"]]) &&
    is.list(adjustment[["inseparable"]]) &&
    length(adjustment[["h"]]) == count * (length(adjustment$columns) > 0)
}

is_sound_parts <- function(parts) {
  is.list(parts) && all(
    inherits(parts[["source"]], "ssb_parts"), inherits(parts[["variables"]], "formula"),
    length(parts[["marks"]]) == length(parts$source$parts), is_number(parts[["whole"]]$count),
    is.list(parts[["tallies"]]), is.list(parts[["spread"]]), is.double(parts[["totals"]])
  )
}

# The rules for the fields that have a value in each row, or that stand for them.
row_rules <- function(object) {
  if (is_costly_to_read(object)) {
    return(list(parts = is_sound_parts))
  }
  frame <- object$model
  per_row <- are_numbers(NROW(frame))
  list(
    y = per_row, fitted.values = function(value) is.double(value) && NROW(value) == NROW(frame),
    linear.predictors = are_numbers(NROW(frame) * length(parametric_parts(object))),
    residuals = per_row, effects = are_numbers(length(object$smooths) * NROW(frame)),
    times = is_optional(function(value) per_row(value[["exit"]]), !has_baseline(object$family)),
    prior.weights = is_optional(per_row, !"(weights)" %in% names(frame)),
    offset = is_optional(per_row, !has_offset(object)),
    na.action = function(value) identical(value, attr(frame, "na.action"))
  )
}

field_rules <- function(object) {
  frame <- object$model
  count <- NROW(object$reporting.map)
  smooths <- object$smooths
  list(
    model = function(value) inherits(attr(value, "terms"), "terms"),
    terms = has_class("terms"), parametric = has_class("terms"),
    formula = has_class("formula"), family = has_class("family"),
    control = has_class("ssb_control"), call = is_optional(is.call),
    settings = is.list, contrasts = is_optional(is.list),
    inputs = function(value) is.list(value) && is.environment(value$scope),
    kernel = is.character, estimator = is.character,
    smooths = function(value) {
      is.list(value) && all(vapply(value, is_sound_smooth, NA))
    },
    h = function(value) {
      identical(value, setNames(pluck(smooths, "h", 0), pluck(smooths, "label")))
    },
    reporting.map = is.matrix, coefficients = are_numbers(count),
    cov.unscaled = are_numbers(count^2), centred.coefficients = are_finite,
    adjustment = is_optional(function(value) is_sound_adjustment(value, length(smooths))),
    edf = are_finite, deviance = is_number, dispersion = is_number,
    df.residual = is_number, rho = is_optional(is_number, !"(serial)" %in% names(frame))
  )
}
