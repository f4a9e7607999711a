# Local scoring: weighted additive fits to the working response, repeated.

# A function of the step's number and the last two results, that gives the
# arguments of the next step, or NULL once the settings are to stay. A search that
# went on would feed on itself, since a closer fit shrinks the weights where it is
# closest. The starting weights depend on each row's own response, which misleads
# a search that also estimates the dispersion, so stiff steps come first.
search_schedule <- function(object, design, model, response, rule) {
  models <- list(model)
  if (has_free(model$terms) || anyNA(model$parameter) || !is.null(model$owners)) {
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

# `step` fits the working response at a point. With `is_rough` the fitted values are
# all that is wanted, to about 1e-4 of the noise.
local_scoring <- function(step, schedule, response, control, is_rough = FALSE) {
  local_progress(control)
  response$threads <- thread_count(control$threads)
  state <- first_state(response, schedule, control, is_rough)
  at <- state$at
  result <- NULL
  take_step <- function(at, steps) {
    settings <- state$planned %||% list(model = result$model)
    do.call(step, c(list(at, draft = wants_draft(state, steps)), settings))
  }
  ahead <- function(to) {
    if (state$theta_moves) update_theta(state$response, to, state$edf) else take_step(to, steps + 1)
  }
  for (steps in seq_len(state$last_step)) {
    state$searched <- !is.null(state$planned)
    before <- result
    result <- in_stage(1 - 0.8^(steps - 1:0), take_step(at, steps))
    state$edf <- shrunk_edf(result)
    if (state$searched) {
      limited <- result$limited
      state$planned <- schedule(steps + 1, result, before)
    }
    to <- scoring_point(state$response, result$eta, at, ahead)
    state[c("previous", "change")] <- list(state$change, sqrt(to$moved / (at$noise + 1e-20)))
    settled <- is_settled(state, result)
    if (settled || steps == state$last_step) break
    state <- with_theta_moved(moved_towards(state, at, to), steps)
    at <- state$at
  }
  if (to$invalid > 0) no_valid_means(response$family)
  result$limited <- limited
  c(result, list(
    steps = steps, settled = settled, separated = !is_rough && to$separated > 0,
    family = state$response$family, point = to
  ))
}

# The degrees of freedom of a fit's smooths, without their curves' polynomials.
shrunk_edf <- function(result) {
  terms <- result$model$terms
  powers <- vapply(terms, function(term) if (term$kind == "curve") term$degree else 0, 0)
  sum(pmax(utils::tail(result$edf, length(terms)) - powers, 0))
}

# The state between steps. It has the point that scoring is `at`, the next step's
# `planned` search, and the `change` that the last step made, in units of the noise.
first_state <- function(response, schedule, control, is_rough) {
  theta_moves <- any(response$family[["free"]])
  is_dear <- is_in_parts(response)
  if (!theta_moves && !is_dear) response$flat <- flat_deviance(response)
  at <- scoring_point(response, starting_predictor(response))
  list(
    response = response, at = at, change = Inf, theta_moves = theta_moves, planned = schedule(1),
    tolerance = if (is_rough) 1e-3 else control$tol * step_allowance(at$count, is_dear),
    is_rough = is_rough, last_step = min(control$maxit, 100)
  )
}

# Far from the solution, the fitted values are all that a step needs.
wants_draft <- function(state, steps) {
  is_far <- any(!is.null(state$planned), state$change > 0.02, state$theta_moves)
  state$is_rough || (is_far && steps < state$last_step)
}

# Small steps stop shrinking quickly when they reach the accuracy of the
# smoothers, or when only separated rows still move.
is_settled <- function(state, result) {
  change <- state$change
  all(state$is_rough | !result$is_draft, is.null(state$planned), !state$theta_moves) &&
    (change < state$tolerance || (change < 1e-4 && change > 0.55 * state$previous))
}

# The state once it has gone from `at` as far towards `to` as is safe.
moved_towards <- function(state, at, to) {
  # A growing step is the start of an oscillation, which half steps damp.
  share <- 1 - 0.5 * all(state$change > state$previous, !state$searched, !state$theta_moves)
  ceiling <- if (state$change > 0.02) deviance_ceiling(at, state$penalty, state$searched) else Inf
  state$penalty <- if (state$change > 1e-3) to$penalty else 0
  state$at <- valid_step(at, to, share, state$response, ceiling)
  state
}

with_theta_moved <- function(state, steps) {
  if (state$theta_moves) {
    theta <- state$response$family$theta
    state$response$family <- update_theta(state$response, state$at, state$edf)
    state$at <- scoring_point(state$response, state$at$eta)
    moved <- max(abs(log(state$response$family$theta / theta)))
    is_moving <- moved > max(1e-5, min(state$tolerance, 1e-4)) && steps < 40
    state$theta_moves <- is_moving || !is.null(state$planned)
  }
  state
}

# The last step's size, in units of `tol`. What follows a step is about a hundredth of it,
# which in a long sample may be larger and still lie below the smoothers' accuracy. With
# data in parts, each step costs a pass.
step_allowance <- function(count, is_in_parts) {
  if (count > threshold("STRICT_SCORING")) 1e7 else if (is_in_parts) 1e5 else 1e3
}

# The deviance that a step from `at` may not pass. A step lowers the deviance and
# the penalty together, so the last fit's `penalty` is all the room that it needs.
# One that changes the bandwidths must still beat a constant.
deviance_ceiling <- function(at, penalty, searches) {
  if (!searches) {
    return(1.02 * at$deviance + 2 * abs(penalty))
  }
  if (is.finite(at$flat)) 2 * max(at$deviance, at$flat) else Inf
}

# Halves a step until its means are valid, and its deviance is below `ceiling`.
# If no short step lowers the deviance, it was not the step that was at fault.
valid_step <- function(from, to, share, response, ceiling) {
  first <- NULL
  for (share in share / 2^(0:30)) {
    at <- if (share == 1) to else scoring_point(response, between(from$eta, to$eta, share))
    if (at$invalid == 0) {
      if (ceiling == Inf || isTRUE(at$deviance <= ceiling)) {
        return(at)
      }
      first <- first %||% at
    }
  }
  first %||% no_valid_means(response$family)
}

no_valid_means <- function(family) {
  abort(
    "Local scoring found no valid means for the ", family$family, " family ",
    "with the ", family$link, " link. Use the default link, or larger ",
    "bandwidths."
  )
}
