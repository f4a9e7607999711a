#' Fit an additive model
#'
#' Fits an additive, generalized additive or varying coefficient model by
#' simplified smooth backfitting. Time and memory are linear in the rows.
#'
#' [ssb_terms] describes the formula, [ssb_families] the families, [ssb_survival] Cox models,
#' [ssb_dependence] clustered and serially correlated errors, and [ssb_survey] surveys.
#'
#' @section The paper's estimator, and ours:
#' The paper gives each term one bandwidth, chosen by the corrected AIC. That is
#' `h = "aicc"`, and numbers and the other rules keep its meaning too.
#'
#' The default is this package's own, and differs in two ways. The bandwidth
#' follows the covariate's density (`adapt`), so it is wide in a sparse tail and
#' narrow where rows are many. And it maximises the marginal likelihood
#' (`h = "reml"`), which does not interpolate an isolated row. The paper's theorems
#' do not cover this; the tests' level with it rests on simulation. Under this rule the
#' parametric coefficients come from a less smooth fit, where that removes a bias
#' ([ssb_confounding]). Numbers for `h` do not repeat that step.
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
#' A search moves one term at a time and ends at a local optimum. Where terms nearly
#' repeat each other, their order can change it. So can that of a `by` factor's levels, if they are
#' of equal size.
#'
#' A search's largest value, about twice the range, leaves a polynomial.
#'
#' Unless `degree` is written, `"reml"` gives a curve local parabolas in place of local lines if
#' its likelihood clearly prefers them. They follow a very smooth curve with fewer degrees of
#' freedom, which tells in a long sample. The term's coefficients stay those of a line, and its
#' tests use local lines.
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
#' Cyclic terms are within about 1e-3, surfaces 1e-2, and curves for each level
#' 3e-2. Where a window holds too few distinct values for the degree, the
#' local fit uses the degree that they support.
#'
#' @param formula Formula, with smooth terms as in [ssb_terms]; or a list of them, for a family of
#'   [ssb_distributional].
#' @param data Data frame, list or environment; a design from `survey::svydesign()`;
#'   imputed data, which give a pooled fit ([ssb_pool()]); or
#'   [ssb_parts()] for data that do not fit in memory.
#'   Other variables are taken from the formula's environment.
#' @param family Family object, function or name; see [ssb_families].
#' @param weights Numeric vector of prior weights, none negative. They multiply
#'   the kernel weights.
#' @param subset Logical or index vector of the rows to use.
#' @param na.action Function that handles missing values, as for [lm()].
#' @param offset Numeric vector added to the linear predictor.
#' @param h String naming a rule, or numeric vector with a bandwidth for each
#'   smooth term, in order or by name. One number serves all terms.
#' @param degree Whole number from 0 to 3: the degree of the local polynomials. If it is not
#'   written, `"reml"` may raise a curve's to 2.
#' @param kernel String: `"gaussian"`, `"epanechnikov"` or `"biweight"`.
#' @param estimator String: `"ssb"`, or `"classical"` for backfitting with
#'   ordinary local polynomials, which warns if its cycle does not converge.
#' @param control List from [ssb_control()].
#' @param ... Arguments of `sback()`, `gam()` or `bam()`. `KfoldCV` sets the
#'   folds and makes `"cv"` the default rule, and `nthreads` sets the threads.
#'   [ssb_arguments] lists them all.
#' @param adapt Number from 0 to 1, or `NULL`: how closely the bandwidth follows
#'   the density. By default it is 0.6 for `"reml"`, and otherwise 0. So to repeat
#'   a default fit from its `h`, use `update(fit, h = fit$h)`.
#' @param cluster Vector, one-sided formula or column name: groups within which
#'   errors may be dependent. It holds for the bandwidths and all inference.
#' @param serial Likewise, the number, date or time that orders the rows, within
#'   each `cluster` if there is one. By default a smooth's covariate that is a time serves
#'   ([ssb_dependence]). `FALSE` says that the rows are no series.
#' @param knots List named by covariate, or `NULL`. The range of each element is
#'   the cycle of that covariate's cyclic terms.
#' @param select Logical. Whether each term's polynomial is shrunk as well, so that
#'   a whole term can vanish. It needs `h = "reml"`. Tests and bands do not use this
#'   shrinkage.
#' @param gamma Positive number. Above 1 it gives smoother fits, as in mgcv.
#' @param rho Number or `NULL`: the correlation between errors one step apart. By
#'   default it is estimated. Without `serial`, the rows are taken in their order.
#' @param random Named list of formulas, as for `gamm()`; a formula of bars, as for `gamm4()`; or
#'   `NULL`. New data without these groups are predicted for a typical one.
#' @param correlation `corAR1()`, `corCAR1()` or `corARMA(p = 1)`, as for `gamm()`, or `NULL`.
#'   Unless it or `cluster` names groups, it holds within those of `random`.
#' @param AR.start Logical vector that marks the first row of each series, as for
#'   `bam()`, or `NULL`.
#' @param ties String for a Cox model: `"efron"` or `"breslow"`. By default it is Efron's
#'   method for `Surv()`, and Breslow's for `cox.ph()`.
#' @return A list of class `"ssb"`: plain R data, which [saveRDS()] can store.
#'   It holds the variables that the model uses, in the rows of `subset`, and no others.
#'   A later call may name another column of `data`, if those are at hand and still have the
#'   same rows. A fit to [ssb_parts()] holds no rows: it lacks
#'   the fields with a value for each row, and has `passes`. The stable fields are:
#'
#'   * `coefficients`: those of the parametric terms and of each smooth term's
#'     polynomial part, in the data's units. Smooth terms are centred, as in mgcv, so the
#'     intercept is the `"constant"` of `predict(type = "terms")`, and a factor's coefficients
#'     beside `s(x, by = f)` are mgcv's. [model.matrix.ssb()] has the columns.
#'   * `fitted.values`, `linear.predictors` and `residuals` (the response less
#'     the fitted values).
#'   * `h`, `adapt` and `degree`, named by term. A surface's `h` is the geometric mean of its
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
                    correlation = NULL, AR.start = NULL, # nolint: object_name_linter.
                    ties = NULL) {
  request <- read_arguments(environment(), parent.frame())
  # Arguments passed on through `...` would be recorded as ..1, ..2 and so on.
  call <- utils::modifyList(as.list(match.call()), request$given)
  if (request$swapped) names(call)[match(c("data", "family"), names(call))] <- c("family", "data")
  fit_imputations(request, as.call(call)) %||% fit_call(request, as.call(call))
}

