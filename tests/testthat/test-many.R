cells <- function(n = 240) {
  withr::local_seed(1)
  data <- data.frame(x = runif(n), b = gl(2, 1, n), id = sample(40, n, TRUE))
  data$w <- sample(2, n, TRUE)
  data$z <- sin(6 * data$x) + rnorm(n)
  rest <- data$z / 4 + rnorm(40, sd = 0.2)[data$id]
  data$eta <- outer(sin(6 * data$x), c(0, 0.2, 0.4, 0.8)) + rest
  data$counts <- matrix(rnbinom(4 * n, 3, mu = data$w * exp(data$eta)), n)
  data$levels <- data$eta + rnorm(4 * n) / sqrt(data$w)
  data$hits <- (2 * data$eta + rlogis(4 * n)) > 0
  data
}

test_that("a row is close to its response's ordinary fit and test", {
  data <- cells()
  all <- list(
    ssb_many(levels ~ s(x) + s(z) + b, data, weights = w, terms = c("x", "b")),
    ssb_many(counts ~ s(x) + z + offset(log(w)), data, nb()),
    ssb_many(counts ~ s(x, by = b) + b + z, data, poisson, offset = log(w), cluster = id),
    ssb_many(hits ~ s(x, bs = "cc") + z + (1 | id), data, binomial, subset = x > 0.02),
    ssb_many(levels ~ te(x, z), data), ssb_many(levels ~ s(x, k = 4) + s(z, h = 1), data)
  )
  for (many in all) {
    for (k in c(2, 4)) {
      fit <- suppressMessages(many[[k]])
      rows <- subset(as.data.frame(many), response == k)
      for (j in seq_len(nrow(rows))) {
        p <- lf_test(fit, rows$term[j], calibration = "saddlepoint")$p.value
        expect_lt(abs(qnorm(rows$p.zero[j]) - qnorm(p)), 0.45, label = many$formula)
      }
      found <- predict(fit, data[1:40, ], se.fit = TRUE)
      expect_lt(max(abs(predict(many, data[1:40, ])[, k] - found$fit) / found$se.fit), 1)
      expect_equal(many$dispersion[[k]], fit$dispersion, tolerance = 0.03)
      expect_equal(unname(many$theta[k]), unname(fit$theta), tolerance = 0.15)
    }
  }
})

test_that("a response's answer does not depend on the others, the storage or the plan", {
  data <- cells()
  dense <- structure(data$counts, dimnames = list(NULL, c("a", "x", "table", "d-1")))
  run <- function(values, ...) ssb_many(values ~ s(x) + b, data, "nb", ...)
  many <- run(dense)
  table <- as.data.frame(many)
  expect_named(
    table, c("response", "term", "edf", "p.zero", "p.linear", "q.zero", "q.linear", "note")
  )
  expect_equal(table$q.zero, p.adjust(table$p.zero, "BH"))
  expect_identical(as.data.frame(run(dense[, 4:3]))$p.linear, table$p.linear[4:3])
  expect_identical(as.data.frame(run(dense, control = ssb_control(threads = 1))), table)
  for (name in colnames(dense)) expect_equal(many[[name]]$y, dense[, name])
  file <- withr::local_tempfile()
  saveRDS(many, file)
  expect_identical(predict(readRDS(file), data[1:2, ]), predict(many, data[1:2, ]))
  expect_equal(predict(many, data[1:2, ]), predict(many)[1:2, ], tolerance = 1e-12)
  skip_if_not_installed("Matrix")
  sparse <- Matrix::Matrix(dense, sparse = TRUE)
  expect_identical(as.data.frame(run(sparse)), table)
  skip_if_not_installed("future.apply")
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_identical(as.data.frame(run(sparse)), table)
  future::plan(before)
  skip_if_not_installed("SummarizedExperiment")
  experiment <- SummarizedExperiment::SummarizedExperiment(
    list(counts = Matrix::t(sparse)), colData = data[c("x", "b")]
  )
  expect_identical(as.data.frame(ssb_many(counts ~ s(x) + b, experiment, "nb")), table)
  expect_error(ssb_many(count ~ s(x), experiment), "must name an assay: `counts`")
  expect_error(ssb_many(counts / x ~ s(x), experiment), "`x` is in colData")
})

