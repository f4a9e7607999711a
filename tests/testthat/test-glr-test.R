test_that("the Boston statistics, traces and exact p-values are met", {
  fit <- boston_fit()
  nulls <- list(
    list(linear = c("log(tax)", "ptratio", "log(lstat)")),
    list(linear = "ptratio"), list(drop = "ptratio")
  )
  reference <- rbind(
    c(19.450263, 9.942050, 11.820212, 11.019893, 5.831546),
    c(3.837877, 1.843047, 1.888262, 6.233755, 3.520891),
    c(27.219065, 28.250392, 47.629162, 7.220479, 4.478492)
  )
  p <- sapply(1:3, function(k) {
    run <- function(test, ...) do.call(test, c(list(fit, ...), nulls[[k]]))
    glr <- run(glr_test, calibration = "exact")
    lf <- run(lf_test, calibration = "exact")
    found <- c(
      glr$statistic, lf$statistic, run(lf_test, loss = linex(1), B = 9)$statistic,
      glr$traces[1], lf$traces[1], glr$rss[2], glr$traces[2]
    )
    expect_relative(found, c(reference[k, ], 4789.9968, 478.45250), 1e-6)
    c(glr$p.value, lf$p.value)
  })
  expect_equal(signif(p[, 1], 3), c(2.24e-5, 1.37e-3))
  expect_equal(round(p[, 2], 4), c(0.2980, 0.4042))
  expect_lt(max(p[, 3]), 1e-8)
})

test_that("statistics and reference laws agree with the dense matrices", {
  data <- toy_data()
  x <- toy_x(data)
  h <- c(0.5, 0.2, 0.9)
  for (estimator in c("ssb", "classical")) {
    hat <- if (estimator == "ssb") dense_hat else dense_classical_hat
    fit <- ssb_fit(
      y ~ s(a) + s(b) + s(c) + z, data,
      weights = w, h = h, estimator = estimator
    )
    full <- hat(x, h, 1, data$w, data$z)
    null <- hat(x[, 1, drop = FALSE], h[1], 1, data$w, data$b)
    dense <- dense_test(full, null, data$y, data$w)
    run <- function(test, ...) test(fit, c("c", "z"), "b", ...)
    for (case in list(
      list(glr_test, dense$lambda, dense$c, expm1(dense$lambda / 40)),
      list(lf_test, dense$q, dense$ee, dense$q / 40)
    )) {
      mean <- trace_of(case[[3]]) / 2
      variance <- sum(case[[3]]^2) / 2
      scale <- 2 * mean / variance
      f <- case[[4]] * trace_of(dense$d) / (2 * mean)
      expected <- c(
        case[[2]], pchisq(scale * case[[2]], scale * mean, lower.tail = FALSE),
        pnorm(case[[2]], mean, sqrt(variance), lower.tail = FALSE),
        f, pf(f, 2 * mean, trace_of(dense$d), lower.tail = FALSE)
      )
      found <- c(
        run(case[[1]], calibration = "asymptotic")[c("statistic", "p.value")],
        run(case[[1]], calibration = "normal")$p.value,
        run(case[[1]], calibration = "asymptotic", form = "F")[c("statistic", "p.value")]
      )
      expect_relative(unlist(found), expected, 1e-4)
    }
    loss <- function(z) log(cosh(z))
    expected <- dense_test(full, null, data$y, data$w, loss)$q
    expect_relative(run(lf_test, loss = loss, B = 9)$statistic, expected, 1e-5)
  }
})

test_that("compact kernels' statistics agree with the dense matrices", {
  data <- toy_data()
  x <- cbind(data$a, data$b)
  for (kernel in c("epanechnikov", "biweight")) {
    fit <- ssb_fit(y ~ s(a) + s(b), data, h = c(1.2, 0.4), kernel = kernel)
    dense <- dense_test(
      dense_hat(x, fit$h, kernel = kernel),
      dense_hat(x[, 1, drop = FALSE], 1.2, kernel = kernel), data$y
    )
    expect_relative(glr_test(fit, "b", B = 9)$statistic, dense$lambda, 5e-3)
    expect_relative(lf_test(fit, "b", B = 9)$statistic, dense$q, 5e-3)
    expect_equal(lf_test(fit, linear = "a", h = "scan", B = 99)$p.value, 0.01)
  }
})

