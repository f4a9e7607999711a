# One response for each family with several predictors, on shared covariates.
distributional_rows <- function(n = 400, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), z = rnorm(n), f = gl(3, 1, n), g = gl(20, n / 20))
  x <- data$x
  z <- data$z
  data$e <- runif(n, 0.5, 2)
  is_counted <- runif(n) > plogis(z - 1)
  power <- x - 0.5
  breaks <- c(-Inf, -1, 0, 1.5, Inf)
  data$normal <- rnorm(n, sinpi(2 * x), exp(z / 3))
  data$amount <- rgamma(n, 5 * exp(z / 3), 5 * exp(z / 3 - x))
  data$skewed <- x + exp(z / 5) * sinh((asinh(rnorm(n)) + 0.4) / 0.8)
  data$size <- (10 + 3 * x) * (1 + power * 0.12 * exp(z / 5) * rt(n, 7))^(1 / power)
  data$grade <- cut(x + z + rlogis(n), breaks, letters[1:4], ordered_result = TRUE)
  data$kind <- factor(max.col(cbind(0, x, z) - log(rexp(3 * n))), labels = c("p", "q", "r"))
  data$count <- rpois(n, data$e * exp(0.5 + x)) * is_counted
  data$spread <- rnbinom(n, 2, mu = data$e * exp(1 + x)) * is_counted
  data
}

expect_same_maximum <- function(fit, peer, coefficients = coef(peer)) {
  testthat::expect_lt(max(abs(coef(fit)[seq_along(coefficients)] - coefficients)), 1e-4)
  testthat::expect_lt(abs(logLik(fit) - logLik(peer)), 1e-4)
}
