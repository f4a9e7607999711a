#' Plot a contrast
#'
#' Draws the curve with its pointwise band, a line at no effect, the reference, the covariate's
#' distribution and the p-values. Ratios get a logarithmic axis. So does `x` in `s(log(x))`, unless
#' the term was selected as `"log(x)"`; `xlim` is in the units shown. `autoplot()` is registered
#' when ggplot2 loads.
#'
#' @param x,object Result of [ssb_contrast()].
#' @param simultaneous Logical. Whether to add the simultaneous band.
#' @param col Colour of the curve, and paler of its band.
#' @param ... For `plot()`, graphical parameters such as `main`, `xlab` or `ylim`.
#' @return `plot()` returns `x` invisibly, and `autoplot()` a ggplot object.
#' @examples
#' fit <- ssb_fit(low ~ s(log(lwt)) + smoke, MASS::birthwt, family = binomial)
#' plot(ssb_contrast(fit, "lwt", exponentiate = TRUE), xlab = "Mother's weight (lb)")
#' @export
plot.ssb_contrast <- function(x, simultaneous = FALSE, col = "#08519c", ...) {
  figure <- figure_of(x, check_flag(simultaneous, "simultaneous"))
  before <- set_layout(length(unique(x$term)), NULL)
  on.exit(graphics::par(before))
  for (term in unique(x$term)) {
    draw_contrast(x, term, figure, simultaneous, col, list(...))
  }
  invisible(x)
}

# What both kinds of plot draw, with all heights on the scale of the link: the `curves`, the `ref`,
# the vertical `limits`, and each curve's `bars`. With `log_x`, the horizontal axis is logarithmic.
figure_of <- function(contrast, simultaneous) {
  figure <- attr(contrast, "figure") %||% abort("This contrast has lost what its plot needs.")
  curves <- as.data.frame(contrast)[order(contrast$term, contrast$x), ]
  heights <- setdiff(names(curves), c("term", "x", "se"))
  if (figure$is_ratio) curves[heights] <- lapply(curves[heights], log)
  on_axis <- function(x) if (is.null(figure$base)) x else figure$base^x
  of_bars <- if (isTRUE(figure[["is_logarithmic"]])) exp else on_axis
  curves$x <- on_axis(curves$x)
  # A contrast that was saved in format 4 has one distribution for all its curves.
  distributions <- lapply(setNames(nm = unique(curves$term)), function(term) {
    found <- figure[["distributions"]][[term]] %||% figure[c("bars", "bulk")]
    found$bars[c("left", "right")] <- lapply(found$bars[c("left", "right")], of_bars)
    list(bars = found$bars, bulk = of_bars(found$bulk))
  })
  # A band can be vast where data are scarce, and would flatten all the rest.
  bulk <- vapply(distributions, `[[`, c(0, 0), "bulk")[, curves$term, drop = FALSE]
  inside <- curves$x >= bulk[1, ] & curves$x <= bulk[2, ]
  bands <- paste0(if (simultaneous) "simultaneous.", c("lower", "upper"))
  limits <- range(0, curves$fit, unlist(curves[inside | !any(inside), bands]), finite = TRUE)
  c(figure[c("title", "example", "is_ratio")], list(
    curves = curves, ref = on_axis(as.double(attr(contrast, "ref"))),
    limits = limits + diff(limits) * c(-0.2, 0.15), bars = lapply(distributions, `[[`, "bars"),
    log_x = !is.null(figure$base) || isTRUE(figure[["is_logarithmic"]]),
    title_y = sprintf("%s (%g%% CI)", figure$scale, 100 * figure$level)
  ))
}

# A curve's histogram within a figure's range, at the foot of these vertical `limits`.
bars_of <- function(term, figure, limits) {
  ends <- range(figure$curves$x)
  bars <- figure$bars[[term]]
  bars <- bars[bars$right > ends[1] & bars$left < ends[2], ]
  data.frame(
    left = pmax(bars$left, ends[1]), right = pmin(bars$right, ends[2]),
    bottom = rep(limits[1], nrow(bars)), top = limits[1] + 0.13 * diff(limits) * bars$height,
    term = rep(term, nrow(bars))
  )
}

ratio_ticks <- function(limits) grDevices::axisTicks(limits / log(10), TRUE, nint = 6)

tick_labels <- function(ticks) vapply(ticks, format, "", scientific = 4)

