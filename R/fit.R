#' Fit an additive model
#'
#' Fits an additive, generalized additive or varying coefficient model by
#' simplified smooth backfitting. Time and memory are linear in the rows.
#'
#' [ssb_terms] describes the formula, [ssb_families] the families, and
#' [ssb_dependence] clustered and serially correlated errors.
#'
#' @section The paper's estimator, and ours:
#' The paper gives each term one bandwidth, chosen by the corrected AIC. That is
#' `h = "aicc"`, and numbers and the other rules keep its meaning too.
#'
#' The default is this package's own, and differs in two ways. The bandwidth
#' follows the covariate's density (`adapt`), so it is wide in a sparse tail and
#' narrow where rows are many. And it maximises the marginal likelihood
#' (`h = "reml"`), which does not interpolate an isolated row. The paper's theorems
#' do not cover this; the tests' level with it rests on simulation.
#'
#' @section Bandwidths:
#' `h` is in the covariate's units: the standard deviation of the Gaussian kernel,
#' or the half-width of a compact one. With `adapt` above 0 it is that at a typical
#' row, and elsewhere it goes as the density to the power `-adapt`. The rules are:
#'
#' * `"reml"` maximises the restricted marginal likelihood of the mixed model that
#'   the fit is. It allows for weights that are not precisions, overdispersed
#'   counts, rows that are copies, and `cluster`.
#' * `"aicc"` minimises the corrected AIC, one term at a time on its partial
#'   residuals. It is the default for the classical estimator.
#' * `"cv"` does the same by K-fold cross-validation, with random folds.
#' * `"testing"` is `sd(x) * n^(-2 / (8 * degree + 9))`, which ignores the
#'   response.
#'
#' A search's largest value, about twice the range, leaves a polynomial. With
#' 100,000 rows or more and smooth curves, `degree = 2` is more accurate.
#'
#' @section Accuracy:
#' Fitted values differ from those of n-by-n smoother matrices by at most about
#' these shares of the response's standard deviation:
#'
#' | Kernel | `"ssb"` | With `adapt` | `"classical"` |
#' | --- | --- | --- | --- |
#' | Gaussian | 1e-6, or 1e-4 above 3,000 rows | 1e-4 | 1e-4 |
#' | Compact, and so not smooth | 3e-3 | | 1e-2 |
#'
#' Cyclic terms are within about 1e-3, and surfaces and curves for each level
#' within 1e-2. Where a window holds too few distinct values for the degree, the
#' local fit uses the degree that they support.
#'
#' @param formula Formula, with smooth terms as in [ssb_terms].
#' @param data Data frame, list or environment. Other variables are taken from
#'   the formula's environment.
#' @param family Family object, function or name; see [ssb_families].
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
#' @param adapt Number from 0 to 1, or `NULL`: how closely the bandwidth follows
#'   the density. By default it is 0.6 for `"reml"`, and otherwise 0.
#' @param cluster Vector, one-sided formula or column name: groups within which
#'   errors may be dependent. It holds for the bandwidths and all inference.
#' @param serial Likewise, the number, date or time that orders the rows, within
#'   each `cluster` if there is one.
#' @param knots List named by covariate, or `NULL`. The range of each element is
#'   the cycle of that covariate's cyclic terms.
#' @param select Logical. Whether each term's polynomial is shrunk as well, so that
#'   a whole term can vanish. Tests and bands do not use this shrinkage.
#' @param gamma Positive number. Above 1 it gives smoother fits, as in mgcv.
#' @param rho Number or `NULL`: the correlation between errors one step apart. By
#'   default it is estimated. Without `serial`, the rows are taken in their order.
#' @param random Named list of formulas, as for `gamm()`, or `NULL`.
#' @param correlation `corAR1()` or `corCAR1()`, as for `gamm()`, or `NULL`.
#' @param AR.start Logical vector that marks the first row of each series, as for
#'   `bam()`, or `NULL`.
#' @return A list of class `"ssb"`: plain R data, which [saveRDS()] can store.
#'   Like a `glm()` fit, it holds its data. The stable fields are:
#'
#'   * `coefficients`: those of the parametric terms and of each smooth term's
#'     polynomial part, in the data's units. The intercept is `lm()`'s; that of
#'     mgcv is the `"constant"` of `predict(type = "terms")`.
#'   * `fitted.values`, `linear.predictors` and `residuals` (the response less
#'     the fitted values).
#'   * `h` and `adapt`, named by term. A surface's `h` is the geometric mean of its
#'     margins', and a random effect's is `NA`.
#'   * `rho` and `theta`: the serial correlation and the family's parameters, if any.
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
                    na.action, offset, h = "reml", degree = 1,
                    kernel = "gaussian", estimator = "ssb",
                    control = ssb_control(), ..., adapt = NULL, cluster = NULL, serial = NULL,
                    knots = NULL, select = FALSE, gamma = 1, rho = NULL, random = NULL,
                    correlation = NULL, AR.start = NULL) { # nolint: object_name_linter.
  caller <- parent.frame()
  if (missing(data)) data <- NULL
  # gam() takes the family before the data.
  swapped <- is.data.frame(family) && !is.data.frame(data)
  if (swapped) list2env(list(data = family, family = data), environment())
  correlation <- read_correlation(substitute(correlation), caller)
  settings <- c(inherited_settings(adapt), list(
    family = as_family(family, caller),
    h = if (!missing(h)) h,
    degree = check_degree(degree),
    kernel = check_kernel(kernel),
    estimator = check_choice(estimator, "estimator", c("ssb", "classical")),
    control = as_control(control),
    na.action = if (missing(na.action)) getOption("na.action") else na.action,
    knots = check_knots(knots),
    select = check_flag(select, "select"),
    gamma = check_number(gamma, "gamma", above = 0),
    rho = if (!is.null(rho %||% correlation$rho)) check_number(rho %||% correlation$rho, "rho", -1, 1)
  ))
  if (!is.null(correlation$rho)) settings$step <- 1
  settings <- honour_peers(list(...), settings)
  given <- Filter(Negate(is.null), list(
    weights = if (!missing(weights)) substitute(weights),
    subset = if (!missing(subset)) substitute(subset),
    offset = if (!missing(offset)) substitute(offset),
    cluster = substitute(cluster), serial = substitute(serial)
  ))
  formula <- as_model_formula(formula, caller)
  if (!is.null(random)) formula <- with_random(formula, random)
  extras <- with_peer_series(given, formula, settings$rho, substitute(AR.start), correlation)
  inputs <- gather_inputs(formula, data, extras, caller)
  parsed <- parse_formula(inputs$formula, inputs$scope)
  report_ignored(parsed$smooths, settings$knots)
  built <- build_frame(parsed$variables, inputs, settings$na.action)
  inputs$rows <- built$rows
  fit <- fit_frame(parsed, built$frame, inputs, settings)
  # Arguments passed on through `...` would be recorded as ..1, ..2 and so on.
  call <- utils::modifyList(as.list(match.call()), given)
  if (swapped) names(call)[match(c("data", "family"), names(call))] <- c("family", "data")
  fit$call <- as.call(call)
  slim_fit(fit)
}

