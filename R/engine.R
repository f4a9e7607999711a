# The one door to the Rust engine.
#
# The engine works on its own threads. This thread meanwhile answers its
# callbacks, which check for Ctrl-C, draw the progress bar and apply a
# family or a user's loss. A callback catches every condition, since R must not jump
# over Rust, and the condition is raised again once the engine has stopped.

# `labels` name the problem's covariates in errors. The engine may call the `functions`, each of
# which takes some vectors and returns a list of them.
engine <- function(routine, problem, request, control = NULL, labels = NULL,
                   functions = NULL) {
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
    call = function(name, arguments) guarded(do.call(functions[[name]], arguments))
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

# nolint start: object_usage_linter. The symbols come from useDynLib().
call_routine <- function(routine, problem, request, host) {
  .Call(wrap__engine_call, routine, problem, request, host)
}

magnitude <- function(values) .Call(wrap__engine_magnitude, values)

default_thresholds <- function() .Call(wrap__engine_thresholds)

load_tuning <- function() list2env(.Call(wrap__engine_tuning), tuning)
# nolint end

# The constants that can move a result. core/src/tuning.rs has the table, with their sources.
tuning <- new.env(parent = emptyenv())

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
