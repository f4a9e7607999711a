#' Smooth terms
#'
#' A formula for `gam()` or `sback()` is read as it is. None of its functions is
#' exported, so nothing is masked. Every other term means what it does in [lm()].
#'
#' | Term | Meaning |
#' | --- | --- |
#' | `s(x)`, `sb(x)` | A curve |
#' | `s(x, bs = "cc")`, or `"cp"` | A curve whose value and slope join at the ends |
#' | `te(x, z)`, `t2(x, z)`, `s(x, z)` | A surface of two or three covariates |
#' | `ti(x, z)` | The same without its main effects |
#' | `s(g, bs = "re")`, `s(x, g, bs = "re")` | A random intercept, or slope, for each level |
#' | `s(x, g, bs = "fs")`, `te(x, g, bs = c("cr", "re"))` | A shrunken curve for each level |
#' | `ti(x, g, bs = c("cr", "re"))` | The same without the levels' intercepts |
#' | `s(x, g, bs = "sz")` | Such curves that add up to zero, with their lines shrunk too |
#' | `(x \| g)` | Correlated random intercepts and slopes |
#' | `s(region, bs = "mrf", xt = )` | A Markov random field on the regions of a map |
#' | `dl(x, lags = 0:21)`, `te(X, Lag)` | A distributed lag; see [ssb_lags] |
#'
#' Terms of different kinds may read the same covariates, as a cycle and a trend do. Their
#' names then show the basis: `s(t)` and `s(t,bs="cc")`.
#'
#' @section Settings:
#' A term's own `h`, `degree` and `adapt` win over the arguments of [ssb_fit()].
#' In `sb()`, `h = -1` selects the bandwidth and `h = 0` makes the term linear.
#'
#' A written `k` caps a selected term at `k - 1` degrees of freedom, or `k - 2` with
#' `bs = "cc"`; for `te()` that is the product over the margins, less 1. With `fx = TRUE`
#' it gets exactly that many, and with gam's `df` exactly `df`. There are no knots, so where a
#' small `k` holds a curve back, its shape is not that of mgcv's basis of `k` functions. The cap
#' holds the curve that is drawn, and not the adjustment of other terms' tests and coefficients.
#' [ssb_arguments] says what becomes of every other setting.
#'
#' With a numeric `by`, the term is `by` times a curve that is not centred, unless it is
#' a `ti()`. With a factor, each level gets a curve and its own bandwidth, and an ordered
#' factor's first level gets none. As in mgcv, each is centred over the rows of all levels.
#' So add the factor itself, whose coefficients compare the groups at the same values of the
#' covariate. Where a group has no rows that rests on its curve's tangent, and a curve that
#' bends there biases the coefficient.
#'
#' A covariate may be numeric, logical, a date, a time or a duration. One with
#' 2 to 5 distinct values gets what it can support, with a message. A column
#' that repeats earlier ones is aliased as in `lm()`: in `x + s(x)`, `x` takes
#' the straight line and `s(x)` the rest.
#'
#' @section Surfaces and cycles:
#' A surface is the product of its margins' smoothers, with a bandwidth for each,
#' so `s(x, z)` is not isotropic as mgcv's is. Beside `s(x)` it leaves that main
#' effect out, which is then the effect of `x` on average over the rows' `z`, as beside `ti()`.
#' `bs = c("cc", "cr")` makes a margin cyclic. A cycle runs over the range of its `knots`, or else
#' of the data, with any rows of zero weight. Whole numbers that plainly count months, hours,
#' weekdays, weeks or days of the year get their whole cycle, with a message: months from 1 to 12
#' run from 0.5 to 12.5. New values wrap around.
#' `xt = list(bs = "cc")` makes each level's curve of `bs = "fs"` a cycle.
#'
#' `lf_test(fit, additive = "te(x, z)")` asks whether a surface is the sum of its
#' margins, and [ssb_interactions()] asks it of each pair of an additive fit.
#'
#' @section Random terms:
#' Factors may be nested or crossed, and each term has its own variance, which
#' [summary.ssb()] shows. lme4's `(1 | g)`, `(1 | a/b)`, `(0 + x | g)` and `(x || g)`, or
#' `diag(x | g)`, are read too, take their groups as factors, and are named `s(g)` and `s(x,g)`.
#' A new level predicts at zero, with a message, and `predict()` with `exclude` or `re.form` needs
#' no column for it. Dropping a term in a test tests that its variance is zero; an outer factor is
#' tested on the levels that are nested in it. Tests of the other terms
#' give one random sign to each level of the coarsest factor that has
#' at least 15, and draw the remaining effects anew. A term with over nine tenths of its variance
#' between the levels of a smaller factor, as a donor's treatment has, is tested on those levels.
#' Any other score has the degrees of freedom of the levels, as far as its variance lies between
#' them (Satterthwaite's rule). So beside random slopes in five groups, a line is tested by a t
#' statistic on 4 degrees of freedom, even if the slopes' variance is estimated at zero.
#'
#' A random effect of over 400 levels gets a score test, named `z`, in place of a scan. So does
#' a frailty of over 10, and one beside `serial` whose series are short. The correlation is then
#' estimated under the null, and only what it cannot explain counts.
#'
#' @section Correlated effects:
#' In `(x | g)`, each level has up to four effects with a free covariance matrix, which is estimated
#' by restricted maximum likelihood as in `lmer()`. Other families use its working model, which is
#' penalised quasi-likelihood. `random = list(g = ~x)` and `random = ~ (x | g)` mean the same. The
#' term is named `(x | g)`, and its test is that all its variances are zero. Predictions do not
#' depend on the origin or the unit of `x`. A singular covariance gets a message, and the fit is
#' valid.
#'
#' @section Regions:
#' `s(region, bs = "mrf")` has the prior \eqn{\exp\{-\sum (f_i - f_j)^2 / 2\tau^2\}},
#' summed over the pairs of neighbours. `xt = list(nb = )` is a list, named by region, that gives
#' each one's neighbours by name or by position. spdep's lists are named by their `region.id`.
#' Two regions are neighbours if either names the other. `xt = list(polys = )` gives outlines
#' as for mgcv: regions that share a vertex are neighbours, and `plot()` draws the map. `k` keeps
#' the `k - 1` smoothest functions. A region without data is predicted from its neighbours.
#'
#' The field is a random term, whose variance in `summary()` is the mean over the regions. Where
#' mgcv leaves the mean of an island free, here it varies as much as the smoothest pattern on the
#' mainland does. [ssb_confounding] says how other terms are adjusted for the field.
#'
#' @section Outliers:
#' A message names up to ten rows whose residuals stand far above all the others. If they led
#' `h = "reml"` to a very fine curve, the bandwidths are chosen without them. They still pull
#' the fit, which `family = "scat"` prevents. Data in parts are searched for such
#' rows only if a curve is fine.
#' @name ssb_terms
NULL

