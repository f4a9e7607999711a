# The one door to the Rust engine.
#
# The engine works on its own threads. This thread meanwhile answers its
# callbacks, which check for Ctrl-C, draw the progress bar and apply a user's
# loss. A callback catches every condition, since R must not jump over Rust, and
# the condition is raised again once the engine has stopped.

# `labels` name the problem's covariates in errors.
engine <- function(routine, problem, request, control = NULL, labels = NULL,
                   loss = NULL) {
  caught <- NULL
  guarded <- function(code) {
    keep <- function(condition) {
      caught <<- condition
      NULL
    }
    tryCatch(code, interrupt = keep, error = keep)
  }
  local_progress(control)
  host <- list(
    threads = thread_count(control$threads),
    thresholds = getOption("ssbackfit.thresholds"),
    poll = function(share) {
      guarded({
        Sys.sleep(0) # Lets R notice an interrupt or a time limit.
        report_progress(share)
        TRUE
      })
    },
    loss = function(differences) guarded(loss(differences))
  )
  result <- call_routine(routine, problem, request, host)
  if (inherits(caught, "error")) stop(caught)
  if (identical(failure_of(result), "interrupted")) {
    # Ctrl-C or a time limit can strike in a callback before that has set its
    # handlers. Only the second leaves a message.
    if (is.null(caught) && is_time_limit(geterrmessage())) stop(geterrmessage(), call. = FALSE)
    resume_interrupt(caught)
  }
  raise_failure(result, labels)
}

# The same for a list of `problems` that read a sample's rows, which may be in parts.
# Only "test" takes more than one.
engine_on_rows <- function(routine, problems, requests, ...) {
  run <- function(problems, requests) {
    if (routine != "test") {
      problems <- problems[[1]]
      requests <- requests[[1]]
    }
    engine(routine, problems, requests, ...)
  }
  if (is_in_parts(problems[[1]])) {
    engine_in_parts(problems, requests, run)
  } else {
    run(problems, requests)
  }
}

# nolint start: object_usage_linter. The symbols come from useDynLib().
call_routine <- function(routine, problem, request, host) {
  switch(routine,
    fit = .Call(wrap__engine_fit, problem, request, host),
    leverages = .Call(wrap__engine_leverages, problem, request, host),
    uncertainty = .Call(wrap__engine_uncertainty, problem, request, host),
    adjust = .Call(wrap__engine_adjust, problem, request, host),
    test = .Call(wrap__engine_test, problem, request, host),
    errors = .Call(wrap__engine_errors, problem, request, host),
    loss = .Call(wrap__engine_loss, problem, request, host),
    curve = .Call(wrap__engine_curve, problem, request, host),
    field = .Call(wrap__engine_field, problem, request, host),
    spectrum = .Call(wrap__engine_spectrum, problem, request, host),
    constants = .Call(wrap__engine_constants, problem, request, host),
    point = .Call(wrap__engine_point, problem, request, host),
    answer = .Call(wrap__engine_answer, problem, request, host),
    add = .Call(wrap__engine_add, problem, request, host),
    tally = .Call(wrap__engine_tally, problem, request, host),
    thin = .Call(wrap__engine_thin, problem, request, host),
    hash = .Call(wrap__engine_hash, problem, request, host)
  )
}

magnitude <- function(values) .Call(wrap__engine_magnitude, values)

default_thresholds <- function() .Call(wrap__engine_thresholds)
# nolint end

# A size at which an algorithm changes. core/src/thresholds.rs has the table, and tests move
# them with the option, a named list.
threshold <- function(name) {
  getOption("ssbackfit.thresholds")[[name]] %||% default_thresholds()[[name]]
}

failure_of <- function(result) {
  if (is.list(result)) result[["failure"]]
}

raise_failure <- function(result, labels = NULL) {
  kind <- failure_of(result)
  if (!is.null(kind) && kind != "pending") {
    term <- labels[result$covariate]
    abort(if (length(term)) paste0(term, ": "), result$message, kind = kind)
  }
  result
}

# Does what R does on Ctrl-C: offers the condition to handlers, then returns to
# the prompt.
resume_interrupt <- function(condition) {
  signalCondition(
    condition %||% structure(list(), class = c("interrupt", "condition"))
  )
  invokeRestart("abort")
}

is_time_limit <- function(message) {
  known <- gettext(c("reached elapsed time limit", "reached CPU time limit"), domain = "R")
  any(vapply(known, grepl, NA, message, fixed = TRUE))
}
