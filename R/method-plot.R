#' Plot the smooth terms
#'
#' Draws a panel for each smooth term: its curve on the scale of the linear
#' predictor, a confidence band from [ssb_bands()], and the partial residuals.
#' Of more than 5,000 rows, an evenly spaced 5,000 are drawn.
#'
#' @inheritParams ssb_bands
#' @param x Fit from [ssb_fit()].
#' @param pages Whole number of pages to spread the panels over; 0 leaves the
#'   layout alone. By default a layout that is already set is used, and
#'   otherwise up to nine panels share a page. `par()` is restored.
#' @param residuals Logical. Whether to draw partial residuals. By default they
#'   are drawn for a Gaussian fit. A term with a numeric `by` has none.
#' @param rug Logical. Whether to mark the covariate's values on the axis.
#' @param se Logical. Whether to draw the band.
#' @param shade Logical. Whether the band is shaded, or drawn as dashed lines.
#' @param simultaneous Logical. Whether to add the simultaneous band.
#' @param parts Logical. Whether to add the polynomial part (dashed) and the
#'   nonparametric part (dotted), as the paper does.
#' @param scale Number: 0 gives each panel its own vertical scale, and -1 gives
#'   all the same.
#' @param shift,trans Number and function, as in mgcv: `trans(value + shift)` is
#'   drawn and returned in place of each value.
#' @param shade.col Colour of the band.
#' @param ... Graphical parameters, such as `main`, `xlab` or `ylim`.
#' @return Invisibly, a list with a data frame for each panel, as from
#'   [ssb_bands()] but with `x` in the covariate's own class. Its attribute
#'   `"points"` holds the rows' `x` and partial `residual`.
#' @examples
#' fit <- ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality)
#' plot(fit, parts = TRUE)
#' plot(fit, select = "Wind", simultaneous = TRUE, residuals = FALSE)
#' @export
plot.ssb <- function(x, select = NULL, pages = NULL, residuals = NULL,
                     rug = TRUE, se = TRUE, shade = TRUE, simultaneous = FALSE,
                     robust = FALSE, unconditional = TRUE, level = 0.95,
                     parts = FALSE, n = 200, scale = 0, shift = 0, trans = identity,
                     shade.col = "#9ecae1", ...) {
  panels <- panel_data(x, select, n, level, robust, unconditional)
  panels <- lapply(panels, transform_panel, check_number(shift, "shift"), match.fun(trans))
  show <- list(
    residuals = residuals %||% is_least_squares(x$family), rug = rug, se = se,
    shade = shade, simultaneous = simultaneous, parts = parts
  )
  show <- Map(check_flag, show, names(show))
  before <- set_layout(length(panels), pages)
  on.exit(graphics::par(before))
  ranges <- lapply(panels, panel_range, show)
  if (check_number(scale, "scale") != 0) ranges[] <- list(range(unlist(ranges)))
  for (label in names(panels)) {
    open_panel(list(
      x = range(panels[[label]]$x), y = ranges[[label]],
      xlab = attr(panels[[label]], "covariate"),
      ylab = sprintf("%s, edf %.1f", label, x$edf[[label]])
    ), ...)
    draw_panel(panels[[label]], show, shade.col)
  }
  invisible(panels)
}

panel_data <- function(object, select, n, level, robust, unconditional) {
  chosen <- unique(select_smooths(check_fit(object), select))
  bands <- ssb_bands(object, chosen, n, NULL, level, robust, unconditional)
  working <- unname(residuals_of(object, "working"))
  panels <- lapply(object$smooths[chosen], function(smooth) {
    covariate <- covariate_of(smooth, object$model)
    rows <- which(prior_weights(object) * (covariate$by %||% 1) != 0)
    rows <- rows[thinned(length(rows))]
    x <- covariate$x[rows]
    partial <- working[rows] + curve_values(object, smooth$curve, x)[, 1]
    original <- frame_column(object$model, smooth$x)
    panel <- bands[bands$term == smooth$label, ]
    panel$x <- in_own_class(panel$x, original)
    row.names(panel) <- NULL
    units <- if (inherits(original, "difftime")) sprintf(" (%s)", units(original))
    structure(
      panel,
      covariate = paste0(gsub("^`([^`]*)`$", "\\1", smooth$name), units),
      points = data.frame(
        x = in_own_class(x, original),
        residual = if (covariate$centred) partial else NA_real_
      )
    )
  })
  setNames(panels, names(object$h)[chosen])
}