#' Families
#'
#' [ssb_fit()] takes any family of [glm()], and fits all but the Gaussian by local
#' scoring. A binomial response is 0 and 1, a factor, or
#' `cbind(successes, failures)`. A frequency table, with counts as `weights`, is
#' the same data as its totals.
#'
#' These have parameters, which are estimated by marginal likelihood with the fit,
#' kept in `theta`, and counted by [AIC()]. Give the name, or mgcv's object for
#' another link or a fixed parameter. Standard errors take them as known. As in mgcv, the
#' likelihood counts a row as often as its weight.
#'
#' | Name | Response | `theta` |
#' | --- | --- | --- |
#' | `"nb"` | Overdispersed counts | The size: the variance is `mu + mu^2 / theta` |
#' | `"tw"` | Amounts with exact zeros | The Tweedie power, and the scale |
#' | `"betar"` | Proportions strictly between 0 and 1 | The precision |
#' | `"scat"` | Numbers with outliers | The t law's degrees of freedom, and scale |
#'
#' With `"betar"`, a response of exactly 0 or 1 is taken to be rounded, and is put halfway to the
#' nearest other value, with a warning. `mgcv::betar(eps = )` truncates at `eps` instead.
#'
#' [ssb_survival] describes Cox models, and [ssb_distributional] the families for spread, shape,
#' categories and excess zeros. mgcv's other extended families are refused.
#' @examples
#' ssb_fit(stations ~ s(mag), quakes, family = "nb")
#' @name ssb_families
NULL