# update() hands on, in place of `adapt`, what it keeps of the earlier fit.
inherited_settings <- function(adapt) {
  if (inherits(adapt, "ssb_inherited")) unclass(adapt) else list(adapt = check_adapt(adapt))
}

check_knots <- function(knots) {
  if (!is.null(knots) && (!is.list(knots) || sum(nzchar(names(knots))) < length(knots))) {
    abort("`knots` must be a list named by covariate, such as list(hour = c(0, 24)).")
  }
  if (!is.null(knots)) as.list(knots)
}

# The fit from a model frame on.
fit_frame <- function(parsed, frame, inputs, settings) {
  response <- prepare_response(frame, settings$family)
  settings$search <- search_rule(parsed$smooths, settings)
  object <- describe_model(parsed, frame, inputs, settings)
  whole <- design_of(object)
  sample <- sample_of(object, whole, response)
  check_enough_rows(object, sample$design)
  object$contrasts <- attr(whole$columns, "contrasts")
  covariates <- sample$design$covariates
  smooths <- Map(function(smooth, x) kind_of(smooth)$check(smooth, x), object$smooths, covariates)
  object$smooths <- assign_bandwidths(smooths, covariates, settings)
  check_search(object)
  design <- sample$design
  design$covariates <- Map(with_adapt, covariates, object$smooths)
  if (is.null(design$serial) && !is.null(own_clusters(object))) check_clusters(own_clusters(object))

  folds <- if ("cv" %in% pluck(object$smooths, "rule")) {
    units <- own_clusters(object) %||% seq_len(nrow(design$columns))
    sample(rep_len(seq_len(object$control$folds), max(units)))[units]
  }
  model <- engine_model(object, design)
  model$terms <- Map(with_budget, model$terms, object$smooths, covariates)
    sample$design <- design
  fit_model <- function(model) {
    names <- if (is.null(sample$rows)) row.names(frame)
    labels <- pluck(object$smooths, "label")
    result <- estimate(object, design, model, sample$response, labels, folds, names)
    object$family <- response$family <- result$family %||% response$family
    object <- add_estimates(object, result, sample, parsed$labels)
    list(object = add_rows(object, result, whole, response, sample$rows), result = result)
  }
  fit <- fit_model(model)
  sample$response$family <- fit$object$family
    correlated <- serial_covariate(fit$object, sample)
  if (settings$search == "reml" && isTRUE(correlated$is_series)) {
    # A close curve can hide the correlation, so the series itself is asked.
    series <- fit_as_series(object, sample, model, correlated$position)
    is_plain <- series$parameter > max(0.15, tanh(3.5 / sqrt(nrow(design$columns))))
    correlated$correlation <- if (is_plain) series$parameter
    if (is_plain) fit <- fit_model(replace(model, "terms", list(with_field(model$terms, "h", series$h))))
    sample$response$family <- fit$object$family
  }
report_fit(fit$object, sample, fit$result, correlated)
  fit$object
}

