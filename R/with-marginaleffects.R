# Support for marginaleffects. It differentiates predictions in a model's coefficients, so those
# are here all the unknowns of predict(type = "lpmatrix"), and not those of coef().

# It predicts the same rows once for each coefficient, so the last few matrices are kept.
recent <- new.env()

remembered <- function(key, value) {
  found <- Find(function(own) identical(own$key, key), recent$items)
  if (is.null(found)) {
    found <- list(key = key, value = value)
    same_fit <- Filter(function(own) identical(own$key$fit, key$fit), recent$items)
    recent$items <- c(list(found), utils::head(same_fit, 3))
  }
  found$value
}

# The `coefficients` that can vary, their `covariance`, and the `map` from them to the matrix's.
varying_unknowns <- function(object, robust = NULL, clusters = NULL) {
  object <- object[["unshifted"]] %||% object
  remembered(list(fit = object, robust, clusters), {
    rows <- linear_predictor_matrix(
      object, design_of(object, tidy_text(object$model)[0, , drop = FALSE]),
      uncertainty(check_fit(object), robust, TRUE, clusters)
    )
    whole <- attr(rows, "coefficients")
    fixed <- c(names(which(is.na(object$coefficients))), paste0(names(object$h), ".rest"))
    varies <- !names(whole) %in% fixed
    map <- structure(diag(length(whole)), dimnames = list(NULL, names(whole)))
    for (label in names(object$h)) {
      own <- varies & attr(rows, "term") == label
      map[own, own] <- evening_reflection(whole[own])
    }
    map <- map[, varies, drop = FALSE]
    list(
      coefficients = crossprod(map, whole)[, 1], map = map,
      covariance = crossprod(map, attr(rows, "covariance") %*% map)
    )
  })
}

# The reflection that makes some `values` all equal. A step of marginaleffects is a share of its
# coefficient, so in a tiny one it would be lost to rounding.
evening_reflection <- function(values) {
  normal <- values - sqrt(mean(values^2))
  diag(length(values)) - 2 * tcrossprod(normal) / max(sum(normal^2), 1e-300)
}

marginal_coefficients <- function(model, ...) {
  varying_unknowns(model)$coefficients + (model[["shift"]] %||% 0)
}

# hypotheses() reads coef(), in which the parametric terms' move too.
with_marginal_coefficients <- function(model, coefs, ...) {
  fit <- model[["unshifted"]] %||% model
  shift <- varying_unknowns(fit)$coefficients
  shift[] <- coefs - shift
  own <- setdiff(intersect(names(shift), names(fit$coefficients)), "(Intercept)")
  model$coefficients[own] <- fit$coefficients[own] + shift[own]
  replace(model, c("unshifted", "shift"), list(fit, shift))
}

marginal_covariance <- function(model, vcov = NULL, ...) {
  if (is.function(vcov)) vcov <- vcov(model)
  if (inherits(vcov, "formula")) {
    return(varying_unknowns(model, TRUE, given_clusters(model, vcov))$covariance)
  }
  if (is.null(vcov) || is.logical(vcov)) {
    return(if (!isFALSE(vcov)) varying_unknowns(model)$covariance)
  }
  if (isTRUE(tolower(vcov) %in% c("robust", "stata", "hc2"))) {
    return(varying_unknowns(model, TRUE)$covariance)
  }
  if (!identical(dim(vcov), dim(varying_unknowns(model)$covariance))) {
    unsupported(
      "This `vcov`", "it must cover the whole curves", "TRUE, \"HC2\" or a formula for clusters"
    )
  }
  vcov
}

marginal_predictions <- function(model, newdata = get_data.ssb(model), type = "response", ...,
                                 exclude = NULL, terms = NULL) {
  shift <- model[["shift"]]
  model <- model[["unshifted"]] %||% model
  type <- own_predictions(model)[[type %||% "response"]] %||% type %||% "response"
  if (!(identical(type, "link") || identical(type, "response"))) {
    unsupported("This `type`", "it is no function of the linear predictor", "\"link\"")
  }
  predicted <- function(type) {
    remembered(list(fit = model, newdata, type, exclude, terms), {
      # Rows of negative number pad the data with every level, seen or not, and are dropped later.
      rows <- as.data.frame(newdata)
      own <- replace(seq_len(nrow(rows)), which(rows[["rowid"]] < 0), nrow(rows))
      rows <- rows[own, , drop = FALSE]
      predict(model, rows, type, exclude = exclude, terms = terms)
    })
  }
  if (is.null(shift)) {
    eta <- predicted("link")
  } else {
    rows <- predicted("lpmatrix")
    whole <- attr(rows, "coefficients") + varying_unknowns(model)$map %*% shift
    eta <- drop(rows %*% whole) + attr(rows, "model.offset")
  }
  eta <- unname(eta)
  found <- data.frame(estimate = if (type == "link") eta else means_of(model$family, eta))
  found$rowid <- newdata[["rowid"]]
  found
}