fit_call <- function(request, call) {
  fit <- fit_request(request)
  fit$call <- call
  slim_fit(fit)
}

fit_request <- function(request) {
  if (inherits(request$data, "ssb_parts")) {
    check_one_predictor(request$settings, "A fit to data in parts", "a data frame")
    return(fit_parts(request))
  }
  if (is_survey(request$data)) request <- survey_request(request)
  inputs <- gather_inputs(
    request$formula, request$data, request$extras, request$caller, request[["origin"]]
  )
  settings <- with_response_family(request$settings, inputs)
  parsed <- parse_formula(inputs$formula, inputs$scope, has_baseline(settings$family))
  inputs <- traits_of(settings$family)$inputs(inputs)
  inputs <- with_specials(with_survey(inputs, request[["survey"]]), parsed$specials)
  if (!is.null(inputs[["serial"]])) {
    check_one_predictor(
      settings, "`serial`", "`cluster`, for the series or for long blocks of time"
    )
  }
  inputs <- with_lags(inputs, parsed, request$extras)
  report_ignored(parsed$smooths, settings$knots)
  built <- build_frame(parsed$variables, inputs, settings$na.action)
  inputs$rows <- built$rows
  frame <- traits_of(settings$family)$frame(built$frame)
  if (!is.null(inputs[["survey"]])) {
    frame <- survey_frame(frame)
    inputs$survey <- with_lonely(inputs$survey, inputs$rows)
  }
  fit_frame(parsed, frame, inputs, settings)
}
