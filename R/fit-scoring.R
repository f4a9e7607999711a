# Local scoring: weighted additive fits to the working response, repeated.

# A function of the step's number and the last two results, that gives the
# arguments of the next step, or NULL once the settings are to stay. A search that
# went on would feed on itself, since a closer fit shrinks the weights where it is
# closest. The starting weights depend on each row's own response, which misleads
# a search that also estimates the dispersion, so stiff steps come first.
search_schedule <- function(object, design, model, response, rule) {
  models <- list(model)
  if (has_free(model$terms) || anyNA(model$parameter)) {
    if (rule == "reml") {
      return(likelihood_schedule(model))
    }
    stiff <- model
    for (k in which(is.na(pluck(model$terms, "h", 0)))) {
      stiff$terms[[k]]$h <- sd_bandwidth(NULL, design$covariates[[k]], object$kernel) / 2
    }
    is_known <- has_known_scale(response$family)
    models <- if (is_known) list(model, model, model) else list(stiff, stiff, stiff, model)
  }
  function(number, last, before) if (number <= length(models)) list(model = models[[number]])
}

# Variances do not feed on themselves, so alone they are followed until they settle.
likelihood_schedule <- function(model) {
  is_rough <- anyNA(unlist(lapply(model$terms, `[[`, "h")))
  until <- if (is_rough) c(step = 7, move = 0.1) else c(step = 30, move = 1e-4)
  function(number, last, before) {
    if (number <= 3) {
      return(list(model = model, rule = c("start", "start", "reml")[number]))
    }
    moved <- max(abs(settings_of(last$model) - settings_of(before$model)))
    if (number == 4 || (number <= until[["step"]] && moved > until[["move"]])) {
      list(model = model, start = last$model)
    }
  }
}

# What a search has settled, on scales where like moves matter alike.
settings_of <- function(model) {
  field <- function(name) as.double(unlist(lapply(model$terms, `[[`, name)))
  c(log(field("h")), log1p(field("variances")), atanh(model$parameter %||% 0))
}

local_scoring <- function(step, schedule, response, control) {
  eta <- response$family$linkfun(response$start)
  change <- Inf
  theta_moves <- any(response$family[["free"]])
  result <- NULL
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
    previous <- change
    change <- step_size(result, eta, response)
    settled <- all(is.null(planned), !theta_moves, has_settled(change, previous, control$tol))
    if (settled || steps == last_step) break
    # A growing step is the start of an oscillation, which half steps damp.
    share <- 1 - 0.5 * all(change > previous, !early, !theta_moves)
    ceiling <- if (change > 0.02) deviance_ceiling(response, eta, before, early) else Inf
    eta <- valid_step(eta, result$eta, share, response, ceiling)
    if (theta_moves) {
      theta <- response$family$theta
      response$family <- update_theta(response, response$family$linkinv(eta))
      moved <- max(abs(log(response$family$theta / theta)))
      theta_moves <- !is.null(planned) | (moved > 1e-5 & steps < 40)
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
    flat <- deviance_of(
      response, family$linkinv(plus_offset(rep(level, length(eta)), response$offset))
    )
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
