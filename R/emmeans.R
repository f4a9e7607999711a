# Support for emmeans, registered when that package loads.

#' @exportS3Method emmeans::recover_data
recover_data.ssb <- function(object, data = NULL, ...) { # nolint: object_name_linter.
  variables <- delete.response(check_fit(object)$terms)
  names <- row_variables(variables, object)
  if (is.null(data)) {
    value <- function(name) {
      eval(as.name(name), object$inputs$data, object$inputs$scope)
    }
    data <- list2DF(lapply(setNames(nm = names), value))
    data <- take_rows(data, object$inputs$rows)
  }
  emmeans::recover_data(
    quote(ssb_fit()), variables, NULL,
    data = data, params = setdiff(all.vars(variables), names)
  )
}

#' @exportS3Method emmeans::emm_basis
emm_basis.ssb <- function(object, trms, xlev, grid, # nolint: object_name_linter.
                          robust = FALSE, ...) {
  spread <- uncertainty(object, robust)
  design <- design_of(object, new_frame(object, grid))
  misc <- emmeans::.std.link.labels(object$family, list())
  list(
    X = basis_rows(object, spread, design), bhat = spread$estimates,
    nbasis = matrix(NA), V = spread$covariance, misc = misc,
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = wald_df(object))
  )
}
