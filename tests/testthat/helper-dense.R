# The formulas with n-by-n matrices. Nothing here calls the package.

dense_kernel <- function(u, kernel) {
  switch(kernel,
    gaussian = exp(-u^2 / 2),
    epanechnikov = pmax(1 - u^2, 0),
    biweight = pmax(1 - u^2, 0)^2
  )
}

# Simpson's rule on the range of x, and each observation's kernel (rows) at its
# points (columns), scaled to integrate to one.
dense_rule <- function(x, h, kernel, at = x,
                       per_bandwidth = if (kernel == "gaussian") 12 else 60) {
  steps <- 2 * ceiling(max(10, per_bandwidth * diff(range(x)) / h))
  z <- seq(min(x), max(x), length.out = steps + 1)
  simpson <- c(1, rep(c(4, 2), length.out = steps - 1), 1) * (z[2] - z[1]) / 3
  # Points far from all data add nothing, and an outlier makes very many.
  near <- rowSums(abs(outer(z, unique(round(x / h)) * h, "-")) < 9 * h) > 0
  z <- z[near]
  simpson <- simpson[near]
  raw <- dense_kernel(outer(at, z, "-") / h, kernel)
  integrals <- drop(raw %*% simpson)
  list(z = z, weights = simpson, integrals = integrals, k = raw / integrals)
}

# The matrix from y to the local polynomial's coefficients at z, in powers of
# (x - z) / h, under the weights w. Powers that the window cannot span get zero.
dense_local <- function(x, z, h, degree, w, by = 1) {
  decomposition <- qr(sqrt(w) * by * outer((x - z) / h, 0:degree, "^"), 1e-9)
  rank <- seq_len(decomposition$rank)
  map <- matrix(0, degree + 1, length(x))
  if (length(rank) > 0) {
    map[decomposition$pivot[rank], ] <- backsolve(
      qr.R(decomposition)[rank, rank, drop = FALSE],
      t(sqrt(w) * qr.Q(decomposition)[, rank, drop = FALSE])
    )
  }
  map
}

# H*, with its rows at the points `at`.
dense_smoother <- function(x, h, degree = 1, w = 1, kernel = "gaussian",
                           by = 1, at = x, warp = NULL) {
  place <- if (is.null(warp)) identity else warp
  rule <- dense_rule(place(x), h, kernel)
  target <- dense_rule(place(x), h, kernel, place(at))$k
  # The kernel lies on the warped axis, and the polynomials in x.
  if (!is.null(warp)) rule$z <- approx(place(x), x, rule$z, rule = 2, ties = mean)$y
  used <- which(colSums(rule$k) * h > 1e-13)
  left <- lapply(used, function(g) {
    rule$weights[g] * target[, g] * outer((at - rule$z[g]) / h, 0:degree, "^")
  })
  right <- lapply(used, function(g) {
    dense_local(x, rule$z[g], h, degree, w * rule$k[, g], by)
  })
  by * do.call(cbind, left) %*% do.call(rbind, right)
}

dense_classical <- function(x, h, degree = 1, w = 1, kernel = "gaussian") {
  t(vapply(x, function(z) {
    dense_local(x, z, h, degree, w * dense_kernel((x - z) / h, kernel))[1, ]
  }, x))
}

dense_projection <- function(columns, w = 1) {
  w <- rep_len(w, nrow(columns))
  decomposition <- qr(sqrt(w) * columns)
  q <- qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE]
  tcrossprod(q / sqrt(w), q * sqrt(w))
}

dense_powers <- function(x, degree) outer(c(scale(x)), 0:degree, "^")

# Solves the backfitting normal equations m_j = S_j (y - sum of the others) for
# every y at once. Returns the matrix from y to each component.
dense_backfit <- function(smoothers) {
  n <- nrow(smoothers[[1]])
  block <- rep(seq_along(smoothers), each = n)
  stacked <- do.call(rbind, smoothers)
  system <- stacked[, rep(seq_len(n), length(smoothers))]
  system[outer(block, block, "==")] <- 0
  solution <- solve(system + diag(length(block)), stacked)
  lapply(seq_along(smoothers), function(j) solution[block == j, ])
}

