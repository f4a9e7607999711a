#' Cox models
#'
#' A `Surv()` response, right-censored or start-stop, gives a proportional hazards model. The
#' formula may have `strata()`, `cluster()` and `offset()` as for `coxph()`, and every term of
#' [ssb_terms]. A random effect is a Gaussian frailty. `family = cox.ph()`, with the times as the
#' response and the status as `weights`, gives the same model.
#'
#' The fit maximises the penalised partial likelihood, and its bandwidths the marginal one.
#' [summary.ssb()], [lf_test()] and [ssb_contrast()] work as for any family. Without weights or
#' clusters, tests and standard errors take their variance from the model, as `coxph()` does. With
#' either, they also take it from each row's or cluster's score residuals.
#'
#' The scores are exact. With smooth terms, the information takes risk sets that differ by under
#' a tenth of their rows to have one mean, and gives a very early event a little more than its own.
#' That changes a standard error by about 0.3% at most.
#' A frailty has a column for each level, so beyond a few thousand levels use `cluster`. Data in
#' parts, `serial`, and the rules `"aicc"` and `"cv"` are refused.
#'
#' @section Methods:
#' * [predict.ssb()] has the types `"link"` or `"lp"`, `"risk"`, `"terms"`, `"expected"` and
#'   `"survival"`. The last two need the times in `newdata`. `"response"` is the risk, or for
#'   `cox.ph()` the survival. The predictor is centred as with `coxph()`'s `reference = "sample"`.
#' * `residuals()` are martingale residuals, or with `type = "deviance"` deviance residuals.
#'   `fitted()` is each row's expected number of events.
#' * `logLik()` is the log partial likelihood, and `deviance()` minus twice that. `nobs()` counts
#'   the rows, and `BIC()` the events.
#' * `survfit()` and `concordance()` are those of the survival package, on the whole curves.
#' * [ssb_check()] tests and plots proportional hazards.
#'
#' @param formula,object Cox model from [ssb_fit()].
#' @param newdata Data frame of covariates. If it has the strata's variables, each row gets the
#'   curve of its own stratum. For `concordance()` it needs the response too.
#' @param id Vector or name of a column, as for `survfit.coxph()`: the subject of each row of
#'   `newdata`, whose covariates change over start-stop times.
#' @param robust,unconditional,exclude As for [predict.ssb()].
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

# What the survival package reads of `newdata`, or of the fit's rows: the columns `x`
# of the linear predictor, and the response `y` and the `stratum` if those are there.
survival_rows <- function(object, newdata, settings) {
  object$na.action <- attr(object$model, "na.action") <- NULL
  x <- do.call(predict, c(list(object, newdata, "lpmatrix"), settings), quote = TRUE)
  found <- if (is.null(newdata)) {
    list(y = surv_of(object$times, object$y), stratum = object$times$stratum)
  } else {
    new_times(object, as_model_data(newdata))
  }
  rows <- data.frame(row.names = rownames(x) %||% seq_len(nrow(x)))
  # The offset is the last column, since predict.coxph() misreads one in new data.
  rows$x <- structure(
    cbind(x, offset = attr(x, "model.offset")),
    coefficients = c(attr(x, "coefficients"), 1),
    covariance = rbind(cbind(attr(x, "covariance"), 0), 0)
  )
  for (name in names(found)) rows[[name]] <- found[[name]]
  rows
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
  calls <- strata_calls(object)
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
    stratum <- with_levels(gsub(" ", "", stratum), gsub(" ", "", known), FALSE, "strata")
    levels(stratum) <- known
  }
  list(y = y, stratum = stratum)
}

# A coxph() fit that has this one's linear predictor and covariance.
as_coxph <- function(object, settings) {
  rows <- survival_rows(object, NULL, settings)
  described <- attributes(rows$x)
  rows$weight <- prior_weights(object)
  rows <- rows[rows$weight > 0, ]
  terms <- c("x", "strata(stratum)"[!is.null(rows$stratum)])
  fit <- do.call(survival::coxph, list(
    reformulate(terms, "y", env = asNamespace("survival")), quote(rows), weights = quote(weight),
    ties = object$times$ties, init = described$coefficients, iter.max = 0, robust = FALSE,
    x = TRUE, model = TRUE
  ))
  fit$coefficients[] <- described$coefficients
  fit$var <- described$covariance
  fit
}

#' @rdname ssb_survival
#' @method survfit ssb
#' @exportS3Method survival::survfit ssb
survfit.ssb <- function(formula, newdata = NULL, ..., id = NULL, robust = NULL,
                        unconditional = TRUE, exclude = NULL) {
  settings <- list(robust = robust, unconditional = unconditional, exclude = exclude)
  arguments <- list(as_coxph(check_cox(formula, "survfit()"), settings), ...)
  if (!is.null(newdata)) {
    rows <- survival_rows(formula, newdata, settings)
    rows$subject <- in_context(eval(substitute(id), newdata, parent.frame()), "`id`")
    if (anyNA(rows$x)) abort("`newdata` has missing values.")
    arguments$newdata <- rows
    arguments$id <- if (!is.null(rows$subject)) quote(subject)
  }
  curves <- in_context(do.call(survival::survfit, arguments), "survfit()")
  curves$call <- match.call()
  curves
}

# Predicts each row's `expected` events or its `survival`, up to its own time.
predicted_hazards <- function(type) {
  function(object, newdata, se.fit, settings) {
    fit <- as_coxph(check_cox(object, "This prediction"), settings)
    rows <- survival_rows(object, newdata, settings)
    if (is.null(rows$y) || is.null(rows$stratum) != is.null(object$times$stratum)) {
      abort("The ", type, " of a row needs the response and any strata in `newdata`.")
    }
    known <- complete.cases(rows)
    found <- predict(fit, rows[known, ], type = type, se.fit = se.fit)
    in_place <- function(values) {
      values <- setNames(replace(rep(NA_real_, nrow(rows)), known, values), row.names(rows))
      napredict(if (is.null(newdata)) object$na.action, values)
    }
    if (se.fit) lapply(found, in_place) else in_place(found)
  }
}

survival_types <- function(object) {
  types <- list(
    lp = "link", risk = "response", expected = predicted_hazards("expected"),
    survival = predicted_hazards("survival")
  )
  c(types, if (!inherits(object$model[[1]], "Surv")) list(response = types$survival))
}

#' @rdname ssb_survival
#' @method concordance ssb
#' @exportS3Method survival::concordance ssb
concordance.ssb <- function(object, ..., newdata = NULL) {
  check_cox(object, "concordance()")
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
  rows <- Filter(Negate(is.null), rows)
  kept <- which(do.call(complete.cases, rows) & (rows$weights %||% 1) > 0)
  found <- do.call(survival::concordancefit, c(lapply(rows, `[`, kept), reverse = TRUE, ...))
  structure(c(found, call = match.call()), class = "concordance")
}

survival_measures <- function(object) {
  c(
    events = attr(logLik(object), "nobs"),
    concordance = if (requireNamespace("survival", quietly = TRUE)) {
      unname(concordance.ssb(object)$concordance)
    }
  )
}
