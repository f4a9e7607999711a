#' Fit an additive model
#'
#' Fits an additive, generalized additive or varying coefficient model by
#' simplified smooth backfitting. Time and memory are linear in the rows.
#'
#' @section Terms:
#' A smooth term is `s(x, h = , degree = , by = )` as in mgcv, or
#' `sb(x, by = , h = )` as in wsbackfit, where `h = -1` selects the bandwidth
#' and `h = 0` makes the term linear. A term's own settings win over the
#' arguments. Neither function is exported, so nothing is masked. Every other
#' term means what it does in [lm()].
#'
#' With a numeric `by`, the term is `by` times a curve that is not centred. With
#' a factor, each level gets a centred curve and its own bandwidth, so add the
#' factor itself to the formula. An ordered factor's first level gets no curve.
#'
#' Spline settings such as `k` are ignored, with a message. What would change
#' the model (`bs = "re"`, `bs = "cc"`, `s(x, z)`, `te()`) is an error.
#'
#' A covariate may be numeric, logical, a date, a time or a duration. One with
#' 2 to 5 distinct values gets what it can support, with a message. A column
#' that repeats earlier ones is aliased as in `lm()`: in `x + s(x)`, `x` takes
#' the straight line and `s(x)` the rest.
#'
#' @section Bandwidths:
#' `h` is in the covariate's units: the standard deviation of the Gaussian
#' kernel, or the half-width of a compact one. The rules are:
#'
#' * `"aicc"` minimises the corrected AIC, one term at a time on its partial
#'   residuals. Its largest value, about twice the range, leaves a polynomial.
#' * `"cv"` does the same by K-fold cross-validation, with random folds.
#' * `"testing"` is `sd(x) * n^(-2 / (8 * degree + 9))`, which ignores the
#'   response.
#'
#' @section Accuracy:
#' Fitted values differ from those of n-by-n smoother matrices by at most about
#' these shares of the response's standard deviation:
#'
#' | Kernel | `"ssb"` | `"classical"` |
#' | --- | --- | --- |
#' | Gaussian | 1e-6, or 1e-4 above 3,000 rows | 1e-4 |
#' | Compact, and so not smooth | 3e-3 | 1e-2 |
#'
#' Where a window holds too few distinct values for the degree, the local fit
#' uses the degree that they support.
#'
#' @param formula Formula, with smooth terms as described below.
#' @param data Data frame, list or environment. Other variables are taken from
#'   the formula's environment.
#' @param family Family object, function or name, as for [glm()]. Families other
#'   than the Gaussian are fitted by local scoring. A binomial response is 0 and
#'   1, a factor, or `cbind(successes, failures)`.
#' @param weights Numeric vector of prior weights, none negative. They multiply
#'   the kernel weights.
#' @param subset Logical or index vector of the rows to use.
#' @param na.action Function that handles missing values, as for [lm()].
#' @param offset Numeric vector added to the linear predictor.
#' @param h String naming a rule, or numeric vector with a bandwidth for each
#'   smooth term, in order or by name. One number serves all terms.
#' @param degree Whole number from 0 to 3: the degree of the local polynomials.
#' @param kernel String: `"gaussian"`, `"epanechnikov"` or `"biweight"`.
#' @param estimator String: `"ssb"`, or `"classical"` for backfitting with
#'   ordinary local polynomials, which warns if its cycle does not converge.
#' @param control List from [ssb_control()].
#' @param ... Arguments of `sback()`, `gam()` or `bam()`. `KfoldCV` sets the
#'   folds and makes `"cv"` the default rule, and `nthreads` sets the threads.
#'   The others get a message that says what stands for them here.
#' @return A list of class `"ssb"`: plain R data, which [saveRDS()] can store.
#'   Like a `glm()` fit, it holds its data. The stable fields are:
#'
#'   * `coefficients`: those of the parametric terms and of each smooth term's
#'     polynomial part, in the data's units. The intercept is `lm()`'s; that of
#'     mgcv is the `"constant"` of `predict(type = "terms")`.
#'   * `fitted.values`, `linear.predictors` and `residuals` (the response less
#'     the fitted values).
#'   * `h`: the bandwidths, named by term.
#'   * `edf`: the degrees of freedom by term, the intercept and parametric terms
#'     included. Their sum is the trace of the hat matrix.
#'   * `effects`: a matrix with each smooth term less its polynomial part.
#'   * `iterations` (of the cycle, or 0), `scoring.steps` and `converged`.
#'   * `call`, `formula`, `family`, and `format`, the version of this layout.
#' @seealso [summary.ssb()], [plot.ssb()], [predict.ssb()], [glr_test()],
#'   [ssb-methods], [ssb_limits].
#' @examples
#' fit <- ssb_fit(log(Ozone) ~ s(Solar.R) + s(Wind) + s(Temp), airquality)
#' summary(fit)
#' plot(fit)
#'
#' ssb_fit(case ~ s(age) + spontaneous, infert, family = binomial)
#' @export
ssb_fit <- function(formula, data, family = gaussian(), weights, subset,
                    na.action, offset, h = "aicc", degree = 1,
                    kernel = "gaussian", estimator = "ssb",
                    control = ssb_control(), ...) {
  caller <- parent.frame()
  if (missing(data)) data <- NULL
  # gam() takes the family before the data.
  swapped <- is.data.frame(family) && !is.data.frame(data)
  if (swapped) list2env(list(data = family, family = data), environment())
  settings <- list(
    family = as_family(family, caller),
    h = h,
    degree = check_degree(degree),
    kernel = check_kernel(kernel),
    estimator = check_choice(estimator, "estimator", c("ssb", "classical")),
    control = as_control(control),
    na.action = if (missing(na.action)) getOption("na.action") else na.action
  )
  settings <- honour_peers(list(...), settings, !missing(h))
  extras <- list(
    weights = if (!missing(weights)) substitute(weights),
    subset = if (!missing(subset)) substitute(subset),
    offset = if (!missing(offset)) substitute(offset)
  )
  inputs <- gather_inputs(
    as_model_formula(formula, caller), data,
    Filter(Negate(is.null), extras), caller
  )
  parsed <- parse_formula(inputs$formula, inputs$scope)
  report_ignored(parsed$smooths)
  built <- build_frame(parsed$variables, inputs, settings$na.action)
  inputs$rows <- built$rows
  fit <- fit_frame(parsed, built$frame, inputs, settings)
  # Arguments passed on through `...` would be recorded as ..1, ..2 and so on.
  call <- utils::modifyList(as.list(match.call()), extras)
  if (swapped) names(call)[match(c("data", "family"), names(call))] <- c("family", "data")
  fit$call <- as.call(call)
  slim_fit(fit)
}