test_that("a bad response gets a note, and never a small p-value", {
  data <- cells()
  y <- data$counts[, 1]
  values <- cbind(
    0, 7, NA, replace(y, 1:30, NA), -y, replace(y, 1, Inf), replace(0 * y, 5, 1),
    replace(0 * y, which.max(data$x), 1e4), y * (data$b == 1), replace(NA * y, 1:3, 1:3)
  )
  for (family in c("poisson", "nb", "gaussian")) {
    table <- as.data.frame(ssb_many(values ~ s(x) + b + z, data, family))
    expect_equal(
      table$note[c(1:4, 6, 10)],
      c("constant", "constant", "too few values", "missing values", "outside the family's range",
        "too few values")
    )
    expect_true(all(is.na(table$p.zero) | table$p.zero > 0.005))
    expect_true(all(nzchar(table$note) | !is.na(table$p.zero)))
  }
  expect_equal(as.data.frame(ssb_many(cbind(data$z) ~ s(x) + z, data))$note, "no noise")
  rest <- ssb_many(values[, 4, drop = FALSE] ~ s(x) + b + z, data, subset = -(1:30))
  expect_equal(table$p.zero[4], rest$table$p.zero, tolerance = 0.2)
})

test_that("counts that switch on from next to none are all fitted, and found", {
  withr::local_seed(1)
  x <- runif(1000)
  values <- sapply(rep(c(0.9, 0.95), 20), function(on) rnbinom(1000, 2, mu = 0.01 + 10 * (x > on)))
  for (family in c("poisson", "nb")) {
    table <- ssb_many(values ~ s(x), data.frame(x), family)$table
    expect_lt(max(table$p.zero), 1e-3)
    expect_gt(min(table$edf), 2)
  }
})

test_that("true nulls are rejected at about their rate, beside a confounder too", {
  withr::local_seed(1)
  data <- data.frame(x = runif(200, -1, 1))
  data$z <- sin(4 * data$x) + rnorm(200, sd = 0.4)
  values <- 0.6 * sin(4 * data$x) + matrix(rexp(200 * 1000), 200)
  table <- as.data.frame(ssb_many(values ~ s(x) + s(z), data, terms = "z"))
  rates <- colMeans(table[c("p.zero", "p.linear")] <= 0.05)
  expect_true(all(rates > 0.02 & rates < 0.075))
})

test_that("it prints and plots, and names what it cannot take", {
  data <- cells()
  many <- ssb_many(levels ~ s(x) + z, data)
  expect_output(print(many), "4 responses in 240 rows.*s.x. +[23] ")
  withr::local_pdf(NULL)
  expect_equal(colnames(plot(many))[1], "4")
  expect_equal(ncol(plot(many, "heatmap", responses = 2:4)), 3)
  expect_error(many[["gene"]], "no response `gene`")
  expect_error(ssb_many(t(levels) ~ s(x), data), "wrong way round")
  expect_error(ssb_many(levels[-1, ] ~ s(x), data), "239 rows")
  expect_error(ssb_many(z ~ s(x), data), "must be a matrix")
  expect_error(ssb_many(levels ~ s(x), data, Gamma), "does not fit the Gamma")
  for (family in c("tw", "betar", "scat", "cox")) {
    expect_error(ssb_many(levels ~ s(x), data, family), "does not fit the")
  }
  expect_error(ssb_many(levels ~ s(x), data, serial = x), "`serial`")
  expect_error(ssb_many(levels ~ s(x, b, bs = "fs"), data), "this basis")
  expect_error(ssb_many(levels ~ z, data), "no smooth term")
})

