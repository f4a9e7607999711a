mistyped <- function(seed, n, count, size) {
  withr::local_seed(seed)
  data <- data.frame(x = rlnorm(n, sd = 0.6), z = runif(n))
  data$y <- data$x + rnorm(n)
  rows <- order(-data$x)[sample(n / 10, count)]
  data$y[rows] <- size * runif(count, 0.6, 1.4) * sample(c(-1, 1), count, TRUE)
  structure(data, rows = sort(rows))
}

test_that("a few mistyped responses leave a line smooth, and their rows are named", {
  for (seed in 1:12) {
    data <- mistyped(seed, c(150, 400)[1 + seed %% 2], 2 + seed %% 3, 10^(1.5 + seed %/% 5))
    said <- capture_messages(fit <- suppressWarnings(ssb_fit(y ~ s(x), data)))
    expect_lt(sum(fit$edf), 12)
    named <- as.double(unlist(regmatches(said, gregexpr("[0-9]+", said))))
    expect_gt(length(named), 0)
    expect_true(all(named %in% attr(data, "rows")))
  }
})

test_that("data in parts are not led astray either", {
  chased <- 0
  for (seed in 1:8) {
    data <- mistyped(seed, 400, 3, 40)
    said <- capture_messages(fit <- ssb_fit(y ~ s(x), held(cut_up(data, data$z, 2))))
    chased <- chased + any(grepl("of part [12].*chosen without", said))
    expect_close(predict(fit, data), fitted(quietly(ssb_fit(y ~ s(x), data))), 0.01)
  }
  expect_gt(chased, 0)
})

test_that("a narrow peak, a curve without noise and a long tail have no outliers", {
  withr::local_seed(1)
  data <- data.frame(x = sample(400) + runif(400, -2, 2))
  data$peak <- 20 * exp(-(data$x - 200)^2 / 6) + rnorm(400)
  expect_silent(fit <- ssb_fit(peak ~ s(x), data))
  expect_gt(predict(fit, data.frame(x = 200)), 12)
  expect_length(capture_messages(suppressWarnings(ssb_fit(exp(x / 50) ~ s(x), data))), 0)
  expect_silent(ssb_fit(rexp(400) ~ s(x), data))
})
