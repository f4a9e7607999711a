# The Boston housing analysis in brief. vignette("boston") has it in full.
library(ssbackfit)
set.seed(1)

heading <- function(text) cat("\n==", text, "==\n\n")
model <- medv ~ s(rm) + s(log(tax)) + s(ptratio) + s(log(lstat))
paper_h <- c(0.40, 0.20, 0.59, 0.39)

heading("All 506 rows, with the defaults")
print(summary(ssb_fit(model, MASS::Boston)))

heading("The paper's outliers: residuals outside [-11, 12] at its bandwidths")
errors <- residuals(ssb_fit(model, MASS::Boston, h = paper_h))
outlying <- errors < -11 | errors > 12
print(round(errors[outlying], 1))
boston <- MASS::Boston[!outlying, ]

heading("Are all terms but rm linear? P-values by the paper's bootstrap")
p_values <- function(data) {
  fit <- ssb_fit(model, data, h = paper_h)
  run <- function(test, ...) {
    linear <- c("tax", "ptratio", "lstat")
    test(fit, linear = linear, calibration = "conditional", B = 1000, ...)$p.value
  }
  lf <- function(s) run(lf_test, loss = linex(s))
  c(run(glr_test), vapply(c(0, 0.2, 0.5, 1), lf, 0))
}
samples <- replicate(200, p_values(boston[sample(500, 200), ]))
table <- rbind(
  "paper, one sample of 200 rows" = c(0.023, 0.090, 0.092, 0.104, 0.111),
  "median of 200 such samples" = apply(samples, 1, median),
  "  5% quantile" = apply(samples, 1, quantile, 0.05),
  "  95% quantile" = apply(samples, 1, quantile, 0.95),
  "all 500 rows" = p_values(boston)
)
colnames(table) <- c("lambda", "q(0,1)", "q(0.2,1)", "q(0.5,1)", "q(1,1)")
print(round(table, 3))
