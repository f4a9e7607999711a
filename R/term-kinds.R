# The kinds of smooth term. A "smooth" is one curve or surface: a term of the
# formula, or one level of a term with a factor `by`. Its "covariate" is what
# the engine reads of the rows.
#
# A kind is a list of functions, in a file of its own:
#
#   parse(term, splines)               the term, with what the kind reads of peer_splines()
#   describe(smooth, frame, settings)  the smooth, with what it takes from the data
#   covariate(smooth, frame)           its covariate, which a `by` variable then multiplies
#   check(smooth, covariate)           the smooth, cut down to what the data support
#   term(smooth)                       the engine's term, with NA for what is searched
#   nulls(smooth)                      for each null but "drop", the engine's term under it
#   values(object, curve, covariate)   a stored curve's functions in some rows
#   grid(smooth, n, at)                where to show it: a `table`, and its `covariate`
#   multiplier(errors, level, df)      what makes a band over that grid simultaneous
#   draw(panel, show, colour)          draws it on an open panel
term_kinds <- function() {
  list(curve = curve_kind, surface = surface_kind, random = random_kind, groups = groups_kind)
}

# Fits of format 1 have only curves, and do not say so.
kind_name <- function(smooth) smooth[["kind"]] %||% "curve"

kind_of <- function(smooth) term_kinds()[[kind_name(smooth)]]

is_kind <- function(smooths, kinds) vapply(smooths, kind_name, "") %in% kinds

# Whether each smooth is drawn anew for each level of a factor.
is_random <- function(smooths) is_kind(smooths, c("random", "groups"))

# The `bandwidths` of a smooth's margins. Its `h` is their geometric mean.
bandwidths_of <- function(smooth) smooth[["bandwidths"]] %||% smooth$h

# The variance with which `select = TRUE` shrinks a smooth's polynomial.
selection_variance <- function(smooth) {
  smooth[["variances"]] %||% if (isTRUE(smooth[["select"]])) NA_real_
}

# The engine's term for the smooth that reads covariate `position`.
engine_term <- function(smooth, position) {
  c(
    list(kind = smooth[["coding"]] %||% kind_name(smooth), covariate = position),
    kind_of(smooth)$term(smooth)
  )
}

# The functions of a stored tensor (columns) in a covariate's rows.
field_values <- function(object, curve, covariate) {
  values <- lapply(covariate$margins, function(margin) margin[["codes"]] %||% margin$x)
  known <- do.call(complete.cases, values)
  if (!all(known)) covariate <- covariate_rows(covariate, which(known))
  request <- list(margins = covariate$margins, centred = FALSE, rows = sum(known))
  values <- t(engine("field", curve, request, object$control))
  if (all(known)) values else values[match(seq_along(known), which(known)), , drop = FALSE]
}

# A covariate's vectors that have a value in each row.
row_vectors <- function(covariate) {
  own <- unname(covariate[intersect(c("x", "by", "codes"), names(covariate))])
  Filter(Negate(is.null), c(own, unlist(lapply(covariate$margins, row_vectors), FALSE)))
}

covariate_rows <- function(covariate, rows) {
  for (name in intersect(c("x", "by", "codes"), names(covariate))) {
    covariate[[name]] <- covariate[[name]][rows]
  }
  covariate$margins <- if (!is.null(covariate$margins)) {
    lapply(covariate$margins, covariate_rows, rows)
  }
  covariate
}

# The values of each numeric margin in the rows where a covariate applies.
margins_in_use <- function(covariate) {
  margins <- covariate$margins %||% list(covariate)
  lapply(margins[has_field(margins, "x")], function(margin) {
    if (!is.null(margin$tally)) {
      return(tally_values(margin$tally))
    }
    if (is.null(covariate$by)) margin$x else margin$x[covariate$by != 0]
  })
}

# The number and the spread of such values, for which a tally may stand.
count_of <- function(values) attr(values, "count") %||% length(values)
sd_of <- function(values) attr(values, "sd") %||% sd(values)
