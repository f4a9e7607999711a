# Random numbers that leave the user's own alone.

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
