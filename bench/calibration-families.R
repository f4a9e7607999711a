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
    poisson = rpois(400, exp(eta)),
    nb = rnbinom(400, 2, mu = exp(eta)),
    tw = rgamma(400, rpois(400, 2 * exp(eta / 2)), scale = exp(eta / 2) / 2),
    betar = rbeta(400, 12 * plogis(eta), 12 * plogis(-eta)),
    scat = eta + rt(400, 4) / 2
  )
  data$eta <- eta
  attr(data, "components") <- shrink * cbind(
    0.5 - data$x1^2 + 3 * data$x1^3, theta * sin(pi * data$x2),
    data$x3 * (1 - data$x3), exp(2 * data$x4 - 1)
  )
  data
}

families_row <- function(family, draws) {
  p <- simulate_cell(paste(family, "level"), "scan", seq_len(draws), function() {
    fit <- ssb_fit(paper_model(), family_data(family, 0), family)
    c(lf_test(fit, "x2", B = 399)$p.value, lf_test(fit, linear = "x2", B = 399)$p.value)
  })
  table_row(list(family = family, draws = draws), rejection_cells(p), c("LF zero", "LF linear"))
}

family_draws <- c(binomial = 1000, poisson = 1000, nb = 400, tw = 200, betar = 300, scat = 300)

families_table <- function() do.call(rbind, Map(families_row, names(family_draws), family_draws))

# Independent normal, lognormal, gridded and uniform covariates, with other curves.
# No rule for the bands was tuned on the "fresh" ones.
other_data <- function(family, design) {
  data <- data.frame(
    y = 0, x1 = rnorm(400), x2 = rlnorm(400), x3 = sample(20, 400, TRUE), x4 = runif(400)
  )
  components <- if (design == "other") {
    cbind(tanh(1.5 * data$x1), -0.5 * log(0.3 + data$x2), 0.04 * data$x3, 0.5 * cos(7 * data$x4))
  } else {
    cbind(exp(-data$x1^2), -1 / (0.7 + data$x2), 0.6 * sin(data$x3 / 3.5), 2 * data$x4^3)
  }
  data$eta <- rowSums(components)
  data$y <- switch(family,
    gaussian = data$eta + rnorm(400, sd = 0.7),
    binomial = rbinom(400, 1, plogis(data$eta)),
    poisson = rpois(400, exp(data$eta))
  )
  structure(data, components = components)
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

bands_row <- function(family, design, robust) {
  cell <- paste0(family, ", ", design)
  covered <- simulate_cell(cell, paste0("bands", robust), 1:200, function() {
    data <- if (design %in% c("other", "fresh")) {
      other_data(family, design)
    } else {
      family_data(family, 1, design == "uneven sd")
    }
    coverage(ssb_fit(paper_model(), data, family), data, robust)
  })
  first <- list(family = family, design = design, "`robust`" = robust)
  table_row(first, percent(colMeans(covered)), c("pointwise", "simultaneous", "`predict()`"))
}

bands_table <- function() {
  families <- c("gaussian", "binomial", "poisson")
  do.call(rbind, Map(
    bands_row, c(rep(families, 3), "gaussian", "gaussian"),
    rep(c("paper", "other", "fresh", "uneven sd"), c(3, 3, 3, 2)), 1:11 == 11
  ))
}
