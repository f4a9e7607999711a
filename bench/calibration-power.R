# Power at n = 400 against effects of x2, beside mgcv on the same data sets.

effects <- expression(
  2.5 * x2 / sd(x2), 4.5 * sin(pi * x2), 5.5 * sin(4 * pi * x2),
  6.5 * sin(8 * pi * x2), 14 * exp(-100 * (x2 - 0.2)^2)
)

with_effect <- function(effect) {
  data <- ssb_simulate(400, 0)
  data$y <- data$y + eval(effect, data) / sqrt(400)
  data
}

power_draws <- c(1000, 1000, 400, 400, 400)

power_row <- function(effect, draws) {
  cell <- deparse(effect)
  draw <- function() with_effect(effect)
  ours <- simulate_cell(cell, "ssb", 1:draws, function() {
    fit <- ssb_fit(paper_model(), draw())
    c(lf_test(fit, "x2", B = 1999)$p.value, glr_test(fit, "x2", B = 399)$p.value)
  })
  peer <- function(k, draws) {
    formula <- y ~ s(x1) + s(x2, k = k) + s(x3) + s(x4)
    simulate_cell(cell, paste0("mgcv", k), draws, function() {
      summary(mgcv::gam(formula, data = draw(), method = "REML"))$s.table["s(x2)", "p-value"]
    })
  }
  power <- function(p) percent(mean(p <= 0.05))
  first <- list("effect, times 1 / sqrt(n)" = paste0("`", cell, "`"), draws = draws)
  peers <- peer_cells(
    "calibration.md", first, 2, c(power(peer(10, 1:draws)), power(peer(30, 1:200)))
  )
  table_row(
    first, c(rejected(ours), peers), c("`lf_test()`", "`glr_test()`", "mgcv", "mgcv, k = 30")
  )
}

power_table <- function() {
  do.call(rbind, Map(power_row, effects, power_draws))
}
