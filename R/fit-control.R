#' Numerical settings
#'
#' Settings for [ssb_fit()]. A fit keeps them for its tests and predictions.
#'
#' @param solver String. `"direct"` solves the backfitting equations at once.
#'   `"backfit"` runs the paper's cycle, which reaches the same solution and
#'   reports its iterations.
#' @param tol Number. The cycle stops when no component moves by more than this
#'   share of the response's spread. Local scoring stops when a step is below 1000 times
#'   this, in units of the noise: 1e5 times for data in parts, and 1e7 times beyond 20,000 rows.
#' @param maxit Whole number. The most iterations of the cycle. Local scoring
#'   takes at most this many too, and never more than 300.
#' @param threads Whole number, or `NULL` for the option `ssbackfit.threads`,
#'   which defaults to 2, or for one thread on the workers of [ssb_parts()]. Results do
#'   not depend on it.
#' @param progress Logical, or `NULL` for `interactive()`. Whether work that
#'   lasts over two seconds shows a progress bar.
#' @param folds Whole number from 2 to 100. The folds of `h = "cv"`.
#' @return A list of class `"ssb_control"`.
#' @examples
#' fit <- ssb_fit(mpg ~ s(wt) + s(hp), mtcars,
#'   control = ssb_control(solver = "backfit")
#' )
#' fit$iterations
#' @export
ssb_control <- function(solver = c("direct", "backfit"), tol = 1e-10,
                        maxit = 5000, threads = NULL, progress = NULL,
                        folds = 5) {
  structure(
    list(
      solver = check_choice(solver, "solver", c("direct", "backfit")),
      tol = check_number(tol, "tol", above = 0),
      maxit = check_whole(maxit, "maxit", 1, 1e7),
      threads = if (!is.null(threads)) thread_count(threads),
      progress = if (!is.null(progress)) check_flag(progress, "progress"),
      folds = check_whole(folds, "folds", 2, 100)
    ),
    class = "ssb_control"
  )
}

thread_count <- function(threads = NULL) {
  threads <- threads %||% getOption("ssbackfit.threads", 2)
  check_whole(threads, "threads", 1, limits$threads)
}

as_control <- function(control) {
  if (inherits(control, "ssb_control")) {
    return(control)
  }
  known <- names(formals(ssb_control))
  if (!is.list(control) || sum(names(control) %in% known) < length(control)) {
    abort("`control` must come from ssb_control().")
  }
  do.call(ssb_control, control)
}