test_that("the leading-term F statistics are the paper's", {
  data <- toy_data()
  x <- toy_x(data)
  h <- c(0.5, 0.2, 0.9)
  fit <- ssb_fit(y ~ s(a) + s(b) + s(c), data, h = h)
  smoothers <- lapply(1:3, function(j) dense_smoother(x[, j], h[j]))
  g <- dense_projection(cbind(1, x))
  rest <- diag(80) - g
  tested <- smoothers[[2]] + smoothers[[3]]
  added <- g - dense_projection(cbind(1, x[, 1:2]))
  d <- rest - Reduce(`+`, smoothers) %*% rest
  f <- function(form) {
    ratio <- sum(data$y * form %*% data$y) / sum(data$y * d %*% data$y)
    ratio * trace_of(d) / trace_of(form)
  }
  c <- added + rest %*% tested + tested %*% rest - rest %*% tested %*% tested %*% rest
  run <- function(test) test(fit, "c", "b", form = "F_leading", B = 9)$statistic
  expect_relative(run(glr_test), f(c), 1e-5)
  expect_relative(run(lf_test), f(crossprod(added + tested %*% rest)), 1e-5)
})

test_that("exact p-values are the F test's, far into the tail", {
  data <- toy_data(300)
  for (size in c(0, 0.2, 1, 1.5, 4)) {
    data$v <- data$y - (data$g == "q") + size * (data$g == "r")
    fit <- ssb_fit(v ~ s(a) + g + s(z), data, h = 1e8)
    for (term in c("g", "z")) {
      known <- drop1(lm(v ~ a + g + z, data), term, test = "F")$`Pr(>F)`[2]
      expect_relative(glr_test(fit, term, calibration = "exact")$p.value, known, 1e-5)
      expect_relative(lf_test(fit, term, calibration = "exact")$p.value, known, 1e-5)
    }
  }
  expect_lt(glr_test(fit, "g", calibration = "exact")$p.value, 1e-100)
})

test_that("bootstrap replicates follow those of dense refits", {
  data <- transform(toy_data(60), id = c(rep(1:14, 3), rep(15, 18)))
  data$y <- data$y * (0.3 + data$b^2)
  fit <- ssb_fit(y ~ s(a) + s(b), data, h = c(0.6, 0.2))
  full <- dense_hat(cbind(data$a, data$b), fit$h)
  null <- dense_hat(cbind(data$a), 0.6)
  spread <- crossprod(diag(60) - null)
  residuals <- drop(data$y - null %*% data$y)
  by_cluster <- residuals
  for (rows in split(1:60, data$id)) {
    parts <- eigen(spread[rows, rows])
    root <- parts$vectors %*% (t(parts$vectors) / sqrt(parts$values))
    by_cluster[rows] <- root %*% residuals[rows]
  }
  withr::local_seed(1)
  signs <- function(count) matrix(sample(c(-1, 1), count * 2e4, TRUE), count)
  errors <- list(
    wild = residuals / sqrt(diag(spread)) * signs(60),
    wild = by_cluster * signs(15)[data$id, ],
    conditional = matrix(sample(residuals(fit), 60 * 2e4, TRUE), 60)
  )
  for (k in 1:3) {
    y <- drop(null %*% data$y) + errors[[k]]
    dense <- 60 * colSums(linex(1)((full - null) %*% y)) / colSums((y - full %*% y)^2)
    test <- lf_test(
      fit, "b",
      loss = linex(1), calibration = names(errors)[k], B = 2e4,
      cluster = if (k == 2) data$id
    )
    expect_gt(quietly(ks.test(test$replicates, dense))$p.value, 1e-3)
    expect_equal(test$p.value, (1 + sum(test$replicates >= test$statistic)) / 20001)
  }
})

test_that("the large-sample shortcuts give the sandwich's distribution", {
  withr::local_seed(1)
  for (n in c(4000, 24000)) {
    x <- runif(n, -1, 1)
    y <- rnorm(n) * (0.3 + 4 * x^2)
    id <- rep(seq_len(n / 2), 2)
    fit <- ssb_fit(y ~ s(x), h = 1e8)
    scores <- (x - mean(x)) * (y - mean(y)) / sd(x) / sd(y)
    variances <- c(mean(scores^2), sum(rowsum(scores, id)^2) / n, 1)
    tests <- list(
      lf_test(fit, "x", B = 2e4), lf_test(fit, "x", B = 2e4, cluster = id),
      lf_test(fit, "x", B = 2e4, calibration = "conditional")
    )
    for (k in 1:3) {
      scaled <- 2 * tests[[k]]$replicates / variances[k]
      expect_gt(ks.test(scaled, "pchisq", 1)$p.value, 1e-3)
    }
    expect_relative(
      lf_test(fit, "x", loss = function(z) z^2 / 2, B = 9)$statistic,
      tests[[1]]$statistic, 1e-8
    )
  }
})

