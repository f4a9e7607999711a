#' Spread, shape, categories and excess zeros
#'
#' These families give several parameters of the response's distribution an additive predictor each.
#' `formula` is then a list with one formula for each, as in mgcv. Only the first has the response,
#' and one that is left out is `~ 1`. The later predictors' terms are numbered, as in `s.1(age)`.
#' The families, each with its predictors in order, are:
#'
#' * `"gaulss"`: normal. Mean; log standard deviation.
#' * `"gammals"`: gamma. Log mean; log dispersion, the squared coefficient of variation.
#' * `"shash"`: sinh-arcsinh. Location; log scale; skewness; log of the tails' lightness.
#' * `"bccg"`: positive, by the LMS method. Median; log coefficient of variation; Box-Cox power.
#' * `"bct"`: the same with heavy tails. Those three; log degrees of freedom of a t.
#' * `"ocat"`: ordered categories. Log odds of a higher category; log gaps between cutpoints.
#' * `"multinom"`: unordered categories. Log odds of each against the first.
#' * `"zip"`, `"zinb"`: Poisson or negative binomial counts, with excess zeros. Log mean of the
#'   counts; log odds of an excess zero; log size.
#' * `"hurdle_poisson"`, `"hurdle_nb"`: zero, or such a count that is not zero. Log mean of the
#'   counts; log odds of a positive count; log size.
#' * `"ziplss"`: as `"hurdle_poisson"`. Log mean of the counts; complementary log-log of a positive
#'   count.
#' * `"ziP"`: the same, with one predictor. Log mean of the counts. The second is a line in it.
#'
#' The parameters are those of mgcv, of gamlss's `BCCG()` and `BCT()`, and of pscl's `zeroinfl()`
#' and `hurdle()`. mgcv's family objects are taken too, with the floor `b` that they put under a
#' scale. The families given by name have none, so they suit any units. `"shash"` keeps mgcv's
#' penalty of 0.001 times its last predictor's square in each row.
#'
#' Categories may be a factor or whole numbers. A single formula that is not in a list serves for
#' every category of `"multinom"`. The first cutpoint of `"ocat"` is -1. Its gaps, the size of
#' counts and the line of `"ziP"` are constant unless they are given a formula, and are then
#' reported in `theta`. All standard errors allow for their estimation.
#'
#' @section Tests:
#' Each predictor takes every kind of term in [ssb_terms], with its own smoothness. Its tests are
#' those of [summary.ssb()], on the scores that are left once all the other terms of all the
#' predictors are fitted. Their variance comes from the residuals, so a covariate that affects no
#' parameter is not found to matter under heavier tails or overdispersion. A variable's name means
#' all its terms: `lf_test(fit, "age")` asks whether age affects the distribution at all.
#'
#' If the family is wrong, an effect on one parameter can show in another: overdispersion passes for
#' excess zeros, and skewness for a shift of the mean. No variance cures that. [ssb_check()] tests
#' the family, and names a wider one.
#'
#' @section Predictions:
#' [predict.ssb()] gives these types, each with standard errors and confidence intervals.
#'
#' * `"link"`: a column for each predictor, without the constant ones of `theta`.
#' * `"parameters"`: a column for each parameter on its own scale, or each category's probability.
#' * `"mean"`: the expected response. For categories it is that of their numbers, from 1 for
#'   `"ocat"` and from 0 for `"multinom"`.
#' * `"response"`: as in mgcv: the categories' probabilities; the mean of counts; `mu` and `1 /
#'   sigma` for `"gaulss"`; `mu` and the log dispersion for `"gammals"`; and `mu`, `log(sigma)`,
#'   `epsilon` and `log(delta)` for `"shash"`. For `"bccg"` and `"bct"` it is `"parameters"`.
#' * `"z"`: the z-score of the response in `newdata`: the normal quantile of its cumulative
#'   probability, halfway up its step for a whole number.
#'
#' [ssb_centiles()] gives the quantiles. The mean of `"bccg"` and `"bct"` is taken between the
#' normal scores of -4.5 and 4.5, since it can be infinite. It is refused where the last of those
#' holds 1% of it. `residuals()` are quantile residuals,
#' randomised for whole numbers; `"response"` and `"working"` ones are the other types. `emmeans()`
#' takes `mode = "link"`, with `what` for the predictor's position, or `"prob"`, `"mean"` or
#' `"parameters"`.
#'
#' A smooth term is centred under its predictor's working weights. So for `"gaulss"`, the intercept
#' is the mean curve's average weighted by precision.
#'
#' @section Weights and dependence:
#' Weights multiply each row's log likelihood. For categories and counts, whole numbers are
#' frequencies, unless the response alone sets them or there are clusters. Any others are sampling
#' weights, whose scale does not matter. `offset()` may stand in any formula, and the argument
#' `offset` belongs to the first. `cluster`, survey designs and imputed data work as for any family.
#'
#' These are refused: `serial`, [ssb_parts()], measures of influence, prediction intervals,
#' [ssb_power()], [ssb_many()] and the calibrations that are not robust. For a time series, give
#' long blocks of time as `cluster`.
#' @references
#' Cole, T. J. and Green, P. J. (1992). Smoothing reference centile curves: the LMS method and
#' penalized likelihood. *Statistics in Medicine* 11, 1305-1319.
#'
#' Jones, M. C. and Pewsey, A. (2009). Sinh-arcsinh distributions. *Biometrika* 96, 761-780.
#'
#' Rigby, R. A. and Stasinopoulos, D. M. (2006). Using the Box-Cox t distribution in GAMLSS to model
#' skewness and kurtosis. *Statistical Modelling* 6, 209-229.
#' @seealso `vignette("growth")`
#' @examples
#' fit <- ssb_fit(list(accel ~ s(times), ~ s(times)), MASS::mcycle, "gaulss")
#' summary(fit)
#' plot(ssb_centiles(fit))
#'
#' housing <- ssb_fit(Sat ~ Infl + Type + Cont, MASS::housing, "ocat", weights = Freq)
#' predict(housing, MASS::housing[1, ], type = "response")
#' ssb_check(housing, plot = FALSE)
#' @name ssb_distributional
NULL