test_that("a term of a few donors is tested on them, and not on their rows", {
  withr::local_seed(1)
  id <- gl(10, 20)
  data <- data.frame(id, x = runif(200), arm = gl(2, 100), age = runif(10)[id])
  values <- matrix(rnorm(200 * 500), 200) + matrix(rnorm(10 * 500), 10)[id, ]
  for (term in c("arm", "s(age)")) {
    formula <- reformulate(c("s(x)", term, "(1 | id)"), "values")
    p <- ssb_many(formula, data, terms = term)$table$p.zero
    expect_lt(mean(p < 0.05), 0.08)
    expect_gt(min(p), 1e-4)
  }
  expect_message(ssb_many(values[, 1:2] ~ s(x) + s(age) + (1 | id), data), "Test s.x. in another")
  found <- vapply(1:12, function(k) {
    fit <- ssb_fit(values[, k] ~ s(age) + (1 | id), data)
    c(summary(fit)$s.table[1, "p.zero"], ssb_shape(fit)$table$p.turns)
  }, c(0, 0))
  expect_gt(min(found), 1e-3)
  fit <- ssb_fit(values[, 1] ~ s(x) + s(age) + (1 | id), data)
  expect_match(lf_test(fit, "age", B = 19)$notes, "between 10 groups", all = FALSE)
  expect_false(grepl("clusters", lf_test(fit, "x", B = 19)$method))
  expect_error(quietly(ssb_shape(update(fit, subset = id %in% 1:5))), "between only 5 groups")
})

test_that("a donor's curve is scanned as in the ordinary fit", {
  withr::local_seed(1)
  id <- gl(10, 20)
  data <- data.frame(id, age = runif(10)[id])
  values <- matrix(rnorm(200 * 10), 200) + matrix(rnorm(10 * 10), 10)[id, ] + 3 * data$age
  many <- quietly(ssb_many(values ~ s(age) + (1 | id), data))$table$p.zero
  single <- apply(values, 2, function(y) {
    summary(ssb_fit(y ~ s(age) + (1 | id), data), calibration = "saddlepoint")$s.table[1, "p.zero"]
  })
  expect_lt(abs(median(log(many / single))), log(1.3))
})

test_that("too few rows for small p-values are named", {
  expect_message(ssb_many(as.matrix(swiss[1:12, 1:2]) ~ s(Education), swiss[1:12, ]), "only 12")
})

test_that("forgotten trials get a note, and missing rows keep their places", {
  shares <- cbind(a = airquality$Day / 40, b = airquality$Day > 9)
  many <- ssb_many(shares ~ s(Ozone), airquality, binomial, na.action = na.exclude)
  expect_equal(grepl("give the trials", many$table$note), c(TRUE, FALSE))
  expect_equal(unname(is.na(predict(many)[, "a"])), is.na(airquality$Ozone))
  counted <- ssb_many(shares ~ s(Wind), airquality, binomial, weights = 0 * Day + 40)
  expect_no_match(counted$table$note, "give the trials")
  expect_refusal(update(many, . ~ . + Day), "Call ssb_many")
})

test_that("one huge count makes no curve, and no turn", {
  withr::local_seed(1)
  data <- data.frame(x = runif(100))
  counts <- matrix(rpois(100 * 100, 3), 100) + diag(3000, 100)
  for (family in c("poisson", "nb")) {
    table <- ssb_many(counts ~ s(x), data, family)$table
    expect_gt(min(table$q.linear, table$q.zero), 0.05)
    expect_match(table$note, "tests at odds", all = FALSE)
    worst <- which.max(table$p.zero * grepl("at odds", table$note))
    fit <- quietly(ssb_fit(counts[, worst] ~ s(x), data, family))
    expect_lt(quietly(lf_test(fit, linear = "x", calibration = "saddlepoint"))$p.value, 0.05)
    expect_gt(quietly(anova(fit))$p.linear, 0.05)
    expect_match(quietly(summary(fit))$notes, "at odds", all = FALSE)
  }
  turns <- vapply(1:10, function(k) {
    quietly(ssb_shape(ssb_fit(counts[, k] ~ s(x), data, poisson)))$table$p.turns
  }, 0)
  expect_gt(min(turns), 0.01)
})
