#' Limits and errors
#'
#' The sizes past which ssbackfit refuses, before it allocates, and the classes
#' of its errors.
#'
#' | What | Limit |
#' | --- | --- |
#' | Smooth terms, counting each level of a factor `by` | 200 |
#' | Parametric columns | 2,000 |
#' | Basis functions of a model or test, with its parametric columns | 5,000 |
#' | Stretches of length `h` needed to cover a covariate's values | 2,000 |
#' | The same with a compact kernel | 500 |
#' | The same for the classical estimator | a fifth of these |
#' | Covariates of a surface | 3 |
#' | Knots of a margin: cyclic, of two, of three, for each level | 64, 24, 8, 10 |
#' | Levels of the largest random effect | None |
#' | Levels of the others, and of all with `serial`, Cox or coupled predictors | Among the 5,000 |
#' | Levels with a curve each, `bs = "fs"` | 300 |
#' | Correlated effects in one bar; regions of a map; lags | 4; 4,000; 2,000 |
#' | Levels in `predict(type = "lpmatrix")` | 1,000 |
#' | A covariate's range over its bandwidth | 1e13 |
#' | The size of any number; the least range of the response | 1e100; 1e-100 |
#' | Categories of a response; the sum of their frequency weights | 30; 5,000,000 |
#' | Bootstrap replicates `B` | 1,000,000 |
#' | Threads | 256 |
#' | With [ssb_parts()]: different gaps in `serial`, levels in "lpmatrix" | 16, 100 |
#'
#' The number of rows is limited only by memory, and with [ssb_parts()] not at all.
#' With the Gaussian kernel a term
#' needs about 1.5 basis functions for each stretch of length `h` that holds
#' data, and with a compact kernel about 15.
#'
#' The bandwidth search stops sooner, at 512 stretches (fewer with many terms,
#' a compact kernel or the classical estimator), and warns if it would have
#' gone on. That happens with very heavy tails: transform the covariate.
#'
#' Work that would need more memory than the system grants is refused too.
#'
#' @section Conditions:
#' Every error has class `ssb_error` and one of the classes `ssb_error_input`,
#' `_limit`, `_singular`, `_perfect_fit`, `_nothing_to_test`, `_not_nested`,
#' `_loss`, `_damaged`, `_format`, `_part`, `_changed` (the data are no longer the fit's),
#' `_convergence` and `_unsupported`. Warnings have class `ssb_warning`, and messages `ssb_message`.
#' @name ssb_limits
NULL

# The engine holds the limits on basis size too.
limits <- list(
  categories = 30, frequencies = 5e6,
  smooths = 200, columns = 2000, magnitude = 1e100, replicates = 1e6,
  threads = 256, grid = 1e5, curves = 300, gaps = 16, basis = 5000, correlated = 4, regions = 4000,
  lags = 2000
)

check_limit <- function(count, limit, what) {
  if (count > limit) {
    abort(
      "The model has ", format(count, scientific = FALSE), " ", what,
      ", and the limit is ", limit, ". See ?ssb_limits.",
      kind = "limit"
    )
  }
}
