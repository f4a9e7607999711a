#' Terms that are confounded along a curve
#'
#' If `z` follows a curve in `x`, a search for smoothness may hand the effect of `x` to
#' `z` and leave `s(x)` straight. The fit predicts as well as ever, but a test at its
#' bandwidths finds an effect of `z` that is not there. Every default test, coefficient
#' and band guards against that.
#'
#' @section Method:
#' The bias of a test is the product of what the other terms leave of the response, and
#' of what they leave of the tested term. It is small if either is. So each other term is
#' expanded in splines ordered from the stiffest on, and keeps as many as predict the response
#' under the null, or the tested term's leading functions if that takes more. This is double
#' selection (Belloni, Chernozhukov and Hansen 2014; Dominici, McDermott and Hastie 2004). The
#' criterion is a corrected AIC, which notices a weak wave sooner than a marginal likelihood does;
#' for the tested functions a degree of freedom costs 3 in place of 2. Of the sizes within 4 of its
#' minimum, the smallest is taken. With rare events, the rows count as four for each event.
#'
#' No smooth curve follows a step. So where both need a rough curve, a Haar wavelet slides along the
#' two residuals. With \eqn{u} and \eqn{v} its standardised coefficients, a step joins the curve if
#' \eqn{u^2 + v^2 > 2 + 2 \log n} and it would move the t statistic by \eqn{|uv| / \sqrt n > 0.22}.
#' In a small sample noise passes that too, at the cost of a degree of freedom.
#'
#' * **A scan** has those splines in both of its models, and returns the bandwidths of like
#'   flexibility as `h.others`. Random terms stay as they were fitted. Everything else uses the
#'   smoothers, at the bandwidths that predict as well as those splines.
#' * **Parametric coefficients** come from least squares on what the other terms, at those
#'   bandwidths, leave of their columns and of the response. The curves are then fitted to
#'   what the coefficients leave. So [coef()], [predict()] and the table agree. Where no
#'   estimate would move by a quarter of its error, the ordinary fit is kept. So it is,
#'   with a warning, if local scoring does not converge with them.
#' * **A curve** stays as it was fitted. Its band takes in the variance that it would have
#'   at those bandwidths, and the square of the distance that it would move. A confounder's own band
#'   is that of a curve as fine as the terms that follow it, since the fit may have given them its
#'   effect.
#'
#' This costs power only where there is confounding. `h = "fit"` in a test, and
#' `unconditional = FALSE` for a band, use the fit's own bandwidths.
#'
#' @section What the notes mean:
#' [summary.ssb()], [anova.ssb()] and the tests print these below their results.
#'
#' * **"The coefficients are adjusted for".** The curves that they come from are finer than the
#'   printed ones. Where that moves an estimate by over a standard error, the table shows both.
#' * **"is nearly a function of".** The season is a function of the date, and so is a law
#'   that was passed at one time. A fine enough curve in time would leave nothing to test,
#'   so it is not refined. The p-value is then right only if the trend is as smooth as it
#'   was fitted, which the data cannot show. A term counts as such if the other one
#'   reproduces part of it to about 0.1% of its variance, or everywhere but at a few jumps.
#'   The response plays no part in that. A curve that could do so only by interpolating its
#'   covariate's values is refined to half as many degrees of freedom as those, with no note.
#' * **"constant within the levels of".** Such a term is compared between the levels of a
#'   random effect, so it is credited with whatever else differs along with it.
#' * **"is held too smooth".** A number for `h` or `df`, `fx = TRUE` and the paper's rules are
#'   your model, and are not refined. A `k` alone does not limit the adjustment. The tables try the
#'   default as well, and give its result if it is on the other side of 5% or, for a coefficient,
#'   two standard errors away.
#' * **"the evidence lies at".** The test rejects on detail far finer than the fitted
#'   curve. Usually rows with like values share a town, a batch or a day. Name that in
#'   `cluster` or `serial`, or give it a random effect.
#'
#' @section Maps:
#' Two quantities that each vary smoothly over a map are correlated by chance, and a test
#' that takes the rows as independent finds one in the other most of the time. Add
#' `s(lon, lat)`. The test then rests on what `z` does that its surroundings do not. If `z`
#' is itself a perfectly smooth map, there is next to no such thing. The test of `s(z)` then has
#' little power, and that of a coefficient rejects up to twice as often as it should.
#' `vignette("structure")` has an example.
#'
#' The prior of `s(region, bs = "mrf")` takes the field for independent of `z`, and for rather
#' rough. So for inference on `z` its smoothest functions are left unshrunk, as many as predict `z`
#' between the regions by the AIC, and the variance of the others is estimated anew. A coefficient
#' then differs from mgcv's. If `z` is perfectly smooth, its standard error is large. Neighbours do
#' not tell exactly where a region lies, so on an irregular map a little of a strong smooth pattern
#' escapes, and the test of a covariate that shares it rejects too often.
#'
#' @section Limits:
#' * **A shared jump along a cycle, a surface or a curve with `by`**, or in a model without an
#'   intercept. Steps are sought only along plain curves, and [ssb_shape()] does not take them in.
#'   Put the step in the model, as `I(x > 10)`.
#' * **A wave with under about 15 rows to a cycle.** No curve is let grow fine enough to hold it.
#' * **A main effect beside its interaction.** Where `x` and `z` are correlated, a fine `ti(x, z)`
#'   can pass for `s(x)`. So it is not refined for its own margins, whose tests rest on its being
#'   as smooth as fitted. `te(x, z)` is refined, and so leaves `s(x)` beside it little power.
#' * **Confounding that the model cannot express**: by a variable that it lacks, by an
#'   interaction that has no surface, or at a finer scale than a surface's knots.
#'
#' @references
#' Belloni, A., Chernozhukov, V. and Hansen, C. (2014). *Review of Economic Studies* 81,
#' 608-650.
#'
#' Dominici, F., McDermott, A. and Hastie, T. J. (2004). *Journal of the American
#' Statistical Association* 99, 938-948.
#' @seealso [ssb_choosing], [ssb_concurvity()].
#' @examples
#' set.seed(1)
#' x <- runif(400, -1, 1)
#' z <- sin(4 * x) + rnorm(400, sd = 0.15)
#' y <- 0.6 * sin(4 * x) + rnorm(400)
#' fit <- ssb_fit(y ~ s(x) + s(z))
#' lf_test(fit, "z", h = "fit")$p.value
#' lf_test(fit, "z")$p.value
#' @name ssb_confounding
NULL