# The hat matrix of smooths of the columns of `x` beside parametric `columns`,
# by the closed form I - W = V - V X (X' V X)^-1 X' V. It works on rows scaled
# by the roots of the weights, where the smoothers are symmetric.
dense_hat <- function(x, h, degree = 1, w = 1, columns = NULL,
                      kernel = "gaussian", by = list()) {
  n <- nrow(x)
  root <- sqrt(rep_len(w, n))
  degree <- rep_len(degree, ncol(x))
  columns <- cbind(rep(1, n), columns)
  a <- diag(n)
  for (j in seq_len(ncol(x))) {
    z <- if (j <= length(by)) by[[j]] else 1
    powers <- z * dense_powers(x[, j], degree[j])
    rest <- dense_smoother(x[, j], h[j], degree[j], w, kernel, z) -
      dense_projection(powers, w)
    rest <- root * t(t(rest) / root)
    # An isolated point has an eigenvalue of one, which must stay invertible.
    a <- a + solve((1 + 1e-8) * diag(n) - rest, rest)
    columns <- cbind(columns, powers)
  }
  span <- qr(root * columns)
  span <- qr.Q(span)[, seq_len(span$rank), drop = FALSE]
  v <- solve(a)
  residual <- v - v %*% span %*% solve(t(span) %*% v %*% span, t(span) %*% v)
  t(t(diag(n) - residual) * root) / root
}

# The hat matrix of classical backfitting with centred smoothers.
dense_classical_hat <- function(x, h, degree = 1, w = 1, columns = NULL,
                                kernel = "gaussian") {
  ones <- matrix(1, nrow(x))
  centre <- diag(nrow(x)) - dense_projection(ones, w)
  smoothers <- lapply(seq_len(ncol(x)), function(j) {
    centre %*% dense_classical(x[, j], h[j], degree, w, kernel)
  })
  parametric <- dense_projection(cbind(ones, columns), w)
  Reduce(`+`, dense_backfit(c(list(parametric), smoothers)))
}

# The statistics and matrices of a test, from the two hat matrices.
dense_test <- function(full, null, y, w = 1, loss = function(z) z^2 / 2) {
  n <- length(y)
  root <- sqrt(rep_len(w, n))
  scaled <- function(matrix) root * t(t(matrix) / root)
  rss <- function(hat) sum(w * (y - hat %*% y)^2)
  d <- crossprod(scaled(diag(n) - full))
  list(
    lambda = n / 2 * log(rss(null) / rss(full)),
    q = sum(w * loss((full - null) %*% y)) / (rss(full) / n),
    c = crossprod(scaled(diag(n) - null)) - d, d = d,
    ee = crossprod(scaled(full - null))
  )
}

trace_of <- function(matrix) sum(diag(matrix))

# Fitted values by the backfitting cycle, on every row but with H* left in its
# two factors, so that n can be large.
uncompressed_fit <- function(x, y, h, degree = 1) {
  factors <- lapply(seq_len(ncol(x)), function(j) {
    rule <- dense_rule(x[, j], h[j], "gaussian", per_bandwidth = 3)
    lapply(seq_along(rule$z), function(g) {
      k <- rule$k[, g]
      rows <- which(k * h[j] > 1e-14)
      powers <- outer((x[rows, j] - rule$z[g]) / h[j], 0:degree, "^")
      local <- qr(sqrt(k[rows]) * powers, 1e-9)
      q <- qr.Q(local)[, seq_len(local$rank), drop = FALSE]
      list(rows = rows, values = sqrt(rule$weights[g] * k[rows]) * q)
    })
  })
  components <- matrix(0, nrow(x), ncol(x))
  for (iteration in 1:500) {
    before <- components
    for (j in seq_len(ncol(x))) {
      partial <- y - mean(y) - rowSums(components[, -j, drop = FALSE])
      smooth <- numeric(length(y))
      for (part in factors[[j]]) {
        smooth[part$rows] <- smooth[part$rows] +
          part$values %*% crossprod(part$values, partial[part$rows])
      }
      components[, j] <- smooth
    }
    if (max(abs(components - before)) < 1e-8 * sd(y)) break
  }
  mean(y) + rowSums(components)
}

