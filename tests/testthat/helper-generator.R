# Draws whole models, with their data. helper-facts.R says what must hold of them.

first_terms <- c(
  curve = "s(x@)", cycle = "s(x, bs = 'cc'@)", surface = "te(x, v@)",
  pure = "s(x) + s(v) + ti(x, v@)",
  intercepts = "s(x) + s(g, bs = 're'@)", slopes = "s(x) + s(x, h, bs = 're'@)",
  curves = "s(x) + s(x, h, bs = 'fs'@)", deviations = "s(x) + s(x, h, bs = 'sz'@)",
  margin = "s(x) + h + ti(x, h, bs = c('cr', 're')@)", twice = "s(x, k = 4) + s(x, bs = 'cc'@)"
)

# What stands before the first term, and in it, for each kind of `by`.
by_spellings <- list(
  none = c("", ""), factor = c("f + ", ", by = f"), bare = c("", ", by = f"),
  ordered = c("o + ", ", by = o"), numeric = c("", ", by = m")
)

second_terms <- c(
  none = "", curve = "+ s(u)", factor = "+ q * u", bar = "+ (1 | b)", correlated = "+ (v | b)",
  lags = "+ te(U, L)", map = paste(
    "+ s(r, bs = 'mrf', xt = list(nb = split((rep(0:29, 4) + rep(c(-5, -1, 1, 5), each = 30))",
    "%% 30 + 1, 1:30)))"
  )
)

# A family, and a draw of responses from it at a predictor, with weights.
generated_families <- list(
  gaussian = list(gaussian, function(eta, w) eta + rnorm(eta, sd = 0.5 / sqrt(w))),
  binomial = list(binomial, function(eta, w) rbinom(eta, w, plogis(2 * eta - 1)) / w),
  poisson = list(poisson, function(eta, w) rpois(eta, exp(eta))),
  quasipoisson = list(quasipoisson, function(eta, w) 2 * rpois(eta, w * exp(eta)) / w),
  gamma = list(function() Gamma("log"), function(eta, w) rgamma(eta, 4 * w, 4 * w / exp(eta))),
  nb = list("nb", function(eta, w) rnbinom(eta, 4, mu = exp(eta + 1))),
  tw = list("tw", function(eta, w) rgamma(eta, rpois(eta, 3 * exp(eta / 2)), 3 / exp(eta / 2))),
  betar = list("betar", function(eta, w) rbeta(eta, 15 * plogis(eta), 15 * plogis(-eta))),
  scat = list("scat", function(eta, w) eta + 0.4 * rt(eta, 5)),
  cox = list("cox", function(eta, w) survival::Surv(rexp(eta, exp(eta)), runif(eta) < 0.8)),
  gaulss = list("gaulss", function(eta, w) rnorm(eta, eta, 0.5 * exp(eta / 4))),
  bccg = list("bccg", function(eta, w) (12 + 2 * eta) * (1 + rnorm(eta, sd = 0.04))^-2),
  ocat = list("ocat", function(eta, w) findInterval(2 * eta + rlogis(eta), c(0.5, 2)) + 1),
  zip = list("zip", function(eta, w) rpois(eta, exp(1 + eta / 2)) * (runif(eta) < 0.7))
)

# The formulas after the first, of the families with several predictors.
later_formulas <- list(
  gaulss = list(~ z + s(v)), bccg = list(~ s(v)), ocat = list(), zip = list(~z)
)

has_predictors <- function(specs) specs$family %in% names(later_formulas)

generated_rules <- list(
  default = list(), select = list(select = TRUE), quadratic = list(degree = 2),
  aicc = list(h = "aicc"), cv = list(h = "cv"), testing = list(h = "testing"),
  given = list(h = 0.15)
)

features <- list(
  term = names(first_terms), by = names(by_spellings), second = names(second_terms),
  family = names(generated_families), weights = c("none", "uneven", "zeros", "outcome"),
  offset = c("none", "formula", "argument"), missing = c("none", "some"),
  cluster = c("none", "yes", "survey"), serial = c("none", "yes"), rule = names(generated_rules),
  storage = c("memory", "parts"), values = c("continuous", "discrete", "heavy"),
  signal = c("usual", "strong")
)

