# The curve of one covariate, s(x).

# Lowers a smooth's degree to what its distinct values can support.
limit_degree <- function(smooth, covariate) {
  distinct <- count_distinct(values_in_use(covariate), 6)
  if (distinct < 2) {
    abort(
      smooth$label, ": `", smooth$name, "` is constant",
      if (!is.null(smooth$by)) " in the rows where the term applies",
      ", so there is no curve to fit. Remove the term."
    )
  }
  if (distinct < 6) {
    smooth$degree <- min(smooth$degree, distinct - 1)
    inform(
      smooth$label, ": `", smooth$name, "` has only ", distinct, " distinct ",
      "values, so the term ", if (distinct == 2) {
        "is a straight line."
      } else {
        paste("has at most", distinct - covariate$centred, "degrees of freedom.")
      }
    )
  }
  smooth
}

polynomial_null <- function(degree) {
  function(term) utils::modifyList(term, list(degree = degree, polynomial = degree, h = Inf))
}

curve_kind <- list(
  parse = function(term, setting) term,
  describe = function(smooth, frame, settings) smooth,
  covariate = function(smooth, frame) {
    list(x = as_numbers(frame_column(frame, smooth$x), smooth$name, smooth$label))
  },
  check = limit_degree,
  term = function(smooth) list(degree = smooth$degree, polynomial = smooth$degree, h = smooth$h),
  nulls = list(linear = polynomial_null(1), constant = polynomial_null(0)),
  values = function(object, curve, covariate) curve_values(object, curve, covariate$x)
)
