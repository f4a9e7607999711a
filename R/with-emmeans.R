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
  # emmeans finds a transformed response in the call, and offsets in the frame.
  emmeans::recover_data(
    call("ssb_fit", formula = object$formula), variables, NULL,
    data = data, params = setdiff(all.vars(variables), names),
    frame = if (nrow(data) == nrow(object$model)) object$model else data[0, ]
  )
}

# The matrix that takes the engine's unknowns, whose parametric columns are
# standardised, to coefficients of the raw columns and the smooths' bases.
raw_transform <- function(spread) {
  parametric <- seq_along(spread$columns)
  transform <- diag(length(spread$owners))
  transform[cbind(parametric, parametric)] <- 1 / spread$scales
  transform[1, parametric] <- transform[1, parametric] - spread$centres / spread$scales
  transform
}

#' @exportS3Method emmeans::emm_basis
emm_basis.ssb <- function(object, trms, xlev, grid, # nolint: object_name_linter.
                          robust = FALSE, ...) {
  spread <- uncertainty(object, robust)
  design <- design_of(object, new_frame(object, grid))
  columns <- with_ones(design$columns)
  columns[, 1] <- has_intercept(object)
  bases <- smooth_rows(object, spread, design)
  transform <- raw_transform(spread)
  estimates <- rep(NA_real_, ncol(columns) + ncol(bases))
  estimated <- c(spread$columns + 1, ncol(columns) + seq_len(ncol(bases)))
  estimates[estimated] <- transform %*% spread$estimates
  aliased <- aliased_directions(object)
  if (!is.null(aliased)) {
    aliased <- qr.Q(qr(aliased / attr(aliased, "scale")))
    aliased <- rbind(aliased, matrix(0, ncol(bases), ncol(aliased)))
  }
  list(
    X = cbind(columns, bases), bhat = estimates, nbasis = aliased %||% matrix(NA),
    V = transform %*% tcrossprod(spread$covariance, transform),
    misc = emmeans::.std.link.labels(object$family, list()),
    dffun = function(k, dfargs) dfargs$df, dfargs = list(df = wald_df(object))
  )
}