# A table of random specifications, in which the first level of a feature is the commonest.
random_specs <- function(count, among = features) {
  as.data.frame(lapply(among, function(levels) {
    sample(levels, count, TRUE, c(2, rep(1, length(levels) - 1)))
  }))
}

# Whether each is refused. The paper's searches know only plain curves and independent errors.
# Risk sets and several predictors take neither parts nor series, and a survey has no series.
is_refused <- function(specs) {
  is_tied <- specs$family == "cox" | has_predictors(specs)
  is_plain <- specs$term == "curve" & specs$second %in% c("none", "curve", "factor") &
    specs$serial == "none" & !is_tied
  needs_rows <- is_tied | specs$second %in% c("correlated", "lags", "map")
  (specs$rule %in% c("aicc", "cv") & !is_plain) | (needs_rows & is_in_parts(specs)) |
    (specs$serial == "yes" & (is_tied | specs$cluster == "survey")) |
    (specs$second == "lags" & has_predictors(specs))
}

is_in_parts <- function(specs) specs$storage == "parts" & specs$cluster != "survey"

# For each specification (a row), its pairs of features.
feature_pairs <- function(specs) {
  pairs <- utils::combn(names(features), 2, function(pair) {
    paste(pair[1], specs[[pair[1]]], pair[2], specs[[pair[2]]])
  })
  matrix(pairs, nrow(specs))
}

# Specifications in which every pair of features meets: in a model that fits, if there is one.
covering_specs <- function() {
  specs <- withr::with_seed(1, random_specs(20000))
  pairs <- feature_pairs(specs)
  codes <- matrix(match(pairs, unique(c(pairs))), nrow(specs))
  is_open <- rep(TRUE, max(codes))
  chosen <- integer()
  for (pool in split(seq_len(nrow(specs)), is_refused(specs))) {
    repeat {
      gains <- rowSums(matrix(is_open[codes[pool, ]], length(pool)))
      if (max(gains) == 0) break
      chosen <- c(chosen, pool[which.max(gains)])
      is_open[codes[pool[which.max(gains)], ]] <- FALSE
      pool <- pool[gains > 0]
    }
  }
  specs[chosen, ]
}

# Twenty series `g` in time `t`. The groups `f` differ in where `x` lies, and `z` follows `x`.
generated_rows <- function(spec, size) {
  n <- 20 * size
  draw <- function(count) factor(sample(letters[seq_len(count)], n, TRUE))
  data <- data.frame(
    g = gl(20, size, labels = paste0("s", 1:20)), t = seq_len(size), f = draw(2), h = draw(5),
    q = draw(3), b = sample(8, n, TRUE), u = rnorm(n), v = runif(n), m = runif(n, 0.5, 1.5)
  )
  data$x <- rbeta(n, c(1, 1.6)[data$f], c(1.6, 1)[data$f])
  if (spec$values == "discrete") {
    data[c("x", "u", "v")] <- round(14 * data[c("x", "u", "v")]) / 14
  }
  if (spec$values == "heavy") data$u <- rt(n, 2)
  data$z <- data$x / 2 + rnorm(n, sd = 0.5)
  data$o <- as.ordered(data$f)
  data$e <- runif(n, -0.3, 0.3) * (spec$offset != "none")
  data$w <- if (spec$weights %in% c("none", "outcome")) 1 else sample(3, n, TRUE)
  if (spec$second == "map") data$r <- factor(sample(30, n, TRUE), 1:30)
  if (spec$second == "lags") {
    # A tensor needs a bandwidth that follows the tails.
    is_fixed <- spec$rule %in% c("given", "testing")
    data$U <- embed(c(rnorm(3), if (is_fixed) tanh(data$u) else data$u), 4)
    data$L <- col(data$U) - 1
  }
  data
}

