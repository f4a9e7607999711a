# A few responses that lie far from all the others. A likelihood will pay for a very fine curve
# to reach them, so the bandwidths are then chosen without them. The fit itself keeps them.
#
# Such rows are held as a matrix with the columns `size` (of the deviance residual), `sign`,
# `part`, `row` (in its sample) and `number` (in its data), and then the smooths' covariates.

# The `outliers` of a fit's `result`, and if the search of `model` has chased them, the `model`
# that it finds without them.
review_outliers <- function(sample, result, model) {
  object <- sample$object
  count <- row_count(sample$design)
  sample$response$family$free <- NULL
  # The smooths to which the likelihood has given enough freedom to reach single rows.
  h <- lapply(model$terms, `[[`, "h")
  # Local lines would spend about half as much again as a raised curve does.
  edf <- object$edf[names(object$h)] * (1 + is_raised(object$smooths) / 2)
  free <- which(
    vapply(h, anyNA, NA) & pluck(object$smooths, "rule") == "reml" & !is_random(object$smooths)
  )
  fine <- free[(edf > lengths(h) * ordinary_df(count))[free]]
  if (is_yes_or_no(sample) || count < 2 * tuning$ROWS_PER_SUSPECT) {
    return(NULL)
  }
  outliers <- outliers_of(sample, result, fine)
  if (nrow(outliers) > 0 && length(fine) < length(free)) {
    # A few degrees of freedom are enough to reach one of them, in a sparse tail.
    fine <- free
    outliers <- outliers_of(sample, result, fine)
  }
  clean <- if (length(fine) > 0 && nrow(outliers) > 0) {
    estimate_without(outliers, sample, model[names(model) != "owners"])
  }
  were_chased <- any(unlist(clean$h) > tuning$CHASED_RATIO * unlist(result$h))
  list(
    outliers = structure(outliers, were_chased = were_chased),
    model = if (were_chased) {
      at_bandwidths(model, list(h = Map(pmax, clean$h, result$h), degrees = clean$degrees))
    }
  )
}

# Such a response has no outliers, however large its sampling weights.
is_yes_or_no <- function(sample) {
  response <- sample$response
  is_binary(response) || (isTRUE(response[["is_sampled"]]) && is_proportion(response$family))
}

# A curve on `count` rows seldom needs more degrees of freedom, unless it follows noise.
ordinary_df <- function(count) max(tuning$FIRST_PIECES, tuning$ORDINARY_DF * count^0.2)

estimate_without <- function(rows, sample, model) {
  skipped <- if (!is.null(rows)) rows[, c("part", "row"), drop = FALSE]
  estimate(sample, sample$design, model, skipped = skipped, is_rough = TRUE)
}

# A fit may have reached some outliers with its `fine` smooths, and a stiff one then shows them.
outliers_of <- function(sample, result, fine) {
  object <- sample$object
  model <- result$model
  model$adjustment <- NULL
  model$terms <- with_field(model$terms, "most_df", list(NULL))
  stiff <- model
  for (k in fine) {
    widest <- sd_bandwidth(object$smooths[[k]], NULL, object$kernel) / 2
    stiff$terms[[k]]$h <- pmax(model$terms[[k]]$h, widest)
    stiff$terms[[k]]$degree <- object$smooths[[k]]$degree
  }
  found <- if (length(fine) > 0) {
    outliers_at(estimate_without(NULL, sample, stiff)$eta, stiff, sample)
  }
  if (NROW(found) > 0) found else outliers_at(result$eta, model, sample)
}

