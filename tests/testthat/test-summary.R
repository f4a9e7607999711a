test_that("summary() is repeatable, and leaves the random stream alone", {
  fit <- ssb_fit(y ~ s(a) + s(z) + g, toy_data())
  withr::local_seed(1)
  before <- .Random.seed
  first <- summary(fit)
  expect_identical(.Random.seed, before)
  runif(1)
  expect_identical(summary(fit)$s.table, first$s.table)
  expect_equal(
    dimnames(first$s.table),
    list(c("s(a)", "s(z)"), c("h", "edf", "p.zero", "p.linear"))
  )
  expect_output(print(first), "s\\(a\\).*e-\\d+ \\*\\*\\* .*saddlepoint")
  expect_output(print(summary(fit, B = 1999)), "<0.0005 \\*\\*\\* +<0.0005.*wild bootstrap")
})

test_that("the tables keep the bootstrap for few units, and for a loss that is not quadratic", {
  data <- toy_data()
  method <- function(fit, ...) summary(fit, ...)$method
  fit <- ssb_fit(y ~ s(a), data)
  expect_match(method(fit, cluster = rep_len(1:30, nrow(data))), "saddlepoint")
  expect_match(method(fit, cluster = rep_len(1:29, nrow(data))), "wild")
  expect_match(method(ssb_fit(y ~ s(a), data[1:29, ])), "wild")
  expect_match(method(fit, loss = linex(0.5)), "wild")
})

test_that("the tables rest on lf_test()", {
  fit <- ssb_fit(y ~ s(a) + s(z) + s(c, h = 1) + w, toy_data())
  withr::local_seed(1)
  p <- function(...) lf_test(fit, ..., B = 9999)$p.value
  table <- summary(fit, B = 9999)$s.table[-1, 3:4]
  expect_close(table, c(p("z"), p("c"), p(linear = "z"), p(linear = "c")), 0.04)
  whole <- anova(fit, B = 9999)
  expect_close(as.matrix(whole[rownames(table), colnames(table)]), table, 0.04)
  expect_close(whole["w", "p.zero"], p("w"), 0.04)
  expect_equal(drop1(fit, B = 9999)$p.zero, whole$p.zero)
  null <- update(fit, . ~ . - s(z) + z)
  expect_close(anova(null, fit, B = 9999)$p.value[2], table[1, 2], 0.04)
  expect_equal(anova(fit, null)$p.value, anova(null, fit)$p.value)
  expect_refusal(anova(null, update(fit, . ~ s(b))), "not nested")
  expect_output(print(whole), "p.linear")
})

test_that("a linear model's summary is lm()'s, and drop1() keeps main effects", {
  data <- toy_data()
  fit <- ssb_fit(y ~ g * z + a, data, weights = w)
  peer <- summary(lm(y ~ g * z + a, data, weights = w))
  ours <- summary(fit, robust = FALSE)
  expect_equal(ours$p.table, coef(peer))
  expect_equal(c(ours$r.sq, ours$sigma), c(peer$adj.r.squared, peer$sigma))
  expect_equal(row.names(drop1(fit)), c("a", "g:z"))
})

test_that("a cluster can be named in each of the documented ways", {
  data <- transform(toy_data(), id = rep(1:20, 4))
  data$a[1] <- NA
  fit <- ssb_fit(y ~ s(a) + s(z), data)
  expected <- summary(fit, cluster = id)$s.table
  for (cluster in list(~id, "id", data$id, data$id[-1])) {
    expect_equal(summary(fit, cluster = cluster)$s.table, expected)
  }
  expect_false(identical(summary(fit)$s.table, expected))
})

test_that("anova() does not subtract deviances of different samples", {
  data <- toy_data()
  data$z[1:20] <- NA
  fit <- ssb_fit(y ~ s(a) + s(z), data)
  table <- anova(update(fit, . ~ s(a)), fit)
  expect_true(is.na(table$Df[2]))
  expect_equal(table$p.value[2], drop1(fit, "s(z)")$p.zero)
  # Tests that are run together share their cells, which can move a replicate or two.
  expect_close(table$p.value[2], drop1(fit, . ~ .)["s(z)", "p.zero"], 0.011)
})

test_that("a coefficient that rests on few rows has its degrees of freedom shown", {
  data <- transform(toy_data(120), rare = seq_len(120) <= 3)
  result <- summary(ssb_fit(y ~ z + rare, data))
  expect_lt(result$p.df[["rareTRUE"]], 3)
  expect_output(print(result), "df +t value.*rareTRUE +[-0-9.]+ +[0-9.]+ +2[.][0-9] ")
  expect_output(print(summary(ssb_fit(hit ~ z, data, binomial))), "Error +z value")
})
