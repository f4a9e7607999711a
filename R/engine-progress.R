# One progress bar for all the stages of a call, drawn once it has lasted two seconds.

# While a call is at work: when it `started`, its `bar`, and the `stage` of the whole
# that the innermost piece of work stands for.
progress <- new.env()

# Keeps the bar until the calling function returns, unless an outer one does.
local_progress <- function(control, caller = parent.frame()) {
  if (is.null(progress$stage) && (control$progress %||% interactive())) {
    list2env(list(started = proc.time()[[3]], stage = c(0, 1), shown = 0), progress)
    do.call(on.exit, list(as.call(list(end_progress)), add = TRUE), envir = caller)
  }
}

end_progress <- function() {
  bar <- progress$bar
  rm(list = names(progress), envir = progress)
  if (!is.null(bar)) {
    if (!is.null(returnValue())) utils::setTxtProgressBar(bar, 1)
    close(bar)
  }
}

report_progress <- function(share) {
  if (!is.null(progress$stage) && proc.time()[[3]] - progress$started >= 2) {
    progress$bar <- progress$bar %||% utils::txtProgressBar(style = 3, file = stderr())
    progress$shown <- max(progress$shown, progress$stage[1] + share * diff(progress$stage))
    utils::setTxtProgressBar(progress$bar, progress$shown)
  }
}

# Evaluates `code` as the part of the present stage between two `fractions`.
in_stage <- function(fractions, code) {
  outer <- progress$stage
  if (!is.null(outer)) {
    on.exit(progress$stage <- outer)
    progress$stage <- outer[1] + fractions * diff(outer)
    report_progress(0)
  }
  code
}

# lapply() with a stage for each item, in proportion to their `fractions`.
in_stages <- function(items, work, ..., fractions = rep(1, length(items))) {
  ends <- c(0, cumsum(fractions)) / sum(fractions)
  lapply(seq_along(items), function(k) in_stage(ends[k + 0:1], work(items[[k]], ...)))
}