#' Clusters and time series
#'
#' Two arguments of [ssb_fit()] name dependent rows, once, for the bandwidths, tests, standard
#' errors, bands and emmeans. Without them, a fit still allows for a covariate that is a time, or
#' whose values groups of rows share.
#'
#' @section Clusters:
#' With `cluster`, or `cluster(id)` in the formula, errors may be dependent in any way within a
#' cluster. Tests give each cluster one random sign, and standard errors are those of [vcov.ssb()].
#' Below about 20 clusters p-values are rough, and below 12 there is a warning. With `G` clusters a
#' smooth term's p-value is at least `2^(1 - G)`, so five cannot give one below 0.05.
#'
#' @section Series:
#' With `serial`, errors have the correlation `rho^steps` within each series, and
#' `cluster` names the series if there are several. Rows may come in any order and
#' have gaps, but no time may repeat within a series. A step is the shortest gap if
#' the times lie on a grid, and otherwise the median one. `rho` is estimated with
#' the bandwidths. For other families it is that of the working residuals. The fit is by generalised
#' least squares. That would be biased by `weights` that depend on the response, so where the
#' residuals show such a dependence, the fit takes `rho` as 0 and says so.
#'
#' Inference does not trust that model. It works on the whitened residuals, in
#' blocks of about `1.5 * n^(1/3)` rows, or in whole series if there are at least 15. Below an
#' estimated `rho` of 0.25, the blocks shorten by the factor `(rho / 0.25)^(2/3)`.
#' So it allows for other short-lived correlation, and for uneven variance. A term that varies
#' only between fewer series is tested on those too. Blocks miss any other lasting difference
#' between series, so give each a random intercept, or a slope, for that.
#'
#' A slow trend and a persistent correlation cannot be told apart. Tests of a
#' smooth of time itself held their level up to `rho` of 0.9 with 200 rows or more.
#' Do not trust them beyond that, in a shorter series, or for a random walk.
#' Spatial correlation is not modelled; [ssb_confounding] says what to do on a map.
#'
#' A likelihood can take a wave in time for correlation. So if the residuals of a curve in time
#' hold a sinusoid beyond chance, `rho` is estimated beside that. Data in parts lack this step.
#'
#' @section Series that are not named:
#' A smooth's covariate is taken as `serial`, with a message, if it is a date or is mostly evenly
#' spaced, has over 20 values, and repeats none within a series. The series are all the rows, the
#' `cluster`s, or the levels of one of the model's factors. No test of the residuals comes first,
#' since a curve hides the very correlation that misleads its test. Any other covariate without ties
#' is taken as `serial` if the residuals run together along it. One with ties then gets a warning.
#'
#' `serial = FALSE` declines. Nor does this apply to a bandwidth that is not selected by `"reml"`,
#' to Cox models, surveys and [ssb_many()], or beside 15 or more clusters or groups, which allow for
#' any correlation within them.
#'
#' @section Shared values:
#' Rows with one value of a covariate often share a town or a batch as well. With at least 20
#' values, a lack-of-fit F test compares their mean partial residuals with a polynomial. If they
#' scatter about it (p < 0.15, or less if a few values hold most rows), the values are the clusters
#' of that curve, and of any term that is nearly constant within them. The fitted curve stays as it
#' is, and [summary.ssb()] has a note. With fewer values scatter cannot be told from curvature, so
#' give `cluster`.
#' @examples
#' lake <- data.frame(level = c(LakeHuron), year = 1875:1972)
#' summary(ssb_fit(level ~ s(year), lake))
#' @name ssb_dependence
NULL

#' Survey designs
#'
#' `data` may be a design from `survey::svydesign()`, which brings its weights, strata, clusters
#' and finite population correction. For a domain, call `subset()` on the design, or give `subset`:
#' both keep the clusters that lie outside it, as do missing values. Every family works, Cox's too.
#'
#' With straight terms the coefficients are those of `svyglm()` and `svycoxph()`, and so is
#' `vcov(fit, corrected = FALSE)`. By default each cluster's residuals are corrected for its
#' leverage. That adds a few per cent to a standard error with many clusters, and up to half with a
#' few uneven ones. A coefficient's t test has Bell and
#' McCaffrey's degrees of freedom, times the design's over those that its clusters would have
#' without strata. So has each prediction and point of a band.
#'
#' Tests give random signs to the clusters' scores about their stratum's mean. The bandwidths allow
#' for each term's design effect. A weighted likelihood is no guide to a model, so `logLik()` is
#' `NA` and `AIC()` an error.
#'
#' Weights may depend on the outcome, as in a case-control or case-cohort study. The variance then
#' comes from the scores alone, with no floor from the family. The same holds without a design, for
#' uneven `weights` on rows that each hold one event or none, unless they are the counts of a
#' frequency table. Whole numbers on rows with the same predictors are read as such counts, unless
#' the outcome alone sets them. Give a design to be sure.
#'
#' A stratum with one cluster follows `options(survey.lonely.psu)`, and
#' `survey.adjust.domain.lonely` is ignored with a warning. Replicate weights, two phases,
#' calibrated designs, sampling in proportion to size and corrections for later stages are refused.
#' @examplesIf requireNamespace("survey", quietly = TRUE)
#' data(api, package = "survey")
#' design <- survey::svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
#' summary(ssb_fit(api00 ~ s(meals) + s(ell), design))
#' @name ssb_survey
NULL
