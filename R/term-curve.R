# The curve of one covariate, s(x).

# Lowers a smooth's degree to what its distinct values can support.
limit_degree <- function(smooth, covariate) {
  distinct <- count_distinct(margins_in_use(covariate)[[1]], 6)
  if (distinct < 2) {
    abort(
      smooth$label, ": `", smooth$name, "` is constant",
      if (!is.null(smooth$by)) " in the rows where the term applies",
      ", so there is no curve to fit. Remove the term."
    )
  }
  if (!is.null(smooth$size)) smooth$degree <- min(smooth$degree, floor(smooth$size$dimension) - 1)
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

# A search may have `raised` the degree of a curve's local polynomials. Its own `degree` stays that
# of its coefficients and of its tests.
is_raised <- function(smooths) has_field(smooths, "raised")

local_degree <- function(smooth) smooth$degree + !is.null(smooth[["raised"]])

# The functions of a stored curve (columns) at each `x` (rows).
curve_values <- function(object, curve, x, local = FALSE) {
  known <- if (anyNA(x)) which(!is.na(x))
  values <- t(engine(
    "curve", c(curve, object[c("kernel", "estimator")]),
    list(x = as.double(in_rows(x, known)), local = local), object$control
  ))
  if (is.null(known)) values else values[match(seq_along(x), known), , drop = FALSE]
}

polynomial_null <- function(degree) {
  function(term) replace(term, c("degree", "polynomial", "h"), list(degree, degree, Inf))
}

# An even grid over `limits`, or the user's values `at`.
line_grid <- function(limits, n, at = NULL) at %||% seq(limits[1], limits[2], length.out = n)

curve_kind <- list(
  is_local = TRUE,
  claims = function(term, basis) length(term$others) == 0 && all(basis %in% ordinary_bases),
  covariate = function(smooth, frame) {
    x <- as_numbers(frame_column(frame, smooth$x), smooth$name, smooth$label)
    list(x = x, adapt = smooth[["adapt"]] %||% 0)
  },
  check = limit_degree,
  term = function(smooth) {
    list(
      degree = local_degree(smooth), polynomial = smooth$degree, h = smooth$h,
      variances = selection_variance(smooth)
    )
  },
  nulls = function(smooth) {
    # The curves that are shared give way to a new term.
    list(linear = polynomial_null(1), constant = polynomial_null(0), shared = identity)
  },
  values = function(object, curve, covariate) {
    if (is.null(curve[["sides"]])) {
      return(curve_values(object, curve, covariate$x))
    }
    tensor_values(object, curve, list(margins = list(covariate["x"])))
  },
  grid = function(smooth, n, at) {
    x <- line_grid(c(min(smooth$curve$lower), max(smooth$curve$upper)), n, at)
    list(table = data.frame(x = x), covariate = list(x = x))
  }
)
