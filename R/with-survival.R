#' Cox models
#'
#' A `Surv()` response, right-censored or start-stop, gives a proportional hazards model. The
#' formula may have `strata()`, `cluster()` and `offset()` as for `coxph()`, and every term of
#' [ssb_terms]. A random effect is a Gaussian frailty. `family = cox.ph()`, with the times as the
#' response and the status as `weights`, gives the same model. Times that agree to eight digits and
#' four decimals are tied, so rounding in a difference of dates changes nothing.
#'
#' The fit maximises the penalised partial likelihood, and its bandwidths the marginal one.
#' [summary.ssb()], [lf_test()] and [ssb_contrast()] work as for any family. Without weights or
#' clusters, tests and standard errors take their variance from the model, as `coxph()` does. With
#' either, they take it from each row's or cluster's score residuals. The scale of the weights plays
#' no part in those, or in the fit. For weights that count rows, `robust = FALSE` gives `coxph()`'s
#' errors; for the curves and tests of the whole count, repeat the rows. If a subject has
#' several rows, name it in `cluster`. Without that, weighted start-stop rows such as those of
#' `finegray()` are linked into subjects by their times and covariates, with a message.
#'
#' The scores are exact. With smooth terms, the information takes risk sets that differ by under
#' a tenth of their rows to have one mean, and gives a very early event a little more than its own.
#' That changes a standard error by about 0.3% at most.
#' A frailty has a column for each level, so beyond a few thousand levels use `cluster`. Data in
#' parts, `serial`, and the rules `"aicc"` and `"cv"` are refused. For an effect that changes over
#' time, cut the follow-up with `survSplit()` and write `s(tstart, by = x)`.
#'
#' @section Methods:
#' * [predict.ssb()] has the types `"link"` or `"lp"`, `"risk"`, `"terms"`, `"expected"` and
#'   `"survival"`. The last two need the response in `newdata`. `"response"` is the risk, or for
#'   `cox.ph()` the survival. The link is centred as with `coxph()`'s `reference = "sample"`, and
#'   the terms as for any other family.
#' * `residuals()` are martingale residuals, or with `type = "deviance"` deviance residuals,
#'   which are multiplied by the roots of any weights.
#'   `fitted()` is each row's expected number of events. `hatvalues()` add up to about one more than
#'   the degrees of freedom, for the baseline.
#' * `logLik()` is the log partial likelihood, and `deviance()` minus twice that. `nobs()` counts
#'   the rows, and `BIC()` the events.
#' * `survfit()` and `concordance()` are those of the survival package, on the whole curves. Robust
#'   errors of curves and expected events also allow for the design effect of the baseline hazard,
#'   which `coxph()`'s leave out.
#' * [ssb_check()] tests and plots proportional hazards.
#'
#' @param formula,object Cox model from [ssb_fit()].
#' @param newdata Data frame of covariates. If it has the strata's variables, each row gets the
#'   curve of its own stratum. For `concordance()` it needs the response too.
#' @param id Vector or name of a column, as for `survfit.coxph()`: the subject of each row of
#'   `newdata`, whose covariates change over start-stop times.
#' @param robust,unconditional,exclude As for [predict.ssb()]. A term that is excluded is zero in
#'   `newdata`, and the baseline hazard stays that of the whole model.
#' @param ... Arguments of `survfit.coxph()`, or of `concordance()`.
#' @return An object of class `"survfit"`, or `"concordance"`.
#' @examplesIf requireNamespace("survival", quietly = TRUE)
#' library(survival)
#' fit <- ssb_fit(Surv(time, status == 2) ~ s(age) + s(log(bili)) + strata(sex), pbc)
#' summary(fit)
#' plot(survfit(fit, data.frame(age = 50, bili = c(1, 5), sex = "f")), lty = 1:2)
#' concordance(fit)
#' @name ssb_survival
NULL

surv_of <- function(times, status) {
  do.call(survival::Surv, c(Filter(length, unname(times[c("entry", "exit")])), list(status)))
}

check_cox <- function(object, what) {
  need_package("survival", what)
  if (!has_baseline(check_fit(object)$family)) abort(what, " needs a Cox model.")
  object
}

new_times <- function(object, newdata) {
  scope <- object$inputs$scope
  has <- function(calls) {
    names <- unlist(lapply(calls, row_variables, object))
    length(names) > 0 && all(names %in% names(newdata))
  }
  y <- if (has(list(object$formula[[2]]))) {
    extra_value(object$formula[[2]], newdata, scope, "newdata")
  }
  calls <- formula_specials(object)$strata
  stratum <- if (has(calls)) strata_in(calls, newdata, scope)
  if (!is.null(y) && !inherits(y, "Surv")) {
    status <- if (has(list(object$call$weights))) eval(object$call$weights, newdata, scope)
    times <- mgcv_times(list(y, "(status)" = status, "(strata)" = stratum))
    y <- surv_of(times, times$status)
    stratum <- times$stratum
  }
  if (!is.null(stratum)) {
    # strata() pads its labels to the widest that it meets.
    known <- levels(object$times$stratum)
    unpadded <- function(labels) gsub(" +(,|$)", "\\1", labels)
    stratum <- with_levels(unpadded(stratum), unpadded(known), FALSE, "strata")
    levels(stratum) <- known
  }
  list(y = y, stratum = stratum)
}

#' @rdname ssb_survival
#' @method concordance ssb
#' @exportS3Method survival::concordance ssb
concordance.ssb <- function(object, ..., newdata = NULL) {
  check_cox(object, "concordance()")
  if (sum(nzchar(...names())) < ...length()) {
    abort("concordance() takes one fit at a time here.", kind = "unsupported")
  }
  rows <- if (is.null(newdata)) {
    list(
      y = surv_of(object$times, object$y), x = object$linear.predictors,
      strata = object$times$stratum, weights = object$prior.weights,
      cluster = object$model[["(cluster)"]]
    )
  } else {
    found <- new_times(object, as_model_data(newdata))
    if (is.null(found$y)) abort("`newdata` needs the response.")
    list(y = found$y, x = predict(object, newdata), strata = found$stratum)
  }
  rows <- without_nulls(rows)
  kept <- which(do.call(complete.cases, rows) & (rows$weights %||% 1) > 0)
  found <- do.call(survival::concordancefit, c(lapply(rows, `[`, kept), reverse = TRUE, ...))
  structure(c(found, call = match.call()), class = "concordance")
}

survival_measures <- function(object) {
  c(
    events = event_count(object),
    concordance = if (requireNamespace("survival", quietly = TRUE)) {
      unname(concordance.ssb(object)$concordance)
    }
  )
}
