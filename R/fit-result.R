# Assembles a fit's fields from the engine's result.

# The names of a smooth's polynomial coefficients, from power zero up, as lm()
# would name them.
power_names <- function(smooth) {
  x <- text_of(smooth$x)
  powers <- c("", x, sprintf("I(%s^%d)", x, 2:3))[seq_len(smooth$degree + 1)]
  if (is.null(smooth$by)) {
    return(powers)
  }
  by <- text_of(smooth$by)
  if (is.null(smooth$level)) {
    c(by, sprintf("%s:%s", powers[-1], by))
  } else {
    c("", sprintf("%s:%s%s", powers[-1], by, smooth$level))
  }
}

# A matrix that takes the engine's coefficients to the reported ones: in the
# formula's order, and with those of one name, as in x + s(x), added up.
coefficient_map <- function(object, columns, order) {
  powers <- lapply(object$smooths, power_names)
  names <- c(
    if (has_intercept(object)) "(Intercept)" else "", colnames(columns),
    unlist(powers)
  )
  terms <- c(
    "(Intercept)", attr(columns, "term"),
    rep(pluck(object$smooths, "term"), lengths(powers))
  )
  reported <- unique(names[order(match(terms, c("(Intercept)", order)))])
  reported <- reported[nzchar(reported)]
  same <- rep(names, each = length(reported)) == reported
  matrix(same + 0, length(reported), length(names), dimnames = list(reported, NULL))
}

map_covariance <- function(covariance, map, coefficients) {
  covariance <- map %*% tcrossprod(covariance, map)
  covariance[is.na(coefficients), ] <- NA
  covariance[, is.na(coefficients)] <- NA
  covariance
}

# Adds what does not grow with the rows.
add_estimates <- function(object, result, design, order) {
  labels <- pluck(object$smooths, "label")
  for (k in seq_along(labels)) {
    object$smooths[[k]]$h <- result$h[k]
    object$smooths[[k]]$curve <- result$curves[[k]]
  }
  map <- coefficient_map(object, design$columns, order)
  known <- !is.na(result$coefficients)
  coefficients <- drop(map[, known, drop = FALSE] %*% result$coefficients[known])
  coefficients[drop(map %*% known) == 0] <- NA
  names(coefficients) <- rownames(map)

  owners <- c("(Intercept)", attr(design$columns, "term"), labels)
  edf <- vapply(unique(owners), function(o) sum(result$edf[owners == o]), 0)
  c(object, list(
    coefficients = coefficients,
    reporting.map = map,
    cov.unscaled = map_covariance(result$covariance, map, coefficients),
    centred.coefficients = setNames(
      result$parametric, c("(Intercept)", colnames(design$columns))
    ),
    h = setNames(result$h, labels),
    edf = if (has_intercept(object)) edf else edf[-1],
    df.residual = nrow(design$columns) - sum(edf),
    iterations = result$iterations,
    scoring.steps = result$steps,
    converged = result$converged && result$settled
  ))
}

# Adds what has a value in each row. The engine saw only `rows`, so any rows of
# zero weight are predicted.
add_rows <- function(object, result, design, response, rows) {
  eta <- result$eta
  effects <- result$effects
  if (!is.null(rows)) {
    terms <- term_values(object, design)
    eta <- plus_offset(rowSums(terms) + attr(terms, "constant"), response$offset)
    names(eta) <- row.names(object$model)
    effects <- smooth_values(object, design, "nonparametric")
    colnames(effects) <- names(object$h)
  }
  family <- object$family
  mu <- if (is_least_squares(family)) eta else means_of(family, eta)
  residuals <- response$y - mu
  if (is_least_squares(family)) {
    deviance <- pearson <- weighted_squares(residuals, response$weights)
  } else {
    deviance <- deviance_of(response, mu)
    pearson <- sum(pearson_residuals(response, mu)^2)
  }
  free <- max(object$df.residual, 1e-8)
  structure(
    c(object, list(
      y = response$y, prior.weights = response$weights,
      offset = response$offset, trials = response$trials,
      linear.predictors = eta, fitted.values = mu, residuals = residuals,
      effects = effects, deviance = deviance,
      dispersion = if (has_known_scale(family)) 1 else pearson / free
    )),
    class = "ssb"
  )
}
