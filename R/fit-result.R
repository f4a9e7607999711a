# Assembles a fit's fields from the engine's result.

# The names of a smooth's polynomial coefficients, from power zero up, as lm()
# would name them.
power_names <- function(smooth) {
  if (kind_name(smooth) != "curve") {
    return(character())
  }
  x <- text_of(smooth$x)
  powers <- c("", x, sprintf("I(%s^%d)", x, 2:3))[seq_len(smooth$degree + 1)]
  if (is.null(smooth$by)) {
    return(powers)
  }
  by <- text_of(smooth$by)
  c(if (has_own_level(smooth)) by else "", sprintf("%s:%s%s", powers[-1], by, smooth$level %||% ""))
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
add_estimates <- function(object, result, sample, order) {
  design <- sample$design
  labels <- pluck(object$smooths, "label")
  settle <- function(smooth, term, curve, spreads, mass) {
    smooth <- with_bandwidths(smooth, term$h)
    smooth$curve <- Filter(Negate(is.null), curve)
    smooth$spreads <- spreads
    smooth$variances <- if (length(term$variances) > 0) term$variances
    smooth$mass <- if (is_random(list(smooth))) mass
    smooth
  }
  object$smooths <- Map(
    settle, object$smooths, result$model$terms, result$curves, result$spreads, result$masses
  )
  object["rho"] <- list(result$model$parameter)
  object$adjustment <- stored_adjustment(result$adjustment)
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
    h = setNames(pluck(object$smooths, "h", 0), labels),
    adapt = setNames(pluck(object$smooths, "adapt", 0), labels),
    theta = object$family[["theta"]],
    edf = if (has_intercept(object)) edf else edf[-1],
    df.residual = max(row_count(design), length(sample$groups)) - sum(edf),
    iterations = result$iterations,
    scoring.steps = result$steps,
    converged = result$converged && result$settled
  ))
}

# Adds what has a value in each row. The engine saw only `rows`, so if those
# are not all, every row is predicted.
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
  point <- if (is.null(rows)) result$point$quick
  mu <- if (is_least_squares(family)) eta else means_of(family, eta)
  residuals <- response$y - mu
  if (is_least_squares(family)) {
    deviance <- pearson <- weighted_squares(residuals, response$weights)
  } else {
    deviance <- point$deviance %||% deviance_of(response, mu)
    pearson <- if (!has_known_scale(family)) sum(pearson_residuals(response, mu)^2)
  }
  if (!is.null(object[["rho"]])) {
    weighted <- c(object, list(prior.weights = response$weights))
    pearson <- sum(innovations_of(weighted, pearson_residuals(response, mu))^2)
  }
  structure(
    c(object, list(
      y = response$y, prior.weights = response$weights,
      offset = response$offset, trials = response$trials,
      linear.predictors = eta, fitted.values = mu, residuals = residuals,
      effects = effects, deviance = deviance,
      dispersion = dispersion_of(object, pearson)
    )),
    class = "ssb"
  )
}

dispersion_of <- function(object, pearson) {
  if (has_known_scale(object$family)) 1 else pearson / max(object$df.residual, 1e-8)
}
