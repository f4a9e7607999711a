# The paper's simulation studies. vignette("simulations") runs them at a reduced
# size, and bench/paper.R at the paper's own.

paper_formula <- y ~ s(x1) + s(x2) + s(x3) + s(x4)

error_laws <- c("normal", "t5", "chisq5", "chisq10")

# Runs `draw()` `count` times, each under its own seed, and binds the rows.
repeat_draws <- function(count, draw, cores = 1) {
  seeds <- sample.int(.Machine$integer.max, count + 1)
  on.exit(set.seed(seeds[count + 1]))
  rows <- parallel::mclapply(seeds[seq_len(count)], function(seed) {
    set.seed(seed)
    suppressWarnings(draw())
  }, mc.cores = cores)
  stopifnot(vapply(rows, is.numeric, NA))
  do.call(rbind, rows)
}

plot_eigenvalues <- function() {
  x <- ssbackfit::ssb_simulate(400)$x1
  bandwidths <- c(0.1, 0.2, 0.4)
  before <- par(mfrow = c(2, 2), mar = c(4, 4, 2, 1))
  on.exit(par(before))
  for (degree in 0:1) {
    spectra <- sapply(bandwidths, function(h) {
      c(ssbackfit::ssb_eigen(x, h, degree), numeric(20))[1:20]
    })
    panels <- list("H*" = spectra, "H* - G" = spectra[-(0:degree + 1), ])
    for (name in names(panels)) {
      matplot(
        panels[[name]][1:15, ],
        type = "o", pch = 16, lty = 1, ylim = 0:1, xlab = "Rank",
        ylab = "Eigenvalue", main = paste0(name, ", degree ", degree)
      )
    }
  }
  legend("topright", paste("h =", bandwidths), col = 1:3, pch = 16, bty = "n")
}

# The settings under which the null distribution should stay the same.
wilks_settings <- data.frame(
  varied = rep(c("bandwidth", "nuisance", "errors"), c(3, 3, 4)),
  label = c("h1 / 3", "h1", "1.5 h1", paste("beta =", c(-1.5, 0, 1.5)), error_laws),
  factor = c(1 / 3, 1, 1.5, rep(1, 7)),
  beta = c(0, 0, 0, -1.5, 0, 1.5, 0, 0, 0, 0),
  error = c(rep("normal", 6), error_laws)
)

# For each setting, draws of the rescaled statistics and their asymptotic
# p-values, at n = 100. The bandwidths are fixed beforehand, at AICc's medians
# on separate samples of 400 with all four terms active. Every setting uses the
# same seeds, so that its curves differ by the setting and not by chance.
wilks_study <- function(draws, cores = 1) {
  h <- apply(repeat_draws(21, function() {
    ssbackfit::ssb_fit(paper_formula, ssbackfit::ssb_simulate(400), h = "aicc")$h
  }), 2, median)
  one_draw <- function(setting) {
    data <- ssbackfit::ssb_simulate(100, 0, setting$beta, setting$error)
    fit <- ssbackfit::ssb_fit(paper_formula, data, h = h * c(setting$factor, 1, 1, 1))
    run <- function(test, form) {
      result <- test(fit, "x2", calibration = "asymptotic", form = form)
      scale <- if (form == "F") 1 else result$parameter[["scale"]]
      c(scale * result$statistic, result$p.value)
    }
    c(
      run(ssbackfit::glr_test, "standard"), run(ssbackfit::lf_test, "standard"),
      run(ssbackfit::glr_test, "F"), run(ssbackfit::lf_test, "F")
    )
  }
  seed <- sample.int(.Machine$integer.max, 1)
  lapply(split(wilks_settings, seq_len(nrow(wilks_settings))), function(setting) {
    set.seed(seed)
    repeat_draws(draws, function() one_draw(setting), cores)
  })
}

wilks_names <- c("GLR", "LF", "F (GLR)", "F (LF)")

plot_wilks <- function(study) {
  before <- par(mfrow = c(3, 4), mar = c(2.5, 2.5, 2, 0.5))
  on.exit(par(before))
  for (varied in unique(wilks_settings$varied)) {
    rows <- which(wilks_settings$varied == varied)
    for (k in 1:4) {
      top <- quantile(do.call(rbind, study)[, 2 * k - 1], 0.995)
      curves <- sapply(study[rows], function(draws) {
        density(draws[, 2 * k - 1], "nrd", from = 0, to = top)$y
      })
      matplot(
        seq(0, top, length.out = 512), curves,
        type = "l", lty = 1, xlab = "", ylab = "", main = wilks_names[k]
      )
    }
    legend("topright", wilks_settings$label[rows], col = 1:4, lty = 1, bty = "n")
  }
}

wilks_levels <- function(study) {
  rates <- t(sapply(study, function(draws) colMeans(draws[, 2 * 1:4] <= 0.05)))
  colnames(rates) <- wilks_names
  data.frame(setting = wilks_settings$label, round(100 * rates, 1), check.names = FALSE)
}

statistic_names <- c("GLR", "LF", "F (GLR)", "F (LF)", "GLR (FJ)", "SB")

# The six p-values of one data set by the conditional bootstrap. As in the
# paper, the tests keep the fit's bandwidths and the F forms use leading terms.
six_p_values <- function(data, rule, replicates) {
  fit <- ssbackfit::ssb_fit(paper_formula, data, h = rule)
  classical <- ssbackfit::ssb_fit(paper_formula, data, h = fit$h, estimator = "classical")
  run <- function(test, fit, ...) {
    test(fit, "x2", h = "fit", calibration = "conditional", B = replicates, ...)$p.value
  }
  c(
    run(ssbackfit::glr_test, fit),
    run(ssbackfit::lf_test, fit, loss = ssbackfit::linex(1)),
    run(ssbackfit::glr_test, fit, form = "F_leading"),
    run(ssbackfit::lf_test, fit, form = "F_leading"),
    run(ssbackfit::glr_test, classical), run(ssbackfit::sb_test, fit)
  )
}

# Rejection rates at both levels, for each row (n, rule, error, theta) of `cells`.
power_study <- function(cells, draws, replicates, cores = 1) {
  do.call(rbind, lapply(split(cells, seq_len(nrow(cells))), function(cell) {
    p <- repeat_draws(draws, function() {
      data <- ssbackfit::ssb_simulate(cell$n, cell$theta, error = cell$error)
      six_p_values(data, cell$rule, replicates)
    }, cores)
    rates <- rbind(colMeans(p <= 0.05), colMeans(p <= 0.01))
    colnames(rates) <- statistic_names
    data.frame(cell, level = c(0.05, 0.01), rates, check.names = FALSE, row.names = NULL)
  }))
}

# One panel of power curves.
plot_power <- function(rows) {
  matplot(
    rows$theta, rows[statistic_names],
    type = "o", pch = 1:6, lty = 1, ylim = 0:1, xlab = expression(theta),
    ylab = "Power", main = sprintf(
      "n = %d, h = \"%s\", %s, %g%%", rows$n, rows$rule, rows$error, 100 * rows$level
    )[1]
  )
  abline(h = rows$level[1], lty = 3)
  legend("topleft", statistic_names, col = 1:6, pch = 1:6, bty = "n", cex = 0.8)
}
