# Local scoring: weighted additive fits to the working response, repeated.

# What the engine needs to search whatever is free.
search_request <- function(object, design, response, folds) {
  smooths <- object$smooths
  family <- response$family
  rule <- object$settings[["search"]] %||% "aicc"
  # The paper's rules know only curves; variances are then left to the likelihood.
  if (!any(pluck(smooths, "rule") == rule) && object$estimator == "ssb") rule <- "reml"
  is_binary <- is_binary(response)
  # A variance is in units of the dispersion, which must then be the family's own.
  is_fixed <- is_binary || any(is_random(smooths))
  weights <- response$weights
  list(
    rule = if (rule == "cv" && is.null(folds)) "aicc" else rule, folds = folds,
    scale = if (!has_known_scale(family)) "estimated" else if (is_fixed) "one" else "at least one",
    gamma = object$settings[["gamma"]] %||% 1,
    clusters = if (is.null(design$serial)) own_clusters(object),
    distrusts_weights = !is_binary &&
      (is_discrete(family) || (!is.null(weights) && min(weights) < max(weights)))
  )
}

# Fits `model` to `response`. Returns the engine's last fit, with the linear
# predictor `eta` (with these `names`), the `model` and `family` as they were
# settled, and the state of the scoring.
estimate <- function(object, design, model, response, labels, folds = NULL,
                     names = NULL) {
  control <- object$control
  # A small fit is over before a second thread could help.
  is_small <- nrow(design$columns) * length(model$terms) < 5e4
  if (is_small && all(pluck(model$terms, "kind") == "curve")) control$threads <- 1
  absorbed <- absorbed_covariate(design, list(model), 100)
  search <- c(
    search_request(object, design, response, folds), control[c("solver", "tol", "maxit")],
    list(names = names, dimnames = list(NULL, labels))
  )
  step <- function(response, eta, model, start = NULL, rule = search$rule) {
    request <- c(
      replace(search, "rule", rule),
      list(model = with_absorbed(model, absorbed), start = with_absorbed(start, absorbed))
    )
    problem <- engine_problem(object, design, working_data(response, eta), absorbed)
    result <- engine("fit", problem, request, control, labels)
    result$eta <- plus_offset(result$fitted, response$offset)
    result$model <- settled_model(model, result, absorbed)
    result$working <- problem[c("response", "weights")]
    result
  }
  if (is_least_squares(response$family)) {
    return(c(step(response, NULL, model), list(steps = 0L, settled = TRUE)))
  }
  local_scoring(step, search_schedule(object, design, model, response, search$rule), response, control)
}

settled_model <- function(model, result, absorbed) {
  if (is.null(absorbed)) {
    model$parameter <- if (!is.null(model$parameter)) result$parameter
  } else {
    result$variances[[match(absorbed, pluck(model$terms, "covariate", 0L))]] <- result$parameter
  }
  model$terms <- with_field(with_field(model$terms, "h", result$h), "variances", result$variances)
  model
}

settings_of <- function(model) {
  c(log(unlist(lapply(model$terms, `[[`, "h")) %||% 1), atanh(model$parameter %||% 0),
    log1p(unlist(lapply(model$terms, `[[`, "variances")) %||% 0))
}

# A function of the step's number and the last two results, that gives the
# arguments of the next step, or NULL once the settings are to stay. A search that
# went on would feed on itself, since a closer fit shrinks the weights where it is
# closest. The starting weights depend on each row's own response, which misleads
# a search that also estimates the dispersion, so stiff steps come first.
search_schedule <- function(object, design, model, response, rule) {
  if (!has_free(model$terms) && !anyNA(model$parameter)) {
    return(function(number, last, before) if (number == 1) list(model = model))
  }
  if (rule == "reml") {
    # Variances do not feed on themselves, and are followed until they settle.
    is_rough <- anyNA(unlist(lapply(model$terms, `[[`, "h")))
    return(function(number, last, before) {
      if (number <= 3) {
        return(list(model = model, rule = if (number < 3) "start" else rule))
      }
      moved <- max(abs(settings_of(last$model) - settings_of(before$model)))
      goes_on <- if (is_rough) number <= 7 && moved > 0.1 else number <= 30 && moved > 1e-4
      if (number == 4 || goes_on) list(model = model, start = last$model)
    })
  }
  stiff <- model
  for (k in which(is.na(pluck(model$terms, "h", 0)))) {
    stiff$terms[[k]]$h <- sd_bandwidth(NULL, design$covariates[[k]], object$kernel) / 2
  }
  models <- if (has_known_scale(response$family)) list(model, model, model) else list(stiff, stiff, stiff, model)
  function(number, last, before) if (number <= length(models)) list(model = models[[number]])
}

