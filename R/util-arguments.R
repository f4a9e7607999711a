# Checks of single arguments. Each returns the value to use.

is_number <- function(value) {
  is.numeric(value) && length(value) == 1 && is.finite(value)
}

check_whole <- function(value, name, least, most) {
  if (!is_number(value) || value != round(value) || value < least) {
    abort("`", name, "` must be a whole number, at least ", least, ".")
  }
  if (value > most) {
    abort(
      "`", name, "` is ", format(value), ", and the limit is ",
      format(most, big.mark = ",", scientific = FALSE), ".",
      kind = "limit"
    )
  }
  as.double(value)
}

check_number <- function(value, name, above = -Inf, below = Inf) {
  if (!is_number(value) || value <= above || value >= below) {
    abort(
      "`", name, "` must be one finite number",
      if (above > -Inf) paste(" above", above),
      if (below < Inf) paste(" and below", below), "."
    )
  }
  as.double(value)
}

check_flag <- function(value, name) {
  if (!isTRUE(value) && !isFALSE(value)) {
    abort("`", name, "` must be TRUE or FALSE.")
  }
  isTRUE(value)
}

# Like match.arg(), but blind to case, and the error names the argument.
check_choice <- function(value, name, choices) {
  if (identical(value, choices)) {
    return(choices[1])
  }
  one_string <- is.character(value) && length(value) == 1
  found <- if (one_string) pmatch(tolower(value), tolower(choices)) else NA
  if (is.na(found)) {
    abort("`", name, "` must be one of ", listing(choices, "\""), ".")
  }
  choices[found]
}

check_kernel <- function(kernel) {
  check_choice(kernel, "kernel", c("gaussian", "epanechnikov", "biweight"))
}

check_degree <- function(degree, name = "degree") {
  if (!is_number(degree) || !degree %in% 0:3) {
    abort("`", name, "` must be 0, 1, 2 or 3.")
  }
  as.double(degree)
}

# Evaluates `code`, and leaves the user's random stream as it was.
keeping_seed <- function(code) {
  before <- globalenv()$.Random.seed
  on.exit(if (is.null(before)) {
    rm(list = intersect(".Random.seed", names(globalenv())), envir = globalenv())
  } else {
    assign(".Random.seed", before, envir = globalenv()) # nolint: object_name.
  })
  code
}

# The same under `seed`.
with_seed <- function(seed, code) {
  force(seed)
  keeping_seed({
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    code
  })
}

# For each item of a list, the position of the first that is identical to it.
first_alike <- function(items) {
  vapply(items, function(item) Position(function(other) identical(other, item), items), 0)
}

# The `value` for a `key`, which is computed once and then kept in an environment.
looked_up <- function(table, key, value) {
  table[[key]] %||% if (!is.null(value)) assign(key, value, table)
}

# One field of each item in a list, as a vector of the given type.
pluck <- function(items, field, type = "") {
  vapply(items, `[[`, type, field, USE.NAMES = FALSE)
}

has_field <- function(items, field) {
  vapply(items, function(item) !is.null(item[[field]]), NA)
}

check_adapt <- function(adapt, name = "adapt") {
  # A fit's own `adapt` has a value for each term.
  if (is.numeric(adapt)) adapt <- unique(adapt)
  if (!is.null(adapt) && !(is_number(adapt) && adapt >= 0 && adapt <= 1)) {
    abort("`", name, "` must be one number from 0 to 1.")
  }
  if (!is.null(adapt)) as.double(adapt)
}

geometric_mean <- function(values) {
  if (length(values) == 1) values else if (length(values)) exp(mean(log(values))) else NA_real_
}

# Numbers the distinct combinations of some vectors' values, from one.
combination_codes <- function(vectors) {
  Reduce(function(codes, values) {
    own <- match(values, unique(values))
    joined <- (codes - 1) * as.double(max(own)) + own
    match(joined, unique(joined))
  }, vectors, 1L)
}
