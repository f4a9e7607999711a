# Reads one s() or sb() call.

ordinary_bases <- c("tp", "ts", "cr", "cs", "ps", "bs", "ds", "gp", "ad")

# What mgcv and gam use to set a spline's flexibility, which is `h` here.
spline_settings <- c("k", "bs", "m", "fx", "sp", "id", "xt", "df", "spar")

# The call's arguments by name, with the covariate as `x`.
smooth_arguments <- function(call) {
  delayedAssign("text", text_of(call))
  if (!head_of(call) %in% c("s", "sb")) {
    abort(
      text, ": ", head_of(call), "() terms are not supported. Use s() of ",
      "one covariate, or s(x, by = z) for an interaction."
    )
  }
  if (head_of(call) == "sb") {
    prototype <- function(x1, by, h, degree) NULL
    call <- in_context(match.call(prototype, call), text)
  }
  arguments <- as.list(call)[-1]
  given <- names(arguments) %||% character(length(arguments))
  given[given == "x1"] <- "x"
  if (!"x" %in% given) given[match("", given, nomatch = 0)] <- "x"
  # A bare number after the covariate is gam::s()'s degrees of freedom.
  given[given == "" & vapply(arguments, is.numeric, NA)] <- "df"
  if (any(given == "")) {
    abort(
      text, ": a smooth of several covariates is not supported. Use a term ",
      "for each, or s(x, by = z) for an interaction."
    )
  }
  names(arguments) <- given
  if (!is.language(arguments[["x"]])) abort(text, " names no covariate.")
  arguments
}

# A term's covariate, `by` variable and label, with nothing evaluated.
name_smooth <- function(call, arguments = smooth_arguments(call)) {
  by <- if (is.language(arguments[["by"]])) arguments[["by"]]
  name <- text_of(arguments[["x"]])
  list(
    call = call,
    x = protect(arguments[["x"]]),
    by = protect(by),
    name = name,
    label = paste0(
      head_of(call), "(", name, ")", if (!is.null(by)) paste0(":", text_of(by))
    )
  )
}

# Adds the term's own settings. Its `h` is a number, a rule, 0 for a straight
# line, or NULL.
parse_smooth <- function(call, scope) {
  delayedAssign("text", text_of(call))
  arguments <- smooth_arguments(call)
  setting <- function(name) {
    value <- arguments[[name]]
    if (is.language(value)) in_context(eval(value, scope), text) else value
  }
  known <- c("x", "by", "h", "degree", spline_settings)
  unknown <- names(arguments)[!names(arguments) %in% known]
  if (length(unknown) > 0) {
    abort(text, ": the argument `", unknown[1], "` is not supported.")
  }
  if (!all(setting("bs") %in% ordinary_bases)) {
    abort(
      text, ": bs = \"", setting("bs")[1], "\" has no counterpart here, and ",
      "ignoring it would change the model.",
      if ("re" %in% setting("bs")) {
        " Use a factor, or `cluster =` in the tests."
      }
    )
  }
  term <- name_smooth(call, arguments)
  degree <- setting("degree")
  c(term, list(
    h = own_bandwidth(setting("h"), head_of(call) == "sb", term$label),
    degree = if (!is.null(degree)) check_degree(degree, paste(text, "degree")),
    ignored = spline_settings[spline_settings %in% names(arguments)]
  ))
}

own_bandwidth <- function(h, has_codes, label) {
  if (is.null(h)) {
    return(NULL)
  }
  if (length(h) != 1) abort(label, ": `h` must be one number.")
  if (is.character(h)) {
    return(check_choice(h, "h", bandwidth_rules))
  }
  code <- if (has_codes) match(h, c(0, -1)) else NA
  if (is.na(code)) check_bandwidths(h, label) else list(0, "select")[[code]]
}

report_ignored <- function(smooths) {
  ignored <- unique(unlist(lapply(smooths, `[[`, "ignored")))
  if (length(ignored) > 0) {
    inform(
      "Ignoring ", listing(ignored, "`"), " in s(): there is no spline ",
      "basis here, and the bandwidth `h` sets the smoothness."
    )
  }
}