# Smooth backfitting of local constants beside straight lines, on n-by-n matrices.
dense_components <- function(x, y, h) {
  hat <- dense_hat(x, h, 0, 1, x)
  residuals <- drop(y - hat %*% y)
  centre <- diag(length(y)) - 1 / length(y)
  smooths <- lapply(seq_len(ncol(x)), function(j) {
    smoother <- centre %*% dense_smoother(x[, j], h[j], 0)
    drop(solve(diag(length(y)) - smoother, smoother %*% residuals))
  })
  slopes <- coef(lm(y - residuals - Reduce(`+`, smooths) ~ x))[-1]
  lapply(seq_len(ncol(x)), function(j) {
    k <- dense_kernel(outer(x[, j], x[, j], "-") / h[j], "gaussian") /
      dense_rule(x[, j], h[j], "gaussian")$integrals
    level <- drop(crossprod(k, residuals + smooths[[j]])) / colSums(k)
    list(m = level + slopes[j] * (x[, j] - mean(x[, j])), f = colMeans(k))
  })
}

# The adaptive kernel's axis, as a function.
dense_warp <- function(x, adapt) {
  n <- length(x)
  steps <- min(11, max(1, n %/% 8))
  steps <- steps + (steps %% 2 == 0)
  knots <- unique(sort(x)[1 + round(0:steps * (n - 1) / steps)])
  shares <- diff(rank(x)[match(knots, x)])
  chords <- (shares / diff(knots))^adapt
  chords <- chords / exp(weighted.mean(log(chords), shares))
  inner <- sqrt(chords[-1] * chords[-length(chords)])
  slopes <- c(chords[1]^2 / inner[1], inner, chords[length(chords)]^2 / inner[length(inner)])
  places <- cumsum(c(0, chords * diff(knots)))
  function(at) {
    k <- findInterval(at, knots, all.inside = TRUE)
    t <- (at - knots[k]) / diff(knots)[k]
    places[k] + diff(places)[k] * (chords[k] * t^2 + slopes[k] * t * (1 - t)) /
      (chords[k] + (slopes[k] + slopes[k + 1] - 2 * chords[k]) * t * (1 - t))
  }
}

# H* around a circle: each window sees every image of the rows.
dense_cyclic <- function(x, h, period) {
  n <- length(x)
  images <- c(outer(x, -3:3 * period, "+"))
  fold <- do.call(rbind, rep(list(diag(n)), 7))
  z <- seq(0, period, length.out = 201)[-1]
  total <- rowSums(crossprod(fold, dnorm(outer(images, z, "-") / h)))
  Reduce(`+`, lapply(z, function(centre) {
    w <- dnorm((images - centre) / h) / total
    crossprod(fold, w * cbind(1, images - centre)) %*%
      solve(
        crossprod(sqrt(w) * cbind(1, images - centre)), t(w * cbind(1, images - centre)) %*% fold
      )
  }))
}

# A smoother's eigenvalues and its eigenfunctions of mean square one, with the
# polynomials of x up to `degree` first.
dense_spectrum <- function(smoother, x, degree = 1) {
  powers <- qr.Q(qr(dense_powers(x, degree)))
  rest <- eigen(smoother - tcrossprod(powers), symmetric = TRUE)
  kept <- rest$values > 1e-5
  list(
    values = c(rep(1, degree + 1), rest$values[kept]),
    functions = cbind(powers, rest$vectors[, kept]) * sqrt(length(x))
  )
}

# The fit of the ridge regression whose `columns`, of unit norm, have these
# eigenvalues, under errors with this `correlation`.
dense_ridge <- function(columns, values, y, correlation = diag(length(y))) {
  scaled <- solve(correlation, columns)
  drop(columns %*% solve(crossprod(columns, scaled) + diag(1 / values - 1), crossprod(scaled, y)))
}

# CR2 and the degrees of freedom of Bell and McCaffrey, from their definitions.
dense_cr2 <- function(linear, clusters, name) {
  x <- model.matrix(linear)
  maker <- diag(nrow(x)) - dense_projection(x)
  influence <- solve(crossprod(x), t(x))[name, ]
  adjusted <- vapply(split(seq_len(nrow(x)), clusters), function(rows) {
    parts <- eigen(maker[rows, rows], symmetric = TRUE)
    root <- parts$vectors %*% (t(parts$vectors) / sqrt(parts$values))
    replace(0 * influence, rows, root %*% influence[rows])
  }, influence)
  gamma <- crossprod(maker %*% adjusted)
  se <- sqrt(sum(crossprod(adjusted, residuals(linear))^2))
  c(se, 2 * pt(-abs(coef(linear)[[name]]) / se, trace_of(gamma)^2 / sum(gamma^2)))
}
