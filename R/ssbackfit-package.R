#' Additive models, and tests of their terms
#'
#' ssbackfit fits additive models by simplified smooth backfitting, and asks of
#' each term whether it matters and whether it is curved.
#'
#' Start with [ssb_fit()], [summary.ssb()] and [plot.ssb()], or with
#' `vignette("ssbackfit")`. [glr_test()] and [lf_test()] test any nested null,
#' and [ssb_choosing] says which test to use.
#'
#' @references Chatla, S. B. Nonparametric inference for additive models
#'   estimated via simplified smooth backfitting. *Annals of the Institute of
#'   Statistical Mathematics*. The help pages call it "the paper".
#' @useDynLib ssbackfit, .registration = TRUE
#' @import stats
#' @keywords internal
"_PACKAGE"

.onLoad <- function(libname, pkgname) {
  # geom_smooth() dispatches on a generic that ggplot2 does not export, so a
  # line in NAMESPACE cannot register this method.
  register <- function(...) {
    ggplot2 <- asNamespace("ggplot2")
    if (exists("predictdf", ggplot2, inherits = FALSE)) {
      registerS3method("predictdf", "ssb", smooth_layer_data, envir = ggplot2)
    }
  }
  setHook(packageEvent("ggplot2", "onLoad"), register)
  if (isNamespaceLoaded("ggplot2")) register()
}