transform_panel <- function(panel, shift, trans) {
  points <- attr(panel, "points")
  points$residual <- c(trans(points$residual + shift))
  values <- setdiff(names(panel), c("term", "x", "se"))
  panel[values] <- lapply(panel[values], function(value) c(trans(value + shift)))
  structure(panel, points = points)
}

# The positions of the points to draw, out of `count`.
thinned <- function(count) {
  round(seq(1, count, length.out = min(count, 5000)))
}

# Dates and times get their class back, and with it their own axis.
in_own_class <- function(x, original) {
  if (inherits(original, "Date")) {
    .Date(x)
  } else if (inherits(original, "POSIXct")) {
    .POSIXct(x, attr(original, "tzone"))
  } else if (inherits(original, "difftime")) {
    .difftime(x, units(original))
  } else {
    x
  }
}

# Lays out the page, and returns what par() needs to undo that.
set_layout <- function(count, pages) {
  automatic <- count > 1 && prod(graphics::par("mfrow")) == 1
  pages <- check_whole(pages %||% (automatic * ceiling(count / 9)), "pages", 0, 1e3)
  before <- list()
  if (pages > 0) {
    # Setting the layout resets the text size, so that is restored after it.
    before <- graphics::par(c("mfrow", "cex", "mex", "mar"))
    shape <- grDevices::n2mfrow(ceiling(count / pages))
    graphics::par(mfrow = sort(shape), mar = c(4.1, 4.1, 2.1, 1.1))
  }
  if (count > prod(graphics::par("mfrow")) && grDevices::dev.interactive()) {
    before <- c(before, graphics::par(ask = TRUE))
  }
  before
}

# An empty panel with these `defaults`, which the user's `...` override.
open_panel <- function(defaults, ...) {
  given <- list(...)
  # Arguments of the peers' plot methods that have no meaning here.
  given[c("scheme", "seWithMean", "all.terms", "composed", "ask", "too.far", "jit")] <- NULL
  do.call(graphics::plot, utils::modifyList(c(defaults, type = "n"), given))
}

panel_range <- function(panel, show) {
  points <- attr(panel, "points")
  columns <- c(
    if (show$se) c("lower", "upper"),
    if (show$simultaneous) c("simultaneous.lower", "simultaneous.upper")
  )
  # A band can be vast where data are scarce, and would flatten all the rest.
  places <- findInterval(as.double(points$x), as.double(panel$x), all.inside = TRUE)
  bulk <- quantile(places, c(0.005, 0.995), type = 1)
  near <- places[places >= bulk[1] & places <= bulk[2]]
  curve <- c(panel$fit, if (show$parts) c(panel$polynomial, panel$nonparametric))
  residuals <- if (show$residuals) points$residual
  range(curve, unlist(panel[near, columns]), residuals, finite = TRUE)
}

draw_panel <- function(panel, show, colour) {
  x <- as.double(panel$x)
  band <- function(lower, upper, colour, lty) {
    if (show$shade) {
      graphics::polygon(c(x, rev(x)), c(lower, rev(upper)), col = colour, border = NA)
    } else {
      graphics::matlines(x, cbind(lower, upper), lty = lty, col = 1)
    }
  }
  if (show$simultaneous) {
    pale <- grDevices::colorRampPalette(c(colour, "white"))(3)[2]
    band(panel$simultaneous.lower, panel$simultaneous.upper, pale, 3)
  }
  if (show$se) band(panel$lower, panel$upper, colour, 2)
  points <- attr(panel, "points")
  if (show$residuals) {
    size <- if (nrow(points) > 1000) 0.35 else 0.6
    graphics::points(points$x, points$residual, pch = 16, cex = size, col = "grey45")
  }
  if (show$rug) graphics::rug(as.double(points$x), quiet = TRUE)
  if (show$parts) {
    graphics::lines(x, panel$polynomial, lty = 2, lwd = 1.5, col = "firebrick")
    graphics::lines(x, panel$nonparametric, lty = 3, lwd = 2, col = "darkgreen")
  }
  graphics::lines(x, panel$fit, lwd = 2)
  graphics::box()
}
