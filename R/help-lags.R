#' Distributed lags
#'
#' `dl(x, lags)` lets an exposure act over the following days, and along a curve at each of them.
#'
#' The term is \eqn{\sum_l f(x_{t-l}, l)}, summed over the `lags` (Gasparrini, Armstrong and Kenward
#' 2010). \eqn{f} is a surface with a bandwidth for the exposure and one for the lag, and both are
#' selected. The second is on the scale asinh(lag), since effects change fastest at the shortest
#' lags. With `linear = TRUE`, \eqn{f(x, l) = \beta(l) x}. As in dlnm, one number for `lags` is
#' the longest, and two are the shortest and the longest. mgcv's `te(X, Lag)` and `s(Lag, by = X)`
#' are the same two models, for matrices with a column for each lag. `dl()` is read in the formula,
#' and is not exported.
#'
#' In `summary()`, `p.zero` tests whether the exposure matters at any lag, and `p.linear` whether
#' its effect is a line at every lag. [ssb_contrast()] gives the effect summed over the lags, at one
#' lag, or along the lags, and [ssb_attributable()] the events that are due to it. `plot()` draws
#' the surface against the median exposure, its sum, and its slices at the 1st and 99th centiles.
#'
#' @section The time:
#' `dl()` lags by `serial`, within each `cluster`. A lag is one step, which is the usual gap between
#' the times. The rows may come in any order. They are lagged before `subset` or a missing response
#' removes any. A row is left out if the exposure is missing at any of its lags, as after the start
#' of a series or a gap, and a message counts those rows. `serial` also allows for serial
#' correlation; `rho = 0` fits without it.
#'
#' `predict()` lags `newdata` in the same way, so that needs the time, and its first rows get `NA`.
#' For the same reason the grids of marginaleffects and ggeffects do not serve.
#'
#' @section The season:
#' Add a curve in time, such as `s(date)`. For the test, that curve is made as flexible as is needed
#' to predict the response and the season of the exposure. The estimate stays that of the fit, which
#' can hand a little of the season to the exposure. So the bands also allow for its distance from
#' a fit with the finer curve, and are wider than those that take the curve in time as known. For
#' those, give `unconditional = FALSE`.
#'
#' `by`, data in parts, [ssb_many()] and families with several predictors are refused.
#' @references Gasparrini, A., Armstrong, B. and Kenward, M. G. (2010). Distributed lag non-linear
#'   models. *Statistics in Medicine* 29, 2224–2234.
#' @examples
#' days <- transform(airquality, day = seq_along(Day))
#' fit <- ssb_fit(log(Ozone) ~ dl(Temp, lags = 0:3) + s(day), days, serial = day)
#' summary(fit)
#' ssb_contrast(fit, "Temp", ref = 70, at = 90, lag = 0:3)
#' @name ssb_lags
#' @aliases dl
NULL
