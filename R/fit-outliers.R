# A few responses that lie far from all the others. A likelihood will pay for a very fine curve
# to reach them, so the bandwidths are then chosen without them. The fit itself keeps them.
#
# Such rows are held as a matrix with the columns `size` (of the deviance residual), `sign`,
# `part`, `row` (in its sample) and `number` (in its data), and then the smooths' covariates.

# The rows that are looked at. Up to half of them can be outliers.
suspect_count <- function(count) min(20, count %/% 8)

# A function like `fit_model`, whose result also has the `outliers`.
minding_outliers <- function(fit_model, sample) {
  function(model) {
    fit <- fit_model(model)
    object <- fit$object
    sample$response$family <- object$family
    sample$response$family$free <- NULL
    fine <- which(may_chase(object, model, row_count(sample$design)))
    # A look at the parts costs a pass.
    is_dear <- is_in_parts(object) && length(fine) == 0
    if (is_binary(sample$response) || row_count(sample$design) < 16 || is_dear) {
      return(fit)
    }
    outliers <- outliers_of(fit, sample, fine)
    if (length(fine) > 0 && nrow(outliers) > 0) {
      clean <- estimate_without(outliers, object, sample, model[names(model) != "owners"])$h
      if (any(unlist(clean) > 1.5 * unlist(fit$result$h))) {
        model$terms <- with_field(model$terms, "h", Map(pmax, clean, fit$result$h))
        fit <- fit_model(model)
        attr(outliers, "were_chased") <- TRUE
      }
    }
    c(fit, list(outliers = outliers))
  }
}

# Whether the likelihood has given each smooth enough freedom to reach single rows.
may_chase <- function(object, model, count) {
  margins <- lengths(lapply(model$terms, `[[`, "h"))
  is_searched <- vapply(model$terms, function(term) anyNA(term$h), NA)
  is_searched & pluck(object$smooths, "rule") == "reml" & !is_random(object$smooths) &
    object$edf[names(object$h)] > margins * max(8, 2.5 * count^0.2)
}

# A fit may have reached some outliers with its `fine` smooths, and a stiff one then shows them.
outliers_of <- function(fit, sample, fine) {
  object <- fit$object
  model <- fit$result$model
  model$adjustment <- NULL
  model$terms <- with_field(model$terms, "most_df", list(NULL))
  stiff <- model
  for (k in fine) {
    spread <- sd_bandwidth(object$smooths[[k]], NULL, object$kernel)
    stiff$terms[[k]]$h <- pmax(model$terms[[k]]$h, spread / 2)
  }
  found <- if (length(fine) > 0) {
    outliers_at(estimate_without(NULL, object, sample, stiff)$eta, stiff, object, sample)
  }
  if (NROW(found) > 0) found else outliers_at(fit$result$eta, model, object, sample)
}

# Those of a `model` whose fit is `eta`. Rows that outweigh the rest also bend the fit away from
# their neighbours, so it is freed of them, from the largest down.
outliers_at <- function(eta, model, object, sample) {
  found <- suspects_at(eta, object, sample)
  skipped <- found$rows[0, , drop = FALSE]
  key <- function(rows) paste(rows[, "part"], rows[, "row"])
  for (round in 1:4) {
    rows <- found$rows[!key(found$rows) %in% key(skipped), , drop = FALSE]
    sizes <- rows[, "size"]
    typical <- typical_size(found, nrow(found$rows), row_count(sample$design))
    if (!any(sizes > 6 * typical) || sum(sizes^2) < typical^2 * row_count(sample$design) / 2) break
    skipped <- rbind(skipped, rows[sizes > max(sizes) / 2, , drop = FALSE])
    found <- suspects_at(estimate_without(skipped, object, sample, model)$eta, object, sample)
  }
  standing_out(found, object, sample)
}

estimate_without <- function(rows, object, sample, model) {
  response <- sample$response
  response$uneven <- has_uneven_weights(response)
  response$skipped <- if (!is.null(rows)) rows[, c("part", "row"), drop = FALSE]
  if (!is_in_parts(response)) response <- with_skipped(response, response$skipped, 1)
  estimate(object, sample$design, model, response, names(object$h), is_rough = TRUE)
}

# The response of one part, in which the rows that are `skipped` have next to no weight.
with_skipped <- function(response, skipped, part) {
  if (!is.null(skipped)) {
    rows <- skipped[skipped[, "part"] == part, "row"]
    response$weights <- response$weights %||% rep(1, length(response$y))
    response$weights[rows] <- 1e-12 * response$weights[rows]
  }
  response
}

