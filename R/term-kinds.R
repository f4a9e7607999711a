# The kinds of smooth term. A "smooth" is one curve or surface: a term of the
# formula, or one level of a term with a factor `by`. Its "covariate" is what
# the engine reads of the rows.
#
# A kind is a list of functions, in a file of its own:
#
#   parse(term, setting)       the term, with the settings that the kind reads
#   describe(smooth, frame, settings)  the smooth, with what it takes from the data
#   covariate(smooth, frame)   the covariate, less its multiplier
#   check(smooth, covariate)   the smooth, cut down to what the data support
#   term(smooth)               the engine's term: what is fixed, and NA for what is searched
#   nulls                      for each null but "drop": the engine's term under it
#   values(object, curve, covariate)  a stored curve's functions in some rows
term_kinds <- function() {
  list(
    curve = curve_kind
  )
}

# Fits of format 1 have only curves, and do not say so.
kind_name <- function(smooth) smooth[["kind"]] %||% "curve"

kind_of <- function(smooth) term_kinds()[[kind_name(smooth)]]

is_kind <- function(smooths, kinds) vapply(smooths, kind_name, "") %in% kinds

# The engine's term for the smooth that reads covariate `position`.
engine_term <- function(smooth, position) {
  c(
    list(kind = kind_name(smooth), covariate = position),
    kind_of(smooth)$term(smooth)
  )
}
