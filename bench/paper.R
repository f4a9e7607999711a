# The paper's simulations at its own size: 1,000 draws for each null
# distribution, and 500 for each power, with 2,000 bootstrap replicates. Draws
# the figures in build/bench/paper.pdf and rewrites the tables in docs/paper.md.
#
#   Rscript bench/paper.R [wilks] [power] [--all-errors] [--quick]
#
# --all-errors adds the power curves for the three non-normal error laws, which
# takes four times as long. --quick uses three effect sizes and 199 replicates.
source("bench/common.R")
source(system.file("studies", "paper.R", package = "ssbackfit"))

options(ssbackfit.threads = 1)
quick <- "--quick" %in% arguments
sections <- wanted(c("wilks", "power"))
dir.create("build/bench", showWarnings = FALSE, recursive = TRUE)
pdf("build/bench/paper.pdf", width = 10, height = 8)
set.seed(1)
plot_eigenvalues()

if ("wilks" %in% sections) {
  study <- wilks_study(1000, cores)
  plot_wilks(study)
  publish(wilks_levels(study), "paper.md", "wilks")
}

if ("power" %in% sections) {
  set.seed(2)
  cells <- expand.grid(
    theta = if (quick) c(0, 0.2, 0.4) else seq(0, 1, 0.1), n = c(100, 400),
    rule = c("testing", "aicc"),
    error = if ("--all-errors" %in% arguments) error_laws else "normal",
    stringsAsFactors = FALSE
  )
  power <- power_study(cells, 500, if (quick) 199 else 2000, cores)
  par(mfrow = c(2, 2))
  for (rows in split(power, power[c("n", "rule", "level", "error")])) plot_power(rows)
  shown <- subset(power, error == "normal" & round(theta, 1) %in% c(0, 0.2, 0.4))
  table <- shown[shown$level == 0.05, c("rule", "n", "theta")]
  for (name in statistic_names) {
    rates <- split(percent(shown[[name]]), shown$level)
    table[[name]] <- paste0(rates[["0.05"]], " (", rates[["0.01"]], ")")
  }
  publish(table, "paper.md", "power")
}
invisible(dev.off())