suspects_at <- function(eta, object, sample) {
  most <- suspect_count(row_count(sample$design))
  summed(sample, "largest_residuals", list(eta), which(!is_random(object$smooths)), most)
}

# The `rows` with the `most` largest residuals, and the sum of all the `squares`.
largest_residuals <- function(sample, eta, smooths, most) {
  response <- sample$response
  mu <- if (is_least_squares(response$family)) eta else means_of(response$family, eta)
  squares <- if (is_least_squares(response$family)) {
    (response$y - mu)^2 * (response$weights %||% 1)
  } else {
    response$family$dev.resids(response$y, mu, response$weights %||% 1)
  }
  total <- sum(squares)
  is_long <- length(eta) > threshold("SORTED_RESIDUALS")
  rows <- if (is_long) which(squares > 4 * total / length(eta)) else seq_along(eta)
  rows <- unname(rows[order(-squares[rows])[seq_len(min(most, length(rows)))]])
  places <- lapply(sample$design$covariates[smooths], function(covariate) {
    lapply(covariate$margins %||% list(covariate), function(margin) margin$x[rows])
  })
  list(most = most, squares = total, rows = do.call(cbind, c(list(
    size = sqrt(pmax(unname(squares[rows]), 0)), sign = sign(unname(response$y[rows] - mu[rows])),
    part = rep(sample$position %||% 1, length(rows)), row = rows,
    number = suppressWarnings(as.double(row.names(sample$frame)))[rows]
  ), unlist(places, FALSE))))
}

join_largest <- function(a, b) {
  rows <- rbind(a$rows, b$rows)
  kept <- utils::head(order(-rows[, "size"]), a$most)
  list(most = a$most, squares = a$squares + b$squares, rows = rows[kept, , drop = FALSE])
}

# The root mean square of all residuals but the `first` largest.
typical_size <- function(suspects, first, count) {
  taken <- c(0, cumsum(suspects$rows[, "size"]^2))[first + 1]
  sqrt(pmax(suspects$squares - taken, 0) / (count - first))
}

# The suspects above a wide gap, unless two neighbours bear them out as in a narrow peak.
standing_out <- function(suspects, object, sample) {
  rows <- suspects$rows
  count <- row_count(sample$design)
  sizes <- c(rows[, "size"], 0)
  first <- seq_len(min(nrow(rows), suspects$most %/% 2))
  least <- pmax(2 * sizes[first + 1], 6 * typical_size(suspects, first, count))
  found <- seq_len(max(0, which(sizes[first] > least)))
  # Without noise, a curve's own small errors can stand out.
  if (length(found) > 0 && sizes[1]^2 < flat_deviance_of(object, sample) / count / 16) found <- NULL
  spreads <- lapply(object$smooths[!is_random(object$smooths)], `[[`, "spreads")
  owners <- rep(seq_along(spreads), lengths(spreads))
  reach <- unlist(spreads) * (12 / count)^(1 / lengths(spreads))[owners]
  is_alone <- function(k) {
    alike <- setdiff(which(rows[, "sign"] == rows[k, "sign"] & rows[, "size"] > sizes[k] / 4), k)
    is_far <- abs(t(rows[alike, -(1:5), drop = FALSE]) - rows[k, -(1:5)]) > reach
    length(is_far) == 0 || all(rowSums(rowsum(is_far + 0, owners) == 0) < 2)
  }
  rows[Filter(is_alone, found), , drop = FALSE]
}

flat_deviance_of <- function(object, sample) {
  scoring_point(sample$response, fitted_predictor(object, sample))$flat
}

report_outliers <- function(outliers, object, sample) {
  if (NROW(outliers) == 0) {
    return()
  }
  names <- if (is_in_parts(object)) {
    parts <- vapply(outliers[, "part"], part_names, "", parts = object$parts$source$parts)
    paste(outliers[, "number"], "of", parts)
  } else {
    in_rows(row.names(object$model), sample$rows)[sort(outliers[, "row"])]
  }
  inform(
    "The response is far from the others in row", if (length(names) > 1) "s", " ",
    listing(names, most = 10), ". ", if (isTRUE(attr(outliers, "were_chased"))) {
      "The bandwidths were chosen without such outliers, but they still pull the fit. "
    }, "Check for a mistake",
    if (is_least_squares(object$family)) ", or use family = \"scat\"", "."
  )
}
