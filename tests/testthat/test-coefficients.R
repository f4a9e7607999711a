test_that("the coefficient table has the small-sample sandwich of rows and of clusters", {
  data <- transform(toy_data(90), id = rep(1:15, c(rep(3, 10), rep(12, 5))))
  linear <- lm(y ~ a + z + g, data)
  fit <- ssb_fit(y ~ s(a) + z + g, data, h = 1e8)
  expect_close(summary(fit)$p.table["gq", c(2, 4)], dense_cr2(linear, 1:90, "gq"), 1e-7)
  clustered <- update(fit, cluster = id)
  table <- summary(clustered)$p.table
  expect_close(table["z", c(2, 4)], dense_cr2(linear, data$id, "z"), 1e-7)
  expect_equal(summary(fit, cluster = id)$p.table, table)
  expect_equal(sqrt(vcov(clustered)["z", "z"]), table["z", 2])
  expect_equal(anova(clustered)["z", "p.zero"], table["z", 4])
  expect_close(min(abs(confint(clustered, "z", 1 - table["z", 4]))), 0, 1e-7)
  expect_match(lf_test(clustered, "a", h = 1, B = 19)$method, "15 clusters")
  expect_equal(summary(clustered, robust = FALSE)$p.table[-1, ], coef(summary(linear))[-(1:2), ])
})

test_that("where a sandwich fails, the model's variance stands in", {
  data <- transform(toy_data(), single = seq_len(80) == 1)
  fit <- ssb_fit(y ~ s(a) + single, data, h = 1e8)
  known <- coef(summary(lm(y ~ a + single, data)))["singleTRUE", 2]
  expect_relative(summary(fit)$p.table["singleTRUE", 2], known, 0.02)
  withr::local_seed(1)
  rare <- data.frame(x = runif(1000), small = 1:1000 <= 20, y = c(rep(0, 20), rpois(980, 0.05)))
  for (family in list(poisson(), quasi("log", "mu"), MASS::negative.binomial(50))) {
    fit <- quietly(ssb_fit(y ~ s(x) + small, rare, family))
    expect_gt(summary(fit)$p.table["smallTRUE", 4], 0.2)
    expect_gt(quietly(lf_test(fit, "small", B = 199))$p.value, 0.1)
  }
})

test_that("summary() has mgcv's intercept, and glm()'s deviance explained", {
  fit <- ssb_fit(boston_formula, MASS::Boston)
  result <- summary(fit)
  expect_equal(result$p.table[1, 1], mean(MASS::Boston$medv))
  expect_equal(result$s.pv, unname(result$s.table[, "p.zero"]))
  # The towns share their tax and their pupils' ratio, so those rest on far fewer units.
  by_tracts <- !grepl("tax|ptratio", rownames(result$s.table))
  expect_true(all(result$s.pv[by_tracts] < 0.01))
  expect_gt(min(result$s.table[!by_tracts, "p.linear"]), 0.05)
  peer <- glm(mpg ~ 0 + wt, data = mtcars)
  expect_equal(
    summary(ssb_fit(mpg ~ 0 + wt, mtcars))$dev.expl, 1 - deviance(peer) / peer$null.deviance
  )
})

test_that("small groups are said to be so, beside the test of their whole term", {
  result <- summary(
    ssb_fit(
      uptake ~ Plant + s(conc, by = Plant), transform(CO2, Plant = factor(Plant, ordered = FALSE))
    )
  )
  expect_lt(result$by.table[1, "p.zero"], 0.01)
  expect_output(print(result), "Whole terms.*Too small")
})

test_that("stopping early leaves a table's verdicts as they are", {
  fit <- ssb_fit(y ~ s(a) + s(c) + s(z), toy_data(300))
  quick <- summary(fit, calibration = "wild")$s.table[, 3:4]
  full <- summary(fit, B = 1999)$s.table[, 3:4]
  expect_equal(quick[full < 0.025], full[full < 0.025])
  expect_close(quick, full, 0.12)
})

test_that("the shortcut for a long sample's mean gives the sandwich", {
  withr::local_seed(1)
  data <- transform(ssb_simulate(60000), y = mu + (y - mu) * (0.3 + 4 * x2^2))
  errors <- function(...) {
    fit <- ssb_fit(y ~ s(x1) + s(x2), data, h = 0.2, ...)
    ssbackfit:::coefficient_errors(fit, TRUE, TRUE)
  }
  short <- errors()
  long <- errors(weights = rep(2, 60000))
  expect_equal(short[c("estimate", "se")], long[c("estimate", "se")], tolerance = 1e-3)
  expect_equal(short$df, long$df, tolerance = 0.05)
})
