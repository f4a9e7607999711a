# Level and coverage for each family, at n = 400.

# The paper's mean is centred and halved for a linear predictor.
family_data <- function(family, theta, uneven = FALSE) {
  data <- ssb_simulate(400, theta)
  errors <- (data$y - data$mu) * if (uneven) 0.3 + 4 * data$x2^2 else 1
  shrink <- if (family == "gaussian") 1 else 0.5
  eta <- shrink * (data$mu - 0.6)
  data$y <- switch(family,
    gaussian = eta + errors,
    binomial = rbinom(400, 1, plogis(eta)),
    poisson = rpois(400, exp(eta))
  )
  data$eta <- eta
  attr(data, "components") <- shrink * cbind(
    0.5 - data$x1^2 + 3 * data$x1^3, theta * sin(pi * data$x2),
    data$x3 * (1 - data$x3), exp(2 * data$x4 - 1)
  )
  data
}

families_row <- function(family, h) {
  draws <- if (h == "scan") 2000 else 500
  p <- simulate_cell(paste(family, "level"), h, seq_len(draws), function() {
    fit <- ssb_fit(paper_model(), family_data(family, 0), family)
    default_p_values(fit, h = if (h != "scan") h)
  })
  data.frame(
    family, "`h`" = if (h == "scan") "default" else h, draws,
    t(setNames(rejection_cells(p), test_names)),
    check.names = FALSE
  )
}

families_table <- function() {
  families <- c("binomial", "poisson")
  do.call(rbind, Map(families_row, families, rep(c("scan", "testing"), each = 2)))
}

coverage <- function(fit, data, robust) {
  truth <- scale(attr(data, "components"), scale = FALSE)
  rows <- 1:100
  terms <- vapply(1:4, function(j) {
    band <- ssb_bands(fit, j, at = data[rows, j + 1], robust = robust)
    # A fit centres its components under its working weights.
    target <- truth[rows, j] - weighted.mean(truth[, j], weights(fit, "working"))
    error <- abs(band$fit - target)
    c(
      mean(error <= band$upper - band$fit),
      all(error <= band$simultaneous.upper - band$fit)
    )
  }, c(0, 0))
  link <- predict(fit, se.fit = TRUE, robust = robust)
  c(rowMeans(terms), mean(abs(link$fit - data$eta) <= qnorm(0.975) * link$se.fit))
}

bands_row <- function(family, uneven, robust) {
  cell <- paste0(family, if (uneven) ", uneven sd")
  covered <- simulate_cell(cell, paste0("bands", robust), 1:400, function() {
    data <- family_data(family, 1, uneven)
    coverage(ssb_fit(paper_model(), data, family), data, robust)
  })
  cells <- percent(colMeans(covered))
  names(cells) <- c("pointwise", "simultaneous", "`predict()`")
  data.frame(family = cell, "`robust`" = robust, t(cells), check.names = FALSE)
}

bands_table <- function() {
  do.call(rbind, Map(
    bands_row, c("gaussian", "binomial", "poisson", "gaussian", "gaussian"),
    uneven = c(FALSE, FALSE, FALSE, TRUE, TRUE),
    robust = c(FALSE, FALSE, FALSE, FALSE, TRUE)
  ))
}