# The fit from a model frame on.
fit_frame <- function(parsed, frame, inputs, settings) {
  response <- prepare_response(frame, settings$family)
  rows <- active_rows(response$weights)
  object <- describe_model(parsed, frame, inputs, settings)
  whole <- design_of(object)
  design <- design_rows(whole, rows)
  check_enough_rows(object, design)
  object$contrasts <- attr(whole$columns, "contrasts")
  object$smooths <- assign_bandwidths(
    Map(function(s, x) kind_of(s)$check(s, x), object$smooths, design$covariates),
    design$covariates, settings$h
  )

  labels <- pluck(object$smooths, "label")
  folds <- if ("cv" %in% pluck(object$smooths, "rule")) {
    sample(rep_len(seq_len(object$control$folds), nrow(design$columns)))
  }
  used <- response_rows(response, rows)
  model <- engine_model(object, design)
  names <- if (is.null(rows)) row.names(frame)
  result <- estimate(object, design, model, used, labels, folds, names)
  report_estimate(result, object, labels)
  object <- add_estimates(object, result, design, parsed$labels)
  warn_if_nearly_aliased(object, design, result)
  add_rows(object, result, whole, response, rows)
}

describe_model <- function(parsed, frame, inputs, settings) {
  smooths <- lapply(parsed$smooths, expand_smooth, frame, settings$degree)
  smooths <- unlist(smooths, recursive = FALSE) %||% list()
  check_limit(length(smooths), limits$smooths, "smooth terms")
  if (length(attr(parsed$parametric, "term.labels")) > 0) {
    check_parametric(parsed$parametric, frame)
  }
  list(
    format = current_format, formula = inputs$formula, family = settings$family,
    kernel = settings$kernel, estimator = settings$estimator,
    control = settings$control,
    settings = settings[c("h", "degree", "na.action")],
    inputs = inputs[names(inputs) != "formula"],
    model = frame, terms = attr(frame, "terms"),
    na.action = attr(frame, "na.action"),
    parametric = parsed$parametric, smooths = smooths
  )
}

check_enough_rows <- function(object, design) {
  centred <- pluck(design$covariates, "centred", NA)
  count <- has_intercept(object) + ncol(design$columns) +
    sum(pluck(object$smooths, "degree", 0) + !centred)
  if (count + length(centred) == 0) abort("The model has no terms.")
  if (nrow(design$columns) <= count) {
    widest <- names(which.max(table(attr(design$columns, "term"))))
    abort(
      "Too few rows: the model has at least ", count, " parameters",
      if (length(widest)) paste0(" (most in ", widest, ")"), " and only ",
      nrow(design$columns), " usable rows."
    )
  }
}

# The engine solves normal equations, so it drops a column somewhat sooner than
# lm() does. That should not pass in silence.
warn_if_nearly_aliased <- function(object, design, result) {
  dropped <- is.na(result$coefficients[1 + seq_len(ncol(design$columns))])
  if (any(dropped) && is_least_squares(object$family)) {
    rank <- qr(cbind(if (has_intercept(object)) 1, design$columns))$rank
    if (rank > has_intercept(object) + sum(!dropped)) {
      warn(
        listing(colnames(design$columns)[dropped], "`"), ": dropped as nearly, but not exactly, ",
        "a combination of other columns. Centre the variable, or use poly().",
        kind = "aliased"
      )
    }
  }
}
