#' Refit with changes
#'
#' Refits a model with a new formula or other arguments. What is not changed is
#' taken from the fit itself, so this works inside functions, and after the
#' original data have changed or gone. To use changed data, pass `data`. Each
#' term keeps its `adapt`, whatever the new `h`, unless `adapt` is given too. With numbers for `h`
#' it also keeps a degree that the search raised, unless `adapt` or `degree` is given.
#'
#' @param object Fit from [ssb_fit()].
#' @param formula. Formula of changes, as for [update.formula()]. `- s(x)`
#'   removes the smooth of `x` whatever settings it was written with.
#' @param ... Named arguments of [ssb_fit()] to change.
#' @param evaluate Logical. If `FALSE`, the call is returned instead.
#' @return A fit of class `"ssb"`.
#' @examples
#' fit <- ssb_fit(mpg ~ s(wt) + s(hp), mtcars)
#' update(fit, h = 2 * fit$h)
#' update(fit, . ~ . - s(hp) + hp)
#' @export
update.ssb <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name_linter.
  check_fit(object)
  changes <- as.list(substitute(list(...)))[-1]
  if (sum(nzchar(names(changes))) < length(changes)) {
    abort("The changes in update() must be named.")
  }
  formula <- object$formula
  scope <- object$inputs$scope
  if (!missing(formula.)) {
    scope <- refreshed_scope(object, as.formula(formula.), c(environment(formula.), parent.frame()))
    formula <- update_formula(formula, formula., object$smooths)
  }
  changed <- function(call, values) {
    as.call(utils::modifyList(as.list(call), values))
  }
  call <- changed(object$call, list(random = NULL))
  call <- changed(call, c(list(formula = formula), changes))
  if (!evaluate) {
    return(call)
  }

  environment(formula) <- scope
  kept <- stored_arguments(object, formula, "data" %in% names(changes))
  # A new `KfoldCV` brings its own rule for the bandwidths, and a new `correlation` its own series.
  kept[c(
    names(changes), if ("KfoldCV" %in% names(changes)) "h",
    if (any(c("correlation", "AR.start") %in% names(changes))) c("serial", "cluster")
  )] <- NULL
  # The stored values go by name, so that no traceback prints the data.
  symbols <- lapply(paste0(".stored_", names(kept)), as.name)
  values <- list2env(setNames(kept, unlist(symbols)), parent = parent.frame())
  actual <- changed(call, setNames(symbols, names(kept)))
  # The formula holds `random`, and the stored rows what the peers' series stood for.
  holds_series <- !is.null(kept[["data"]]) && !is.null(object$inputs[["serial"]])
  spent <- c("random", if (holds_series) c("correlation", "AR.start"))
  actual[setdiff(names(object$call), setdiff(c(names(formals(ssb_fit)), ""), spent))] <- NULL
  request <- read_call(changed(actual, changes), values)
  fit <- fit_request(with_inherited(request, object, names(changes)))
  if (is_home(environment(object$formula))) environment(fit$formula) <- environment(object$formula)
  # The stored offset arrived as numbers, without the constants of its expression.
  keep_constants(capture_scope(call$offset, fit$inputs$data, c(scope)), fit$inputs$scope)
  fit$call <- call
  slim_fit(fit)
}

stored_arguments <- function(object, formula, new_data) {
  settings <- object$settings
  h <- settings[["h"]]
  if (is.numeric(h) && (length(h) > 1 || !is.null(names(h)))) {
    # By name, so that each bandwidth stays with its term when others come or go.
    h <- structure(object$h[!is_selected(object$smooths)], inherited = TRUE)
  }
  # They may name a cycle that has gone.
  if (!is.null(settings[["knots"]])) attr(settings$knots, "inherited") <- TRUE
  survey <- object$inputs[["survey"]]
  per_row <- setdiff(intersect(per_row_arguments, names(object$inputs)), names(survey))
  # The formula brings its own cluster() again, if it keeps it.
  if (!is.null(formula_specials(object)$cluster)) per_row <- setdiff(per_row, "cluster")
  data <- object$inputs$data
  if (!is.null(survey)) data <- survey_rows(survey, NULL, data)
  kept <- c("na.action", "knots", "select", "gamma", "rho", "ties")
  if (!isTRUE(settings[["may_raise"]])) kept <- c(kept, "degree")
  c(
    object[c("family", "kernel", "estimator", "control")],
    settings[names(settings) %in% kept],
    list(formula = formula, adapt = settings[["adapt"]]),
    if (!is.null(h)) list(h = h),
    if (!new_data) c(list(data = object$parts$source %||% data), object$inputs[per_row])
  )
}

# A `request`, with the settings of an earlier fit that no argument gives.
with_inherited <- function(request, object, changed) {
  own <- request$settings
  if (!"adapt" %in% changed) request$settings$earlier <- earlier_smooths(object)
  if (!"rho" %in% changed) request$settings$step <- own[["step"]] %||% object$settings[["step"]]
  if (object$format == 1) request$settings$search <- "aicc"
  request$settings$random <- union(object$settings[["random"]], own[["random"]])
  request
}

# What a refit keeps of each smooth, by its label.
earlier_smooths <- function(object) {
  lapply(setNames(object$smooths, names(object$h)), function(smooth) {
    list(
      adapt = smooth[["adapt"]] %||% 0, bandwidths = smooth[["bandwidths"]],
      raised = smooth[["raised"]]
    )
  })
}
