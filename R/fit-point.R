# A point of local scoring: a linear predictor `eta`, and what the rows say of it.
#
# It is an environment whose fields are computed when they are first read:
#
#   working               the weighted least-squares problem there
#   count, invalid        the rows, and whether any mean is out of the family's range
#   deviance, flat        the deviance there, and that of a constant
#   noise                 the squared size of the working response's errors
#   moved, penalty        of the step `from` another point: its squared size, and what
#                         the smoothers took from its fit
#   separated             whether that step left means at or near the edge of their range
scoring_point <- function(response, eta, from = NULL, ahead = NULL) {
  if (is_in_parts(response)) {
    return(point_in_parts(response, eta, from, ahead))
  }
  family <- response$family
  count <- length(eta)
  # Only these are kept, so that no point holds on to all those before it.
  from <- if (!is.null(from)) list(eta = from$eta, working = from$working)
  rm(ahead)
  delayedAssign("quick", canonical_point(response, eta))
  delayedAssign("mu", quick$mu %||% family$linkinv(eta))
  delayedAssign("working", quick$working %||% working_data(response, eta, mu))
  delayedAssign("invalid", is.null(quick) && !is_valid(eta, family, mu))
  delayedAssign("deviance", quick$deviance %||% deviance_of(response, mu))
  delayedAssign("flat", response[["flat"]] %||% flat_deviance(response))
  delayedAssign(
    "noise", if (has_known_scale(family)) count else sum(pearson_residuals(response, mu)^2)
  )
  delayedAssign("moved", weighted_squares(eta - from$eta, from$working$weights))
  delayedAssign("penalty", step_penalty(plus_offset(eta, response$offset, -1), from$working))
  delayedAssign("separated", is_separated(mu, eta - from$eta, family))
  environment()
}

# The `mu`, `working` problem and `deviance` of a long sample, from one pass of the engine.
# NULL unless the family is R's own binomial or Poisson, with its canonical link, and no
# mean is near the edge.
canonical_point <- function(response, eta) {
  family <- response$family
  link <- c(binomial = "logit", poisson = "log")[sub("^quasi", "", family$family)]
  is_short <- length(eta) <= threshold("SCORED_ROWS")
  if (is_short || !isTRUE(family$link == link) || is.null(stock_family(family))) {
    return(NULL)
  }
  weights <- response$weights %||% rep(1, length(eta))
  found <- engine(
    "point", list(eta = eta, y = response$y, weights = weights), family["link"],
    list(threads = response$threads %||% 1)
  )
  if (!is.null(found)) {
    c(found[c("mu", "deviance")], list(working = list(
      response = plus_offset(found$response, response$offset, -1), weights = found$weights
    )))
  }
}

starting_predictor <- function(response) {
  if (!is_in_parts(response)) {
    return(response$family$linkfun(response$start))
  }
  response[["start"]] %||% list(list(share = 1))
}

# A start near a fit's means. Those themselves are a poor one where it has separated.
damped_means <- function(mu, mean) 0.9 * mu + 0.1 * mean

between <- function(from, to, share) {
  scaled <- function(eta, by) with_field(eta, "share", by * pluck(eta, "share", 0))
  if (is.list(from)) c(scaled(from, 1 - share), scaled(to, share)) else from + share * (to - from)
}

step_penalty <- function(fitted, working) {
  drop(crossprod((working$weights %||% 1) * fitted, working$response - fitted))
}

# The deviance of the response's mean, beside any offset.
flat_deviance <- function(response) {
  level <- suppressWarnings(response$family$linkfun(mean_response(response)))
  mu <- response$family$linkinv(plus_offset(level, response$offset))
  deviance_of(response, rep_len(mu, length(response$y)))
}

# Whether some means have reached the edge of their range, or are still on
# their way there.
is_separated <- function(mu, step, family) {
  if (!is_discrete(family)) {
    return(FALSE)
  }
  distance <- distance_to_edge(mu, family)
  min(distance) < 1e-4 && any(distance < 1e-10 | (distance < 1e-4 & abs(step) > 0.01))
}

is_valid <- function(eta, family, mu = family$linkinv(eta)) {
  valid <- function(check, values) is.null(check) || isTRUE(check(values))
  valid(family$valideta, eta) && valid(family$validmu, mu) && !anyNA(mu) &&
    magnitude(mu) < limits$magnitude
}
