# Local scoring when the rows are in parts: each point's sums are asked for.

# As scoring_point(). `ahead` takes the point, and does the step that is likely to follow.
point_in_parts <- function(response, eta, from, ahead) {
  point <- list2env(list(eta = eta, count = response$count, working = working_data(response, eta)))
  job <- summing_job(
    list(response = response), "point_sums", c(list(eta), if (!is.null(from)) list(from$eta))
  )
  enqueue(response$parts, job)
  sum_of <- function(name) {
    ask(response$parts, job, if (!is.null(ahead)) function() ahead(point))[[name]]
  }
  lapply(point_fields, function(name) makeActiveBinding(name, function() sum_of(name), point))
  point
}

point_fields <- c(
  "invalid", "deviance", "flat", "noise", "moved", "penalty", "separated", "pearson", "fourth",
  "squares"
)

# One part's share of a point. Also the sums of the Pearson residuals' squares and fourth
# powers, and of the residuals' weighted squares.
point_sums <- function(sample, eta, from = NULL) {
  response <- sample$response
  point <- scoring_point(response, eta, scoring_point(response, from %||% eta))
  sums <- setNames(numeric(length(point_fields)), point_fields)
  if (point$invalid) {
    return(replace(sums, c("invalid", "moved"), c(1, point$moved)))
  }
  own <- setdiff(point_fields, c("pearson", "fourth", "squares"))
  sums[own] <- unlist(mget(own, point))
  sums[c("pearson", "fourth")] <- pearson_sums(response, point$mu)
  replace(sums, "squares", weighted_squares(response$y - point$mu, response$weights))
}

# The logarithms of the free parameters that minimise the cost. One pass gives its value,
# slope and curvature at a place, and near the minimum one Newton step is enough.
theta_in_parts <- function(response, eta, start, bounds, leverage) {
  step <- 1e-3
  stencil <- as.matrix(expand.grid(rep(list(-1:1), length(start))))
  shape_at <- function(logs) {
    places <- lapply(asplit(stencil, 1), function(u) logs + step * as.double(u))
    costs <- summed(list(response = response), "theta_costs", list(eta), places, leverage)
    at <- function(u) costs[colSums(t(stencil) != as.double(u)) == 0]
    unit <- asplit(diag(length(logs)), 1)
    bend <- function(u, v) {
      if (all(u == v)) {
        at(u) - 2 * at(0) + at(-u)
      } else {
        (at(u + v) + at(-u - v) - at(u - v) - at(v - u)) / 4
      }
    }
    list(
      cost = at(0), slope = vapply(unit, function(u) at(u) - at(-u), 0) / (2 * step),
      curvature = outer(unit, unit, Vectorize(bend)) / step^2
    )
  }
  shape <- shape_at(start)
  newton <- start - (quiet_value(drop(chol2inv(chol(shape$curvature)) %*% shape$slope)) %||% Inf)
  if (all(abs(newton - start) < 0.02 & newton > bounds$lower & newton < bounds$upper)) {
    return(newton)
  }
  field <- function(name) function(logs) shape_at(logs)[[name]]
  nlminb(
    start, field("cost"), field("slope"), field("curvature"),
    lower = bounds$lower, upper = bounds$upper, control = list(x.tol = 1e-3, rel.tol = 1e-9)
  )$par
}

theta_costs <- function(sample, eta, logs, leverage) {
  mu <- sample$response$family$linkinv(eta)
  vapply(logs, function(own) min(theta_cost(own, sample$response, mu, leverage), 1e200), 0)
}

# What the family's aic() would give for the bound parts.
aic_in_parts <- function(object) {
  sample <- sample_in_parts(object)
  whole <- object$parts$whole
  # Each part gets the share of the deviance from which it finds the common dispersion.
  by_rows <- object$family$family == "gaussian"
  unit <- object$deviance / if (by_rows) whole$count else whole$y[["weight"]]
  own <- 2 * traits_of(object$family)$scale_in_aic
  own + summed(
    sample["response"], "part_aic", list(fitted_predictor(object, sample)), unit, by_rows, own
  )
}

part_aic <- function(sample, eta, unit, by_rows, own) {
  response <- sample$response
  weights <- response$weights %||% rep(1, length(eta))
  deviance <- unit * if (by_rows) length(eta) else sum(weights)
  trials <- in_rows(response$trials, sample$rows)
  response$family$aic(response$y, trials, response$family$linkinv(eta), weights, deviance) - own
}
