# What a Cox model's risk sets let its terms tell.

# The `times`, once those that differ only by rounding are the earliest of them. A difference of
# two ages or dates would otherwise break its ties at random, and start-stop rows would overlap.
with_rounding_tied <- function(times, rows) {
  all <- sort(unique(c(times$entry, times$exit)))
  # The cap keeps the seconds of a clock apart.
  is_new <- c(TRUE, diff(all) > pmin(1.5e-8 * abs(all[-1]), 1e-4))
  if (all(is_new)) {
    return(times)
  }
  firsts <- all[is_new]
  for (end in c("entry"[!is.null(times$entry)], "exit")) {
    times[[end]] <- firsts[findInterval(times[[end]], firsts)]
  }
  empty <- which(times$entry == times$exit)
  if (length(empty) > 0) {
    abort("In row ", rows[empty[1]], ", the start and the stop differ only by rounding.")
  }
  times
}

# The rows' `entry` and `exit`, and the times of the `events`, as ranks on one axis along which the
# strata follow each other.
ranked_times <- function(times, is_event) {
  all <- sort(unique(c(times$entry, times$exit)))
  start <- (as.double(times$stratum %||% 1) - 1) * (length(all) + 1)
  exit <- start + match(times$exit, all)
  entry <- rep_len(start + match(times$entry %||% NA, all, 0), length(exit))
  list(entry = entry, exit = exit, events = sort(unique(exit[is_event])))
}

# Whether some of the rows `a` and some of the rows `b` are ever at risk of the same event.
share_risk_sets <- function(object, a, b) {
  ranked <- ranked_times(object$times, object$y > 0)
  before <- function(times) findInterval(ranked$events, sort(times), left.open = TRUE)
  has_some <- function(rows) before(ranked$entry[rows]) > before(ranked$exit[rows])
  any(has_some(a) & has_some(b))
}

# Warns of a term that reads the rows' own exits, which tell who has the next event. That does no
# harm if the follow-up is cut at every event.
warn_if_exits_read <- function(frame, times) {
  variables <- as.list(attr(attr(frame, "terms"), "variables"))[-1]
  response <- variables[[1]]
  if (head_of(response) == "Surv") {
    given <- match.call(function(time, time2, event, ...) NULL, response)
    response <- if (is.null(times$entry)) given$time else given$time2
  }
  own <- all.vars(response)
  reads <- Filter(function(term) length(own) > 0 && all(own %in% all.vars(term)), variables[-1])
  if (length(reads) > 0) {
    ranked <- ranked_times(times, times$status > 0)
    last <- findInterval(ranked$exit, ranked$events, left.open = TRUE)
    if (any(last > findInterval(ranked$entry, ranked$events))) {
      warn(
        text_of(reads[[1]]), " gives away the response, so no result is valid: it reads when a ",
        "row's follow-up ends. For an effect that changes over time, cut the follow-up with ",
        "survSplit() and use the rows' start.",
        kind = "response"
      )
    }
  }
}

# Warns of the smooths that are constant within each risk set, and so are not estimated.
warn_if_absorbed <- function(object) {
  # A search can itself take all of a cycle, or of a term with a variance.
  may_vanish <- function(own) any(own[["cyclic"]], own[["variances"]] < 1e-3)
  labels <- names(object$h)[!vapply(object$smooths, may_vanish, NA)]
  idle <- labels[object$edf[labels] < 1e-6]
  if (length(idle) > 0) {
    warn(
      listing(idle), ": the strata, the baseline hazard or other terms leave nothing of it to ",
      "estimate. Its numbers mean nothing, so remove it.",
      kind = "aliased"
    )
  }
}