# Those of a `model` whose fit is `eta`. Rows that outweigh the rest also bend the fit away from
# their neighbours, so it is freed of them, from the largest down.
outliers_at <- function(eta, model, sample) {
  # Up to half of the rows that are looked at can be outliers.
  most <- min(tuning$MOST_SUSPECTS, row_count(sample$design) %/% tuning$ROWS_PER_SUSPECT)
  fixed <- which(!is_random(sample$object$smooths))
  suspects_at <- function(eta) {
    sum_over(sample, largest_residuals, list(eta), fixed, most, join = join_largest)
  }
  found <- suspects_at(eta)
  skipped <- found$rows[0, , drop = FALSE]
  typical <- typical_size(found, nrow(found$rows), row_count(sample$design))
  if (!any(found$rows[, "size"] > tuning$OUTLIER_SIZE * typical)) {
    return(skipped)
  }
  key <- function(rows) paste(rows[, "part"], rows[, "row"])
  for (round in 1:4) {
    rows <- found$rows[!key(found$rows) %in% key(skipped), , drop = FALSE]
    sizes <- rows[, "size"]
    typical <- typical_size(found, nrow(found$rows), row_count(sample$design))
    outweigh <- sum(sizes^2) >= typical^2 * row_count(sample$design) / 2
    if (!outweigh || !any(sizes > tuning$OUTLIER_SIZE * typical)) break
    skipped <- rbind(skipped, rows[sizes > max(sizes) / 2, , drop = FALSE])
    found <- suspects_at(estimate_without(skipped, sample, model)$eta)
  }
  standing_out(found, sample)
}

# The `rows` with the `most` largest residuals, and the sum of all the `squares`.
largest_residuals <- function(sample, eta, smooths, most) {
  response <- sample$response
  mu <- means_of(response$family, unname(eta))
  squares <- response$family$dev.resids(response$y, mu, response$weights %||% 1)
  total <- sum(squares)
  # Those that are not even twice the typical size need no sorting.
  rows <- which(squares > 4 * total / length(eta))
  rows <- rows[order(-squares[rows])[seq_len(min(most, length(rows)))]]
  places <- lapply(sample$design$covariates[smooths], function(covariate) {
    lapply(covariate$margins %||% list(covariate), function(margin) margin$x[rows])
  })
  list(most = most, squares = total, rows = do.call(cbind, c(list(
    size = sqrt(pmax(squares[rows], 0)), sign = sign(response$y[rows] - mu[rows]),
    part = rep(sample$position, length(rows)), row = rows,
    number = row_numbers(sample$frame, rows)
  ), unlist(places, FALSE))))
}

# The numbers that some `rows` of a part's frame had in its data, as far as their names tell.
row_numbers <- function(frame, rows) {
  if (is.null(frame)) NA * rows else suppressWarnings(as.double(row.names(frame)[rows]))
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
standing_out <- function(suspects, sample) {
  rows <- suspects$rows
  count <- row_count(sample$design)
  sizes <- c(rows[, "size"], 0)
  first <- seq_len(min(nrow(rows), suspects$most %/% 2))
  least <- pmax(2 * sizes[first + 1], tuning$OUTLIER_SIZE * typical_size(suspects, first, count))
  found <- seq_len(max(0, which(sizes[first] > least)))
  # Without noise, a curve's own small errors can stand out.
  is_faint <- length(found) > 0 && sizes[1]^2 < sum_over(sample, flat_deviance) / count *
    tuning$FAINT_SHARE^2
  if (is_faint) found <- NULL
  smooths <- sample$object$smooths
  sds <- lapply(smooths[!is_random(smooths)], `[[`, "spreads")
  owners <- rep(seq_along(sds), lengths(sds))
  reach <- unlist(sds) * (tuning$NEIGHBOURS / count)^(1 / lengths(sds))[owners]
  is_alone <- function(k) {
    is_large <- rows[, "size"] > tuning$FAINT_SHARE * sizes[k]
    alike <- setdiff(which(rows[, "sign"] == rows[k, "sign"] & is_large), k)
    is_far <- abs(t(rows[alike, -(1:5), drop = FALSE]) - rows[k, -(1:5)]) > reach
    length(is_far) == 0 || all(rowSums(rowsum(is_far + 0, owners) == 0) < 2)
  }
  rows[Filter(is_alone, found), , drop = FALSE]
}

report_outliers <- function(outliers, object, sample) {
  if (NROW(outliers) == 0) {
    return()
  }
  names <- storage_of(object)$row_names(sample, outliers)
  inform(
    "The response is far from the others in row", if (length(names) > 1) "s", " ",
    listing(names, most = 10), ". ", if (isTRUE(attr(outliers, "were_chased"))) {
      "The bandwidths were chosen without such outliers, but they still pull the fit. "
    }, "Check for a mistake",
    if (is_least_squares(object$family)) ", or use family = \"scat\"", "."
  )
}
