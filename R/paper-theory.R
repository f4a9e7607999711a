#' Eigenvalues of a smoother
#'
#' The eigenvalues of the integrated smoother H* of one covariate. The first
#' `degree + 1` are 1, for the polynomials that it reproduces. The paper's
#' modified smoother has zeros in their place, and shares the rest.
#'
#' @param x Numeric vector: the covariate.
#' @param h Positive number: the bandwidth.
#' @param weights Numeric vector of positive weights, or `NULL`.
#' @param degree Whole number from 0 to 3: the degree of the local polynomials.
#' @inheritParams ssb_fit
#' @return A decreasing numeric vector. The eigenvalues left out sum to less
#'   than about 1e-9 for the Gaussian kernel, and 1e-3 for the others.
#' @examples
#' round(ssb_eigen(faithful$waiting, h = 5), 4)
#' @export
ssb_eigen <- function(x, h, degree = 1, kernel = "gaussian", weights = NULL) {
  x <- as_numbers(x, "x", "ssb_eigen()")
  if (!is.null(weights)) weights <- as_numbers(weights, "weights", "ssb_eigen()")
  degree <- check_degree(degree)
  problem <- list(
    response = x, weights = weights, columns = numeric(),
    covariates = list(list(x = x, centred = TRUE)),
    kernel = check_kernel(kernel), estimator = "ssb"
  )
  engine("spectrum", problem, list(
    intercept = TRUE, columns = integer(),
    terms = list(engine_term(list(degree = degree, h = check_number(h, "h", above = 0)), 1L))
  ), labels = "x")
}

#' Constants of the asymptotic null distributions
#'
#' The kernel integrals behind the paper's Wilks theorems, for dropping one
#' term. The tests do not use them: they compute the same quantities from traces
#' at the sample in hand.
#'
#' Both variances are twice the integrals printed in the paper, since a Gaussian
#' quadratic form in `A` has variance `2 * tr(A^2)`. The factor cancels in the
#' efficiency, which the paper derives for degree 0; at other degrees the same
#' ratio is given.
#'
#' @inheritParams ssb_eigen
#' @param h,support Positive numbers: the bandwidth, and the length of the
#'   covariate's support. The means and variances are proportional to
#'   `support / h`.
#' @param omega Number between 0 and 2/3: the bandwidth shrinks as `n^-omega`.
#' @return A named numeric vector. `mu` and `sigma2` are the mean and variance
#'   of the GLR statistic, and `nu` and `delta2` those of the LF statistic over
#'   its loss's curvature. `r_k = 2 * mu / sigma2` and `s_k = 2 * nu / delta2`
#'   rescale them to chi-squared. `efficiency` is Pitman's, of LF over GLR.
#' @examples
#' ssb_constants("epanechnikov", degree = 0)
#' @export
ssb_constants <- function(kernel = "gaussian", degree = 1, h = 1, support = 1,
                          omega = 2 / (8 * degree + 9)) {
  unit <- engine(
    "constants", list(kernel = check_kernel(kernel), estimator = "ssb"),
    list(degree = check_degree(degree))
  )
  ratio <- check_number(support, "support", 0) / check_number(h, "h", 0)
  omega <- check_number(omega, "omega", 0, 2 / 3)
  c(
    unlist(unit) * ratio,
    r_k = 2 * unit$mu / unit$sigma2,
    s_k = 2 * unit$nu / unit$delta2,
    efficiency = (4 * unit$sigma2 / unit$delta2)^(1 / (2 - 3 * omega))
  )
}