test_that("the default tests hold their level under uneven variance", {
  skip_on_cran()
  withr::local_seed(1)
  p <- replicate(300, {
    data <- ssb_simulate(100, theta = 0)
    data$y <- data$mu + (data$y - data$mu) * (0.3 + 4 * data$x2^2)
    fit <- ssb_fit(paper_formula, data)
    c(
      glr_test(fit, "x2", B = 99)$p.value,
      lf_test(fit, linear = "x2", B = 99)$p.value,
      glr_test(fit, "x2", h = "fit", calibration = "exact")$p.value
    )
  })
  rejections <- rowSums(p <= 0.05)
  expect_true(all(rejections[1:2] >= 4 & rejections[1:2] <= 29))
  expect_gt(rejections[3], 40)
})

test_that("clustered errors need, and get, the cluster bootstrap", {
  skip_on_cran()
  withr::local_seed(1)
  p <- replicate(150, {
    id <- rep(1:30, 6)
    data <- data.frame(id, x = rnorm(30)[id] + rnorm(180) / 3)
    data$y <- rnorm(30)[id] + rnorm(180)
    fit <- ssb_fit(y ~ s(x), data)
    c(lf_test(fit, "x", B = 99)$p.value, lf_test(fit, "x", B = 99, cluster = id)$p.value)
  })
  expect_gt(sum(p[1, ] <= 0.05), 30)
  expect_lte(sum(p[2, ] <= 0.05), 17)
})

test_that("the scan ignores the response, and reports the effect's scale", {
  withr::local_seed(1)
  data <- data.frame(x = runif(500), z = runif(500), few = rep(1:6, length = 500))
  noise <- rnorm(500)
  scan <- function(effect, term = "x") {
    data$y <- effect + noise
    lf_test(ssb_fit(y ~ s(x) + s(z) + s(few), data), term, B = 499)
  }
  smooth <- scan(data$x)
  wiggly <- scan(0.6 * sin(50 * data$x))
  expect_equal(smooth$scan[[1]], wiggly$scan[[1]])
  expect_equal(c(smooth$p.value, wiggly$p.value), c(0.002, 0.002))
  expect_gt(smooth$h, 4 * wiggly$h)
  tied <- scan(data$few %% 2, "few")
  expect_true(max(tied$scan$df) > 4.5 && max(tied$scan$df) < 5.01)
  expect_named(scan(data$z, c("x", "z"))$h, c("s(x)", "s(z)"))
})

test_that("the bandwidth of a test follows the documented defaults", {
  data <- toy_data()
  selected <- ssb_fit(y ~ s(a) + s(c, h = 1), data)
  expect_s3_class(glr_test(selected, "a", B = 9)$scan, "data.frame")
  expect_equal(glr_test(selected, "c", B = 9)$h, c("s(c)" = 1))
  exact <- glr_test(selected, "a", calibration = "exact")
  expect_equal(exact$h[[1]], sd(data$a) * 80^(-2 / 17))
  given <- glr_test(selected, "a", h = exact$h[[1]], calibration = "exact")
  expect_equal(given$p.value, exact$p.value)
  expect_output(print(glr_test(selected, "a", h = "fit")), "p-value is\\s+too\\s+small")
  expect_output(print(glr_test(selected, "a", B = 99)), "p-value < 0.01")
  expect_refusal(glr_test(selected, "a", h = "scan", calibration = "exact"), "bootstrap")
})

test_that("what cannot be tested is refused", {
  data <- transform(toy_data(), line = 2 * a - c)
  fit <- ssb_fit(y ~ s(a) + s(c) + g, data, h = 0.5)
  expect_refusal(glr_test(fit), "what to test")
  expect_refusal(glr_test(fit, "nope"), "no term \"nope\"")
  expect_refusal(glr_test(fit, linear = "g"), "no smooth term \"g\"")
  expect_refusal(glr_test(fit, "a", "a"), "two kinds")
  expect_refusal(glr_test(fit, "a", B = 0.5), "`B`")
  expect_refusal(glr_test(fit, "a", cluster = 1:3), "3 values")
  expect_refusal(glr_test(fit, "a", cluster = g, calibration = "exact"), "wild") |>
    expect_warning("only 3 clusters")
  expect_refusal(glr_test(lm(y ~ a, data), "a"), "ssb_fit")
  expect_refusal(glr_test(update(fit, line ~ .), "a"), "perfectly", "perfect_fit")
  expect_refusal(summary(update(fit, line ~ ., h = "aicc")), "perfectly")
})
