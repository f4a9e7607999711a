#' Predict from a fit
#'
#' Evaluates the fit, or each of its terms, on new data.
#'
#' Within the range of a covariate, a term is the double-smoothing integral of
#' the local polynomial fits to its partial residuals. Beyond the range it
#' follows its tangent at the nearer end (a term of degree 0 stays level), so
#' predictions are finite but rest on no data. A gap wider than 6 bandwidths
#' (about 2 for a compact kernel) is bridged by a straight line. A row with a
#' missing value gives `NA`.
#'
#' @param object Fit from [ssb_fit()].
#' @param newdata Data frame or list. By default, the fit's own rows.
#' @param type String: `"link"`, `"response"`, or `"terms"` for a matrix with a
#'   column for each term and the intercept as its `"constant"` attribute.
#' @param se.fit Logical. Whether to return standard errors too.
#' @param robust Logical. Whether they allow for uneven error variance; see
#'   [vcov.ssb()].
#' @param unconditional Logical. Whether they allow for the selection of the
#'   bandwidths; see [vcov.ssb()].
#' @param terms,exclude Character vectors of term labels to keep or to leave
#'   out, `"(Intercept)"` among them, as in `predict.gam()`.
#' @param newoffset Numeric vector that stands for the fit's `offset` argument.
#'   By default that argument is evaluated in `newdata`.
#' @param ... Unused.
#' @return A named vector or a matrix, or with `se.fit = TRUE` a list of two of
#'   them, `fit` and `se.fit`.
#' @examples
#' fit <- ssb_fit(mpg ~ s(wt) + s(hp), mtcars)
#' predict(fit, data.frame(wt = 3, hp = c(100, 200)), se.fit = TRUE)
#' @export
predict.ssb <- function(object, newdata = NULL,
                        type = c("link", "response", "terms"), se.fit = FALSE,
                        robust = FALSE, unconditional = TRUE, terms = NULL,
                        exclude = NULL, newoffset = NULL, ...) {
  check_fit(object)
  type <- check_choice(type, "type", c("link", "response", "terms"))
  if ("interval" %in% ...names()) abort("There is no `interval`. Use `se.fit = TRUE`.")
  frame <- if (is.null(newdata)) object$model else new_frame(object, newdata)
  design <- design_of(object, frame)
  kept <- kept_terms(object, terms, exclude)
  values <- term_values(object, design)
  constant <- attr(values, "constant") * "(Intercept)" %in% kept
  result <- list(fit = values[, colnames(values) %in% kept, drop = FALSE])
  rownames(result$fit) <- row.names(frame)
  offset <- object$offset
  if (!is.null(newdata)) {
    warn_if_inestimable(object, design)
    if (type != "terms") offset <- new_offset(object, frame, newdata, newoffset)
  }
  if (type != "terms") result$fit <- plus_offset(rowSums(result$fit) + unname(constant), offset)
  if (check_flag(se.fit, "se.fit")) {
    spread <- uncertainty(object, robust, unconditional)
    result$se.fit <- standard_errors(object, design, kept, type == "terms", spread)
    attributes(result$se.fit) <- attributes(result$fit)
  }
  if (type == "response") result <- on_response_scale(result, object$family)
  if (is.null(newdata)) result <- lapply(result, napredict, omit = object$na.action)
  structure(if (se.fit) result else result$fit, constant = if (type == "terms") constant)
}

on_response_scale <- function(result, family) {
  # Some families' functions refuse an empty vector.
  if (length(result$fit) > 0) {
    slope <- pmin(abs(family$mu.eta(result$fit)), limits$magnitude)
    if (!is.null(result$se.fit)) result$se.fit <- result$se.fit * slope
    result$fit[] <- means_of(family, result$fit)
  }
  result
}

term_labels <- function(object) {
  c(attr(object$parametric, "term.labels"), names(object$h))
}

kept_terms <- function(object, terms, exclude) {
  labels <- c("(Intercept)", term_labels(object))
  chosen <- function(names) {
    names <- as_term_names(names)
    c(intersect(names, labels[1]), find_terms(object, setdiff(names, labels[1]))$labels)
  }
  wanted <- if (is.null(terms)) labels else intersect(labels, chosen(terms))
  setdiff(wanted, chosen(exclude %||% character()))
}

# The functions of a stored curve (columns) at each `x` (rows).
curve_values <- function(object, curve, x, local = FALSE) {
  known <- !is.na(x)
  values <- t(engine(
    "curve", c(curve, object[c("kernel", "estimator")]),
    list(x = x[known], local = local), object$control
  ))
  if (all(known)) values else values[match(seq_along(x), which(known)), , drop = FALSE]
}

# A smooth's curve, reduced to its "whole", "polynomial" or "nonparametric" part.
curve_part <- function(smooth, part) {
  mix <- list(whole = c(1, 0), polynomial = c(0, 1), nonparametric = c(1, -1))
  curve <- smooth$curve
  curve$sources <- curve$sources %*% mix[[part]]
  curve
}

# A curve's functions times the covariate's multiplier.
multiplied_values <- function(object, curve, covariate) {
  curve_values(object, curve, covariate$x) * (covariate$by %||% 1)
}

smooth_values <- function(object, design, part = "whole") {
  values <- matrix(0, nrow(design$columns), length(object$smooths))
  for (k in seq_along(object$smooths)) {
    curve <- curve_part(object$smooths[[k]], part)
    values[, k] <- multiplied_values(object, curve, design$covariates[[k]])
  }
  values
}

# Each term's contribution in each row of a design.
term_values <- function(object, design) {
  coefficients <- object$centred.coefficients
  if (length(coefficients) != ncol(design$columns) + 1) {
    abort("The parametric terms do not have the columns that the fit had.")
  }
  labels <- attr(object$parametric, "term.labels")
  values <- matrix(0, nrow(design$columns), length(labels))
  for (k in seq_along(labels)) {
    own <- which(attr(design$columns, "term") == labels[k])
    values[, k] <- design$columns[, own, drop = FALSE] %*% coefficients[own + 1]
  }
  values <- cbind(values, smooth_values(object, design))
  colnames(values) <- term_labels(object)
  structure(values, constant = coefficients[1])
}
