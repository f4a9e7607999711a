#' Plot a fit with ggplot2
#'
#' `autoplot()` draws what [plot.ssb()] does, as facets. Dates and times appear
#' as numbers unless all panels share their class. `geom_smooth(method =
#' ssb_fit, formula = y ~ s(x))` works too. Both are registered when ggplot2
#' loads.
#'
#' @inheritParams plot.ssb
#' @param object Fit from [ssb_fit()].
#' @param ... Ignored, with a warning.
#' @return A ggplot object.
#' @examplesIf requireNamespace("ggplot2", quietly = TRUE)
#' library(ggplot2)
#' autoplot(ssb_fit(log(Ozone) ~ s(Wind) + s(Temp), airquality))
#' ggplot(faithful, aes(waiting, eruptions)) +
#'   geom_point() +
#'   geom_smooth(method = ssb_fit, formula = y ~ s(x))
#' @exportS3Method ggplot2::autoplot
autoplot.ssb <- function(object, select = NULL, residuals = NULL,
                         simultaneous = FALSE, robust = NULL,
                         unconditional = TRUE, level = 0.95, n = 200, ...) {
  check_dots(...)
  panels <- panel_data(object, select, n, level, robust, unconditional)
  one_class <- length(unique(lapply(panels, function(p) class(p$x)))) == 1
  stack <- function(tables) {
    do.call(rbind, Map(function(table, label) {
      table$term <- factor(label, names(panels))
      if (!one_class) table$x <- as.double(table$x)
      table
    }, tables, names(panels)))
  }
  mapping <- function(...) do.call(ggplot2::aes, lapply(list(...), as.name))
  ribbon <- function(lower, upper, alpha) {
    ggplot2::geom_ribbon(
      mapping(ymin = lower, ymax = upper),
      fill = "#6baed6", alpha = alpha
    )
  }
  residuals <- residuals %||% is_least_squares(object$family)
  ggplot2::ggplot(stack(panels), mapping(x = "x")) +
    list(
      if (check_flag(simultaneous, "simultaneous")) {
        ribbon("simultaneous.lower", "simultaneous.upper", 0.25)
      },
      ribbon("lower", "upper", 0.5),
      if (check_flag(residuals, "residuals")) {
        ggplot2::geom_point(
          mapping(y = "residual"), stack(lapply(panels, attr, "points")),
          size = 0.5, colour = "grey45", na.rm = TRUE
        )
      },
      ggplot2::geom_line(mapping(y = "fit")),
      ggplot2::facet_wrap("term", scales = "free"),
      ggplot2::labs(x = NULL, y = "Component")
    )
}

# What geom_smooth() draws: the mean and its band, on the response's scale.
smooth_layer_data <- function(model, xseq, se, level) {
  at <- data.frame(x = xseq)
  if (!se) {
    return(data.frame(at, y = unname(predict(model, at, "response"))))
  }
  link <- predict(model, at, se.fit = TRUE)
  link <- add_interval(lapply(link, unname), level, wald_df(model), 0)
  means <- on_response_scale(link, model$family)
  data.frame(at, y = means$fit, ymin = means$lwr, ymax = means$upr, se = link$se.fit)
}
