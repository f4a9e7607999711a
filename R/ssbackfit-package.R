#' Additive models, and tests of their terms
#'
#' ssbackfit fits additive models by simplified smooth backfitting, and asks of
#' each term whether it matters and whether it is curved.
#'
#' Start with [ssb_fit()], [summary.ssb()] and [plot.ssb()], or with
#' `vignette("ssbackfit")`. [glr_test()] and [lf_test()] test any nested null,
#' and [ssb_choosing] says which test to use. [ssb_terms], [ssb_families] and
#' [ssb_dependence] describe the models.
#' [ssb_packages] lists what other packages can do with a fit.
#'
#' @references Chatla, S. B. Nonparametric inference for additive models
#'   estimated via simplified smooth backfitting. *Annals of the Institute of
#'   Statistical Mathematics*. The help pages call it "the paper".
#' @useDynLib ssbackfit, .registration = TRUE
#' @import stats
#' @keywords internal
"_PACKAGE"

.onLoad <- function(libname, pkgname) {
  # A line in NAMESPACE cannot register these: ggplot2 does not export the
  # generic behind geom_smooth(), and older versions of ggeffects have none.
  register_on_load("ggplot2", "predictdf", smooth_layer_data)
  register_on_load("ggeffects", "get_predictions", grid_predictions)
}

register_on_load <- function(package, generic, method) {
  register <- function(...) {
    namespace <- asNamespace(package)
    if (exists(generic, namespace, inherits = FALSE)) {
      registerS3method(generic, "ssb", method, envir = namespace)
    }
  }
  setHook(packageEvent(package, "onLoad"), register)
  if (isNamespaceLoaded(package)) register()
}