# A predictor that the model can follow.
generated_mean <- function(spec, data) {
  effects <- function(groups) rnorm(max(as.integer(groups)), sd = 0.4)[groups]
  is_strong <- spec$signal == "strong"
  wave <- (0.6 + 0.9 * is_strong) * sinpi(2 * data$x)
  first <- switch(spec$term,
    curve = , cycle = wave, surface = wave * data$v, pure = (data$x - 0.5) * cospi(data$v),
    intercepts = effects(data$g), slopes = effects(data$h) * data$x, twice = wave,
    effects(data$h) * wave
  )
  multiplier <- switch(spec$by,
    none = 1, numeric = data$m, ordered = data$f == "b", c(1, 0.5)[data$f]
  )
  rest <- switch(spec$second,
    none = 0, curve = if (is_strong) 1.5 * cos(1.5 * data$u) else tanh(data$u) / 2,
    factor = effects(data$q) * pmin(pmax(data$u, -4), 4) / 2, bar = effects(data$b),
    correlated = effects(data$b) * (1 + data$v) + effects(data$b) * data$v,
    lags = drop(tanh(data$U) %*% (4:1 / 12)), map = cospi(as.integer(data$r) / 15) / 2
  )
  0.5 + 0.4 * data$z + first * multiplier + rest + data$e +
    data$x * !spec$term %in% c("curve", "cycle", "surface")
}

# Keeps the rows with a high response or an event, and half of the others at twice their weight.
sampled_by_outcome <- function(data) {
  outcome <- if (is.matrix(data$y)) data$y[, "status"] else data$y
  data$w <- ifelse(outcome > mean(outcome), 1, 2.05)
  data[runif(nrow(data)) < 1 / data$w, ]
}

# A cycle has no tails, and a tensor needs a bandwidth that follows them.
has_pareto_tails <- function(spec) {
  is_fixed <- spec$rule %in% c("given", "testing") && spec$term != "curve"
  spec$values == "heavy" && !is_fixed && !spec$term %in% c("cycle", "twice")
}

generated_data <- function(spec, size) {
  data <- generated_rows(spec, size)
  data$y <- generated_families[[spec$family]][[2]](generated_mean(spec, data), data$w)
  if (spec$serial == "yes" && spec$family == "gaussian") {
    series <- c(stats::filter(rnorm(nrow(data), sd = 0.3), 0.6, "recursive"))
    data$y <- data$y + series / sqrt(data$w)
  }
  if (has_pareto_tails(spec)) data$x <- 1 / sqrt(1 - data$x)
  if (spec$weights == "outcome") data <- sampled_by_outcome(data)
  if (spec$weights == "zeros") data$w[sample(nrow(data), 15)] <- 0
  if (spec$missing == "some") for (name in c("y", "x", "z")) data[sample(nrow(data), 5), name] <- NA
  # Without `cluster`, there is one long series, or one in each part.
  data$part <- as.integer(data$g) %% 3
  if (spec$cluster == "none") data$t <- order(order(data$part, data$g, data$t)) + 30 * data$part
  data
}

# The `spec`, its `data`, and the other `arguments` of ssb_fit(). Each series has `size` rows.
generated_model <- function(spec, seed, size = sample(12:24, 1)) {
  withr::local_seed(seed)
  by <- by_spellings[[spec$by]]
  formula <- as.formula(env = globalenv(), paste(
    "y ~ z +", by[1], sub("@", by[2], first_terms[[spec$term]]), second_terms[[spec$second]],
    if (spec$offset == "formula") "+ offset(e)"
  ))
  family <- generated_families[[spec$family]][[1]]
  columns <- lapply(c(weights = "w", offset = "e", cluster = "g", serial = "t"), as.name)[c(
    spec$weights != "none" && spec$cluster != "survey", spec$offset == "argument",
    spec$cluster == "yes", spec$serial == "yes"
  )]
  list(
    spec = spec, seed = seed, data = generated_data(spec, size),
    arguments = c(list(formula = formula, family = family), columns, generated_rules[[spec$rule]])
  )
}

fit_generated <- function(model, data = model$data, storage = model$spec$storage, ...) {
  if (model$spec$cluster == "survey") {
    data <- survey::svydesign(~g, strata = ~part, weights = ~w, data = data)
  } else if (storage == "parts") {
    data <- ssb_parts(unname(split(data, data$part)), identity)
  }
  arguments <- utils::modifyList(model$arguments, list(...))
  later <- later_formulas[[model$spec$family]]
  if (!is.null(later)) arguments$formula <- c(arguments$formula, later)
  withr::with_seed(model$seed, quietly(do.call(ssb_fit, c(arguments, list(data = quote(data))))))
}
