#' Plot a contrast
#'
#' Draws the curve with its pointwise band, a line at no effect, the reference, the covariate's
#' distribution and the p-values. Ratios get a logarithmic axis. A covariate such as `log(x)` is
#' labelled in the units of `x`. `autoplot()` is registered when ggplot2 loads.
#'
#' @param x,object Result of [ssb_contrast()].
#' @param simultaneous Logical. Whether to add the simultaneous band.
#' @param col Colour of the curve, and paler of its band.
#' @param ... For `plot()`, graphical parameters such as `main`, `xlab` or `ylim`.
#' @return `plot()` returns `x` invisibly, and `autoplot()` a ggplot object.
#' @examples
#' fit <- ssb_fit(low ~ s(log(lwt)) + smoke, MASS::birthwt, family = binomial)
#' plot(ssb_contrast(fit, exponentiate = TRUE), xlab = "Mother's weight (lb)")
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

# How to label a covariate: its `name` and `title`, an `example` of its class, and the `base` if it
# is a logarithm.
covariate_axis <- function(object, smooth) {
  covariate <- numeric_covariates(smooth)[[1]]
  base <- if (length(covariate) == 2) c(log = exp(1), log2 = 2, log10 = 10)[head_of(covariate)]
  base <- if (isTRUE(base > 0)) unname(base)
  plain <- function(expression) gsub("^`([^`]*)`$", "\\1", text_of(expression))
  list(
    name = plain(covariate), title = plain(if (is.null(base)) covariate else covariate[[2]]),
    example = numeric_column(object, smooth)[0], base = base
  )
}

# The `bars` of a histogram, with the tallest at one, and the range of the `bulk`.
distribution_of <- function(values) {
  distinct <- sort(unique(values))
  # Bars that hold unequal numbers of a few distinct values would look like a comb.
  width <- diff(range(distinct)) / 40
  step <- median(diff(distinct))
  if (step > width / 5) width <- step * max(1, round(width / step))
  places <- floor((values - distinct[1] + step / 2) / width)
  counts <- table(places)
  left <- distinct[1] - step / 2 + width * as.double(names(counts))
  list(
    bars = data.frame(left = left, right = left + width, height = c(counts) / max(counts)),
    bulk = quantile(values, c(0.01, 0.99), names = FALSE)
  )
}

# What both kinds of plot draw, with all heights on the scale of the link: the `curves`, the
# vertical `limits`, and the `ticks` of a logarithmic covariate.
figure_of <- function(contrast, simultaneous) {
  figure <- attr(contrast, "figure") %||% abort("This contrast has lost what its plot needs.")
  curves <- as.data.frame(contrast)[order(contrast$term, contrast$x), ]
  heights <- setdiff(names(curves), c("term", "x", "se"))
  if (figure$is_ratio) curves[heights] <- lapply(curves[heights], log)
  # A band can be vast where data are scarce, and would flatten all the rest.
  inside <- curves$x >= figure$bulk[1] & curves$x <= figure$bulk[2]
  bands <- paste0(if (simultaneous) "simultaneous.", c("lower", "upper"))
  limits <- range(0, curves$fit, unlist(curves[inside | !any(inside), bands]), finite = TRUE)
  ticks <- if (!is.null(figure$base)) {
    grDevices::axisTicks(range(curves$x) * log10(figure$base), TRUE, nint = 6)
  }
  c(figure, list(
    curves = curves, limits = limits + diff(limits) * c(-0.2, 0.15), ticks = ticks,
    title_y = sprintf("%s (%g%% CI)", figure$scale, 100 * figure$level)
  ))
}

# The histogram within a figure's range, at the foot of these vertical `limits`.
bars_of <- function(figure, limits) {
  ends <- range(figure$curves$x)
  bars <- figure$bars[figure$bars$right > ends[1] & figure$bars$left < ends[2], ]
  data.frame(
    left = pmax(bars$left, ends[1]), right = pmin(bars$right, ends[2]),
    bottom = rep(limits[1], nrow(bars)), top = limits[1] + 0.13 * diff(limits) * bars$height
  )
}

ratio_ticks <- function(limits) grDevices::axisTicks(limits / log(10), TRUE, nint = 6)

tick_labels <- function(ticks) vapply(ticks, format, "", scientific = 4)

draw_contrast <- function(contrast, term, figure, simultaneous, col, given) {
  curve <- figure$curves[figure$curves$term == term, ]
  shown <- if (figure$is_ratio) exp else identity
  do.call(open_panel, c(list(list(
    x = in_own_class(range(figure$curves$x), figure$example), y = shown(figure$limits),
    log = if (figure$is_ratio) "y" else "", xlab = figure$title, ylab = figure$title_y,
    main = if (length(unique(contrast$term)) > 1 || is.null(attr(contrast, "ref"))) term,
    font.main = 1, cex.main = 1, las = 1, bty = "l", yaxs = "i", yaxt = "n",
    xaxt = if (is.null(figure$ticks)) "s" else "n"
  )), given))
  limits <- graphics::par("usr")[3:4] * if (figure$is_ratio) log(10) else 1
  ticks <- if (figure$is_ratio) ratio_ticks(limits) else graphics::axTicks(2)
  graphics::axis(2, ticks, tick_labels(ticks), las = 1)
  if (!is.null(figure$ticks)) {
    graphics::axis(1, log(figure$ticks, figure$base), tick_labels(figure$ticks))
  }
  bars <- bars_of(figure, limits)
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
  for (ref in attr(contrast, "ref")) {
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
  curves <- replace(as.data.frame(object), "x", list(in_class(object$x)))
  bars <- bars_of(figure, figure$limits)
  bars[] <- c(lapply(bars[1:2], in_class), lapply(bars[3:4], shown))
  terms <- unique(object$term)
  notes <- data.frame(
    term = terms, x = in_class(mean(range(object$x))), y = shown(figure$limits[2]),
    text = vapply(terms, function(term) paste(p_labels(object, term), collapse = "\n"), "")
  )
  ref <- data.frame(x = in_class(as.double(attr(object, "ref"))))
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
    if (!is.null(figure$ticks)) {
      places <- log(figure$ticks, figure$base)
      ggplot2::scale_x_continuous(breaks = places, labels = tick_labels(figure$ticks))
    },
    if (length(terms) > 1 || nrow(ref) == 0) ggplot2::facet_wrap("term"),
    ggplot2::coord_cartesian(ylim = shown(figure$limits), expand = FALSE),
    ggplot2::labs(x = figure$title, y = figure$title_y), ggplot2::theme_classic()
  )
}
