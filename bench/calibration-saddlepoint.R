# The saddlepoint, on the data sets of the bootstrap's tables.

saddlepoint_p <- function(fit, ...) lf_test(fit, ..., calibration = "saddlepoint")$p.value

saddlepoint_cells <- function(cell, draws, fit) {
  run <- function(draws) {
    simulate_cell(cell, "saddlepoint", draws, function() {
      fit <- fit()
      c(saddlepoint_p(fit, "s(x2)"), saddlepoint_p(fit, linear = "s(x2)"))
    })
  }
  p <- run(seq_len(draws))
  if (any(colMeans(p <= 0.05) > 0.07)) p <- rbind(p, run(seq(draws + 1, 2000)))
  rejection_cells(p)
}

saddlepoint_level_table <- function() {
  do.call(rbind, lapply(names(scenarios), function(scenario) {
    cells <- lapply(c(100, 400), function(n) {
      saddlepoint_cells(paste(scenario, n), 1000, function() {
        data <- scenarios[[scenario]](n)
        ssb_fit(paper_model(), data, cluster = data$id)
      })
    })
    names <- paste0(c("zero", "linear"), ", n = ", rep(c(100, 400), each = 2))
    table_row(list(scenario = scenario), unlist(cells), names)
  }))
}

saddlepoint_others_table <- function() {
  row <- function(model, cell, draws, fit) {
    cells <- saddlepoint_cells(cell, draws, fit)
    table_row(list(model = model), cells, c("zero", "linear"))
  }
  families <- Map(function(family, draws) {
    row(family, paste(family, "level"), draws, function() {
      ssb_fit(paper_model(), family_data(family, 0), family)
    })
  }, names(family_draws), family_draws)
  neighbours <- Map(
    row, names(neighbour_scenarios), paste("beside", names(neighbour_scenarios)), 500,
    neighbour_scenarios
  )
  do.call(rbind, c(families, neighbours))
}

saddlepoint_power_table <- function() {
  do.call(rbind, Map(function(effect, draws) {
    p <- simulate_cell(deparse(effect), "saddlepoint", seq_len(draws), function() {
      saddlepoint_p(ssb_fit(paper_model(), with_effect(effect)), "x2")
    })
    data.frame(effect = paste0("`", deparse(effect), "`"), rejected = rejected(p))
  }, effects, power_draws))
}

# Each fits data in which `x` has an `effect`, of about the size that a test finds half the time.
paired_designs <- local({
  rows <- function(n, size, family = "gaussian", draw = function(eta) eta + rexp(eta)) {
    function(effect, x = rnorm(n), z = x / 2 + rnorm(n)) {
      ssb_fit(y ~ s(x) + z, data.frame(x, z, y = draw(size * effect(x) + z / 2)), family)
    }
  }
  clusters <- function(count, size) {
    function(effect, id = rep(seq_len(count), 10)) {
      mixed <- function() rnorm(count)[id] + rnorm(id)
      x <- mixed() / sqrt(2)
      ssb_fit(y ~ s(x), data.frame(x, id, y = size * effect(x) + mixed()), cluster = id)
    }
  }
  times <- function(eta) survival::Surv(rexp(eta, exp(eta)), runif(eta) < 0.7)
  events <- function(level) function(eta) rbinom(eta, 1, plogis(eta + level))
  list(
    "20 rows" = rows(20, 1.5), "50 rows" = rows(50, 0.7), "12 clusters" = clusters(12, 1),
    "30 clusters" = clusters(30, 0.55), "60 clusters" = clusters(60, 0.35),
    "binary" = rows(300, 0.55, "binomial", events(0)),
    "binary, 20 events" = rows(300, 1.1, "binomial", events(-2.8)),
    "Poisson" = rows(300, 0.25, "poisson", function(eta) rpois(eta, exp(eta))),
    "Cox" = rows(300, 0.33, "cox", times)
  )
})

saddlepoint_paired_table <- function() {
  do.call(rbind, Map(function(name, fit_with) {
    p <- simulate_cell(paste("paired", name), "both", 1:400, function() {
      fits <- list(fit_with(function(x) 0 * x), fit_with(function(x) sin(2 * x)))
      both <- function(fit) c(saddlepoint_p(fit, "x"), lf_test(fit, "x", B = 399)$p.value)
      unlist(lapply(fits, both))
    })
    names <- paste(rep(c("level,", "power,"), each = 2), c("saddlepoint", "bootstrap"))
    table_row(list(design = name), rejected(p), names)
  }, names(paired_designs), paired_designs))
}