# The estimates if the rows were a series in the covariate at `position`. Without
# its bandwidths a curve in time follows correlated noise, and is then free enough
# to take a seasonal term's part as well.
fit_as_series <- function(object, sample, model, position) {
  object$model[["(serial)"]] <- frame_column(object$model, object$smooths[[position]]$x)
  design <- c(sample$design, list(serial = serial_links(object, sample$rows)))
  estimate(object, design, replace(model, "parameter", NA_real_), sample$response, NULL)
}

# A covariate with its smooth's `adapt`, which is settled after it is first read.
with_adapt <- function(covariate, smooth) {
  if ("adapt" %in% names(covariate)) covariate$adapt <- smooth$adapt
  if (!is.null(covariate$margins)) covariate$margins <- lapply(covariate$margins, with_adapt, smooth)
  covariate
}

describe_model <- function(parsed, frame, inputs, settings) {
  smooths <- lapply(parsed$smooths, expand_smooth, frame, settings$degree)
  smooths <- unlist(smooths, recursive = FALSE) %||% list()
  check_limit(length(smooths), limits$smooths, "smooth terms")
  if (length(attr(parsed$parametric, "term.labels")) > 0) {
    check_parametric(parsed$parametric, frame)
  }
  kept <- c("h", "degree", "na.action", "adapt", "search", "knots", "select", "gamma", "rho", "step")
  list(
    format = current_format, formula = inputs$formula, family = settings$family,
    kernel = settings$kernel, estimator = settings$estimator,
    control = settings$control,
    settings = settings[names(settings) %in% kept],
    inputs = inputs[names(inputs) != "formula"],
    model = frame, terms = attr(frame, "terms"),
    na.action = attr(frame, "na.action"),
    parametric = parsed$parametric,
    smooths = lapply(smooths, function(smooth) kind_of(smooth)$describe(smooth, frame, settings)),
    rho = if (!is.null(frame[["(serial)"]])) settings$rho %||% NA_real_
  )
}

check_enough_rows <- function(object, design) {
  centred <- pluck(design$covariates, "centred", NA)
  unshrunk <- function(smooth) length(smooth[["effects"]] %||% seq_len(smooth$degree))
  count <- has_intercept(object) + ncol(design$columns) +
    sum((vapply(object$smooths, unshrunk, 0) + !centred)[!is_random(object$smooths)])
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
