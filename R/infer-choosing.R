#' Which test to use, and when none is valid
#'
#' Use the defaults: [summary.ssb()] for every term, or [lf_test()] with `drop`
#' or `linear`. They allow for selected bandwidths, for covariates that are tied to
#' each other along curves ([ssb_confounding]), and for errors that are
#' skewed, heavy-tailed or of uneven variance. They need independent rows, or
#' the dependence named as in [ssb_dependence].
#'
#' @section Statistic:
#' The LF and GLR tests usually agree. At one bandwidth, LF weights smooth
#' departures more and GLR wiggly ones; the scan leaves little between them.
#' Choose before seeing the results, since the smaller of two p-values is not a
#' p-value. An asymmetric [linex()] loss is slower and changes little.
#' [sb_test()], `form = "F_leading"` and the classical estimator are there for
#' comparison with the paper.
#'
#' @section Bandwidth:
#' | `h` | Use it when |
#' | --- | --- |
#' | `"scan"` | You do not know the effect's scale. |
#' | `"testing"`, or numbers | You do, or you need one of the last three calibrations. |
#' | `"fit"` | The fit's bandwidths were fixed without looking at the response. |
#'
#' Testing at a bandwidth that was chosen from the response about doubles the
#' rate of false positives. `update(fit, h = fit$h)` remembers the selection. Other numbers cannot
#' be traced to the response, so after `update(fit, h = 2 * fit$h)` ask for `h = "scan"`.
#'
#' @section Calibration:
#' | `calibration` | It assumes | Use it for |
#' | --- | --- | --- |
#' | `"wild"` | Independent rows, clusters or blocks | The default for few clusters or rows |
#' | `"saddlepoint"` | The same | The default otherwise; it has no floor |
#' | `"conditional"` | Identically distributed errors | The paper's analyses |
#' | `"exact"` | Gaussian errors of even variance | The finite-sample law |
#' | `"asymptotic"` | Even variance, large n | A quick look, best with `form = "F"` |
#' | `"normal"` | The same, and many degrees of freedom | Illustrating the theory |
#'
#' With uneven variance, all but the first two can reject a true null several times
#' too often. The last three also neglect smoothing bias, and warn when it is
#' large. That happens with tiny errors, and with a null that the smoother does
#' not reproduce, such as a parabola against local lines, or a shared curve.
#'
#' A scan's bootstrap p-value has about 1.6 times the Monte Carlo error of a plain one with the same
#' `B`, since its bandwidths are ranked on the same replicates. The saddlepoint has none. It gives
#' each bandwidth the tail of a sum of chi-squares, with the scores' robust covariance, and allows
#' for the correlation of neighbouring bandwidths and for the skewness of the residuals.
#'
#' For independent binary rows the covariance is two thirds the family's and one third the
#' residuals', which agrees with the likelihood ratio to second order. For independent counts, the
#' family's share falls with the likelihood of its variance given the residuals', and so vanishes
#' under overdispersion. With clusters, sampling weights or a Cox model the family's variance is
#' only a lower bound, and the larger of the two p-values counts.
#'
#' @section When no test here is valid:
#' * **Correlation along something that the model lacks**, such as a map, or a time that is no
#'   covariate of a smooth: the data given to the fit do not show it. Name it in `serial` or
#'   `cluster`. On a map, add `s(lon, lat)`, or let distant regions serve as clusters.
#' * **A trend in time under a correlation above 0.9**, a random walk, or a correlated series of
#'   100 rows or fewer, since such noise is as smooth as a trend.
#' * **A covariate with under 20 values, whose rows share other things too.** So few means cannot
#'   tell scatter from curvature. Give `cluster`.
#' * **Few clusters.** Below about 20 their scores give only a rough variance, and below 12 the
#'   tests warn. One cluster that holds much of the data does the same harm.
#' * **A wrong model for the other terms.** An omitted interaction or variable,
#'   or a fixed bandwidth too large for its term, is credited to any term that
#'   is correlated with it. [summary.ssb()] notes the last of these.
#' * **A term that is nearly a function of another**, such as a law beside a trend, if
#'   the trend is less smooth than it looks. A note says when a test rests on that.
#' * **A model chosen by looking at these tests**, or many tests read without
#'   [p.adjust()].
#' * **Separation**, or a handful of events, in a binomial, Poisson or Cox model.
#'
#' A large p-value does not show that a term is zero or straight. See its band
#' in [plot.ssb()], its [ssb_concurvity()], and [ssb_power()].
#' @name ssb_choosing
NULL
