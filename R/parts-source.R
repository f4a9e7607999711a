#' Data in parts
#'
#' Describes data that are too large for one R process, or that lie in many places.
#' Give the result to [ssb_fit()] as `data`. Each part is read on its own and reduced
#' to sums, which add up. The answer is that of the parts bound together, to about
#' 1e-3 of the response's standard deviation.
#'
#' @section Workers:
#' With a [future::plan()] and the future.apply package, the parts are read on the
#' plan's workers, each of which needs this version of ssbackfit and uses one thread unless
#' `ssb_control(threads =)` says otherwise. Without a plan they are read one by one.
#' The result is the same either way. `read` runs on the worker, so it must open and
#' close any database connection itself.
#'
#' @section Passes:
#' Every part is read once in each pass, and must have the same rows each time.
#' `fit$passes` counts the fit's own.
#'
#' | Work | Passes |
#' | --- | --- |
#' | A Gaussian fit | 3 or more |
#' | Another family | 7 to 25; up to 45 if it estimates a parameter |
#' | [summary()], [anova()] or a test | 2 to 4; other families up to 20 |
#' | [confint()], `logLik()`, bands with other than the default settings | 1 to 5 |
#' | A prediction interval, which fits a model of the variance | About 20 |
#' | [plot()], [ssb_bands()] and [predict()], with standard errors | None |
#'
#' A curve that needs more knots, for its own fit or as a confounder, takes further passes.
#'
#' @section What the parts may be:
#' They may be sorted by any variable, have different factor levels, columns in any
#' order, integers for doubles, columns that are all `NA`, or no rows. An error that
#' arises in a part names it, and has class `ssb_error_part`. With over 32 parts a worker
#' may get up to 16 at a time, and if it dies the error names those.
#'
#' * Each `cluster` must lie within one part, and with `serial` each part starts a new
#'   series. The levels of a random effect may span parts.
#' * `weights`, `subset`, `offset`, `cluster` and `serial` are computed from each part's
#'   columns.
#' * A transformation must use each row alone. `poly(x, 2)`, `scale(x)`, `ns(x, 3)` and
#'   `x - mean(x)` are refused. Write `poly(x, 2, raw = TRUE)`, or give the centre,
#'   scale or knots as numbers. To check this, each part shows what the formula made of
#'   a few of its values.
#' * A column must have one type in all parts, and a duration one unit. `read.csv()`
#'   guesses each file's types, so give it `colClasses` for text such as `"F"` or `"01"`.
#'
#' @section What differs:
#' The fit holds no rows. So `fitted()`, `residuals()`, `hatvalues()`, `simulate()`,
#' [ssb_check()], [ssb_concurvity()] and [ssb_power()] stop, and plots show no residuals.
#' Work part by part instead, as in `predict(fit, read(parts[[1]]))`. `emmeans()` needs
#' `data`: rows that are typical of all the parts, whose levels and means it then uses.
#'
#' * A test's loss must be quadratic, and its clusters are the fit's own. Its `null`
#'   may drop terms, or put `x` for `s(x)`, but not bring in new columns. There is no
#'   [sb_test()].
#' * The conditional bootstrap draws Gaussian errors in place of the residuals.
#' * With `serial`, the times may have at most 16 different gaps.
#' * Without `serial`, a time is looked for only in a date, a covariate with few values, or one by
#'   which each part is sorted, and a factor does not make several series. That takes further
#'   passes.
#' * The lines of a frequency table are not added up, and get a warning.
#'
#' @param parts Vector or list, with an element that identifies each part: a file
#'   name, a query, or anything else. Its names, if any, are used in errors.
#' @param read Function that takes one element of `parts` and returns a data frame.
#' @return A list of class `"ssb_parts"`.
#' @examples
#' files <- file.path(tempdir(), paste0("month-", 5:9, ".csv"))
#' months <- split(airquality, airquality$Month)
#' for (k in 1:5) write.csv(months[[k]], files[k])
#'
#' fit <- ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), ssb_parts(files, read.csv))
#' summary(fit)
#' predict(fit, data.frame(Wind = 10, Temp = 80), se.fit = TRUE)
#' unlink(files)
#' @export
ssb_parts <- function(parts, read) {
  if (missing(parts) || !(is.atomic(parts) || is.list(parts)) || is.data.frame(parts)) {
    abort("`parts` must be a vector or a list, with an element for each part.")
  }
  if (length(parts) == 0) abort("`parts` is empty. If it lists files, check their folder.")
  if (missing(read) || !is.function(read)) {
    abort("`read` must be a function that returns a part's data frame, such as read.csv.")
  }
  structure(list(parts = parts, read = read), class = "ssb_parts")
}

#' @export
print.ssb_parts <- function(x, ...) {
  check_dots(...)
  cat("Data in parts (", length(x$parts), "): ", sep = "")
  cat(listing(part_names(x$parts), most = 3), "\n", sep = "")
  invisible(x)
}

# Parts as messages name them.
part_names <- function(parts, positions = seq_along(parts)) {
  vapply(positions, function(k) {
    is_plain <- is.atomic(parts[[k]]) && length(parts[[k]]) == 1
    name <- c(names(parts)[k], if (is_plain) as.character(parts[[k]]))
    name <- name[nzchar(name) & name != k]
    paste0("part ", k, if (length(name) > 0) paste0(" (", name[1], ")"))
  }, "")
}

refuse_part <- function(parts, positions, ...) {
  place <- paste(part_names(parts, unique(range(positions))), collapse = " to ")
  abort("In ", if (length(positions) > 1) "one of ", place, ": ", ..., kind = "part")
}