local_scoring <- function(step, schedule, response, control) {
  eta <- response$family$linkfun(response$start)
  state <- list(change = Inf, theta_moves = any(response$family[["free"]]))
  result <- before <- NULL
  planned <- schedule(1)
  last_step <- min(control$maxit, 100)
  for (steps in seq_len(last_step)) {
    early <- !is.null(planned)
    before <- result
    result <- do.call(step, c(list(response, eta), planned %||% list(model = before$model)))
    if (early) {
      limited <- result$limited
      planned <- schedule(steps + 1, result, before)
    }
    previous <- state$change
    state$change <- step_size(result, eta, response)
    settled <- is.null(planned) && !state$theta_moves &&
      has_settled(state$change, previous, control$tol)
    if (settled || steps == last_step) break
    # A growing step is the start of an oscillation, which half steps damp.
    share <- if (state$change > previous && !early && !state$theta_moves) 0.5 else 1
    ceiling <- if (state$change > 0.02) deviance_ceiling(response, eta, before, early) else Inf
    eta <- valid_step(eta, result$eta, share, response, ceiling)
    if (state$theta_moves) {
      theta <- response$family$theta
      response$family <- update_theta(response, response$family$linkinv(eta))
      moved <- max(abs(log(response$family$theta / theta)))
      state$theta_moves <- !is.null(planned) || (moved > 1e-5 && steps < 40)
    }
  }
  family <- response$family
  if (!is_valid(result$eta, family)) no_valid_means(family)
  result$limited <- limited
  separated <- is_separated(result$eta, eta, family)
  c(result, list(steps = steps, settled = settled, separated = separated, family = family))
}

# The deviance that a step from `eta` may not pass. A step lowers the deviance and
# the penalty together, so the last fit's penalty is all the room that it needs.
# One that changes the bandwidths must still beat a constant.
deviance_ceiling <- function(response, eta, last, searches) {
  family <- response$family
  now <- deviance_of(response, family$linkinv(eta))
  if (searches) {
    level <- suppressWarnings(family$linkfun(weighted_mean(response$y, response$weights)))
    flat <- deviance_of(response, family$linkinv(plus_offset(rep(level, length(eta)), response$offset)))
    return(if (is.finite(flat)) 2 * max(now, flat) else Inf)
  }
  working <- last$working
  1.02 * now + 2 * abs(sum(working$weights * last$fitted * (working$response - last$fitted)))
}

# The size of a step, relative to the noise in the working response.
step_size <- function(result, eta, response) {
  noise <- if (has_known_scale(response$family)) {
    length(eta)
  } else {
    sum(pearson_residuals(response, response$family$linkinv(eta))^2)
  }
  sqrt(sum(result$working$weights * (result$eta - eta)^2) / (noise + 1e-20))
}

# Small steps stop shrinking quickly when they reach the accuracy of the
# smoothers, or when only separated rows still move.
has_settled <- function(change, previous, tol) {
  change < 1000 * tol || (change < 1e-4 && change > 0.55 * previous)
}

# Whether some means have reached the edge of their range, or are still on
# their way there.
is_separated <- function(eta, before, family) {
  distance <- distance_to_edge(family$linkinv(eta), family)
  is_discrete(family) && any(distance < 1e-10 | (distance < 1e-4 & abs(eta - before) > 0.01))
}

is_valid <- function(eta, family) {
  mu <- family$linkinv(eta)
  valid <- function(check, values) is.null(check) || isTRUE(check(values))
  valid(family$valideta, eta) && valid(family$validmu, mu) &&
    isTRUE(max(abs(mu)) < limits$magnitude)
}

# Halves a step until its means are valid, and its deviance is below `ceiling`.
# If no short step lowers the deviance, it was not the step that was at fault.
valid_step <- function(from, to, share, response, ceiling) {
  family <- response$family
  first <- NULL
  for (halvings in 0:30) {
    eta <- if (share == 1 && halvings == 0) to else from + share / 2^halvings * (to - from)
    if (is_valid(eta, family)) {
      if (ceiling == Inf || isTRUE(deviance_of(response, family$linkinv(eta)) <= ceiling)) {
        return(eta)
      }
      first <- first %||% eta
    }
  }
  first %||% no_valid_means(family)
}

no_valid_means <- function(family) {
  abort(
    "Local scoring found no valid means for the ", family$family, " family ",
    "with the ", family$link, " link. Use the default link, or larger ",
    "bandwidths."
  )
}
