# Rejection rates of summary()'s coefficient table, for a term `z` of no effect.

# In the scenarios of the smooth terms, `z` is x2 as a straight line.
as_line <- function(scenario) function(n) transform(scenario(n), z = x2)

with_treatment <- function(clusters) {
  function(n) {
    data <- ssb_simulate(n, 0)
    data$id <- rep_len(seq_len(clusters), n)
    data$y <- data$y + rnorm(clusters)[data$id]
    data$z <- data$id %% 2
    data
  }
}

coefficient_scenarios <- c(lapply(scenarios, as_line), list(
  "15% group, 3 times the sd" = function(n) {
    data <- ssb_simulate(n, 0)
    data$z <- as.double(seq_len(n) <= 0.15 * n)
    data$y <- data$mu + (data$y - data$mu) * (1 + 2 * data$z)
    data
  },
  "treatment of 20 clusters" = with_treatment(20),
  "treatment of 40 clusters" = with_treatment(40)
))

coefficients_table <- function() {
  do.call(rbind, lapply(names(coefficient_scenarios), function(name) {
    cells <- lapply(c(100, 400), function(n) {
      rejected(simulate_cell(paste("coefficient", name, n), "ssb", 1:1000, function() {
        data <- coefficient_scenarios[[name]](n)
        fit <- ssb_fit(y ~ s(x1) + z + s(x3) + s(x4), data, cluster = data$id)
        plain <- abs(coef(fit)[["z"]]) / sqrt(vcov(fit, robust = FALSE)["z", "z"])
        c(drop1(fit, "z")$p.zero, 2 * pt(-plain, df.residual(fit)))
      }))
    })
    names <- paste0(c("default", "`robust = FALSE`"), ", n = ", rep(c(100, 400), each = 2))
    table_row(list(scenario = name), unlist(cells), names)
  }))
}