draw_contrast <- function(contrast, term, figure, simultaneous, col, given) {
  curve <- figure$curves[figure$curves$term == term, ]
  shown <- if (figure$is_ratio) exp else identity
  do.call(open_panel, c(list(list(
    x = in_own_class(range(figure$curves$x), figure$example), y = shown(figure$limits),
    log = paste(c("x"[figure$log_x], "y"[figure$is_ratio]), collapse = ""),
    xlab = figure$title, ylab = figure$title_y,
    main = if (length(unique(contrast$term)) > 1 || is.null(attr(contrast, "ref"))) term,
    font.main = 1, cex.main = 1, las = 1, bty = "l", yaxs = "i", yaxt = "n",
    xaxt = if (figure$log_x) "n" else "s"
  )), given))
  limits <- graphics::par("usr")[3:4] * if (figure$is_ratio) log(10) else 1
  ticks <- if (figure$is_ratio) ratio_ticks(limits) else graphics::axTicks(2)
  graphics::axis(2, ticks, tick_labels(ticks), las = 1)
  if (figure$log_x) {
    ticks <- ratio_ticks(graphics::par("usr")[1:2] * log(10))
    graphics::axis(1, ticks, tick_labels(ticks))
  }
  bars <- bars_of(term, figure, limits)
  graphics::rect(
    bars$left, shown(bars$bottom), bars$right, shown(bars$top), col = "grey80", border = "white"
  )
  graphics::box(bty = given$bty %||% "l")
  band <- function(lower, upper, alpha) {
    heights <- shown(pmin(pmax(c(lower, rev(upper)), limits[1]), limits[2]))
    colour <- grDevices::adjustcolor(col, alpha)
    graphics::polygon(c(curve$x, rev(curve$x)), heights, col = colour, border = NA)
  }
  if (simultaneous) band(curve$simultaneous.lower, curve$simultaneous.upper, 0.1)
  band(curve$lower, curve$upper, 0.2)
  graphics::abline(h = shown(0), lty = 2, col = "grey30")
  graphics::lines(curve$x, shown(curve$fit), col = col, lwd = 2)
  for (ref in figure$ref) {
    graphics::segments(ref, shown(limits[1]), y1 = shown(0), lty = 3, col = "grey30")
    graphics::points(ref, shown(0), pch = 21, bg = "white", col = col, lwd = 2)
  }
  labels <- p_labels(contrast, term)
  if (length(labels) > 0) graphics::legend("top", legend = labels, bty = "n")
}

#' @rdname plot.ssb_contrast
#' @method autoplot ssb_contrast
#' @exportS3Method ggplot2::autoplot ssb_contrast
autoplot.ssb_contrast <- function(object, simultaneous = FALSE, # nolint: object_name_linter.
                                  col = "#08519c", ...) {
  check_dots(...)
  figure <- figure_of(object, check_flag(simultaneous, "simultaneous"))
  shown <- if (figure$is_ratio) exp else identity
  in_class <- function(x) in_own_class(x, figure$example)
  ends <- range(figure$curves$x)
  curves <- as.data.frame(object)[order(object$term, object$x), ]
  curves$x <- in_class(figure$curves$x)
  terms <- unique(object$term)
  bars <- do.call(rbind, lapply(terms, bars_of, figure, figure$limits))
  bars[1:4] <- c(lapply(bars[1:2], in_class), lapply(bars[3:4], shown))
  middle <- if (figure$log_x) geometric_mean(ends) else mean(ends)
  notes <- data.frame(
    term = terms, x = in_class(middle), y = shown(figure$limits[2]),
    text = vapply(terms, function(term) paste(p_labels(object, term), collapse = "\n"), "")
  )
  ref <- data.frame(x = in_class(figure$ref))
  ribbon <- function(lower, upper, alpha) {
    ggplot2::geom_ribbon(mapping(x = "x", ymin = lower, ymax = upper), fill = col, alpha = alpha)
  }
  ggplot2::ggplot(curves) + list(
    ggplot2::geom_rect(
      mapping(xmin = "left", xmax = "right", ymin = "bottom", ymax = "top"), bars,
      fill = "grey80", colour = "white"
    ),
    if (simultaneous) ribbon("simultaneous.lower", "simultaneous.upper", 0.1),
    ribbon("lower", "upper", 0.2),
    ggplot2::geom_hline(yintercept = shown(0), linetype = 2, colour = "grey30"),
    ggplot2::geom_line(mapping(x = "x", y = "fit"), colour = col, linewidth = 0.8),
    ggplot2::geom_point(
      mapping(x = "x"), ref, y = 0, shape = 21, fill = "white", colour = col, size = 2.5
    ),
    ggplot2::geom_text(mapping(x = "x", y = "y", label = "text"), notes, vjust = 1.2),
    if (figure$is_ratio) {
      ggplot2::scale_y_log10(breaks = ratio_ticks(figure$limits), labels = tick_labels)
    },
    if (figure$log_x) ggplot2::scale_x_log10(breaks = ratio_ticks(log(ends)), labels = tick_labels),
    if (length(terms) > 1 || nrow(ref) == 0) ggplot2::facet_wrap("term"),
    ggplot2::coord_cartesian(ylim = shown(figure$limits), expand = FALSE),
    ggplot2::labs(x = figure$title, y = figure$title_y), ggplot2::theme_classic()
  )
}
