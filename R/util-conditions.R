# Every error has class "ssb_error" and a subclass for its kind; warnings and
# messages likewise.

abort <- function(..., kind = "input") {
  classes <- c(paste0("ssb_error_", kind), "ssb_error")
  stop(errorCondition(paste0(...), class = classes))
}

warn <- function(..., kind) {
  classes <- c(paste0("ssb_warning_", kind), "ssb_warning")
  warning(warningCondition(paste0(...), class = classes))
}

inform <- function(...) {
  condition <- simpleMessage(paste0(..., "\n"))
  class(condition) <- c("ssb_message", class(condition))
  message(condition)
}

# Evaluates `code`, and raises any error of R's own as ours, after `context`.
in_context <- function(code, context) {
  withCallingHandlers(code, error = function(cause) {
    if (!inherits(cause, "ssb_error")) {
      abort(context, ": ", conditionMessage(cause))
    }
  })
}

# Lists values in a message, cutting a long list short.
listing <- function(values, quote = "", most = 8) {
  shown <- paste0(quote, utils::head(values, most), quote)
  paste(c(shown, if (length(values) > most) "..."), collapse = ", ")
}

# The `value` of `code`, and the warnings and messages that it would have raised.
holding_conditions <- function(code) {
  conditions <- list()
  hold <- function(condition) {
    condition$call <- NULL
    conditions <<- c(conditions, list(condition))
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  value <- withCallingHandlers(code, warning = hold, message = hold)
  list(value = value, conditions = conditions)
}

raise_conditions <- function(conditions) {
  for (condition in conditions) {
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
}
