# Families with a parameter to estimate: mgcv's nb(), tw(), betar() and scat().
#
# Each is an ordinary family at any one value of its parameter `theta`, which
# local scoring moves to the maximum of a marginal likelihood between its steps. A row has:
#
#   name, link, start      its printed name, default link and first parameter
#   lower, upper           the parameter's bounds; it is searched in logarithms
#   edge                   how far inside 0 and 1 its responses are moved, if they are
#   density(y, mu, weights, theta)   each row's log likelihood
#   parts(theta)           variance() and dev.resids(); beyond the exponential
#                          families also score() and information(), for the mean
#   dispersion(theta)      what multiplies that variance, if anything does
#   outside(y), support    the responses that it refuses, and those it takes in words
extended_families <- list(
  nb = list(
    name = "Negative Binomial", link = "log", lower = 1e-4, upper = 1e6,
    start = function(y) c(theta = 1),
    outside = function(y) y < 0, support = "counts, none negative",
    density = function(y, mu, weights, theta) {
      weights * (lgamma(y + theta) - lgamma(theta) - lgamma(y + 1) - theta * log1p(mu / theta) +
        times_log(y, mu / (mu + theta)))
    },
    parts = function(theta) {
      list(
        variance = function(mu) mu + mu^2 / theta,
        dev.resids = function(y, mu, wt) {
          2 * wt * (times_log(y, y / mu) - (y + theta) * log1p((y - mu) / (mu + theta)))
        }
      )
    }
  ),
  tw = list(
    name = "Tweedie", link = "log", lower = c(1.01, 1e-12), upper = c(1.99, 1e12),
    start = function(y) c(p = 1.5, scale = var(y) / mean(y)^1.5),
    outside = function(y) y < 0, support = "values that are not negative",
    density = function(y, mu, weights, theta) weights * tweedie_density(y, mu, theta[2], theta[1]),
    dispersion = function(theta) theta[2],
    parts = function(theta) {
      p <- theta[1]
      list(
        variance = function(mu) mu^p,
        dev.resids = function(y, mu, wt) {
          2 * wt * pmax(y^(2 - p) / ((1 - p) * (2 - p)) - y * mu^(1 - p) / (1 - p) +
            mu^(2 - p) / (2 - p), 0)
        }
      )
    }
  ),
  betar = list(
    name = "Beta regression", link = "logit", lower = 1e-3, upper = 1e9,
    edge = 100 * .Machine$double.eps,
    start = function(y) c(precision = max(1, mean(y) * (1 - mean(y)) / var(y) - 1)),
    outside = function(y) y < 0 | y > 1, support = "proportions from 0 to 1",
    density = function(y, mu, weights, theta) weights * beta_density(y, mu, theta),
    parts = function(theta) {
      list(
        variance = function(mu) mu * (1 - mu) / (1 + theta),
        dev.resids = function(y, mu, wt) {
          best <- beta_density(y, beta_saturated(y, theta), theta)
          2 * wt * pmax(best - beta_density(y, mu, theta), 0)
        },
        score = function(y, mu) beta_score(y, mu, theta),
        information = function(mu) beta_information(mu, theta)
      )
    }
  ),
  scat = list(
    name = "Scaled t", link = "identity", lower = c(3, 1e-100), upper = c(1e4, 1e100),
    start = function(y) c(df = 5, scale = sd(y)),
    outside = function(y) FALSE,
    density = function(y, mu, weights, theta) {
      weights * (dt((y - mu) / theta[2], theta[1], log = TRUE) - log(theta[2]))
    },
    parts = function(theta) {
      df <- theta[1]
      spread <- df * theta[2]^2
      list(
        variance = function(mu) rep(spread / max(df - 2, 0.1), length(mu)),
        dev.resids = function(y, mu, wt) wt * (df + 1) * log1p((y - mu)^2 / spread),
        score = function(y, mu) (df + 1) * (y - mu) / (spread + (y - mu)^2),
        information = function(mu) rep(df * (df + 1) / ((df + 3) * spread), length(mu))
      )
    }
  )
)

# The family `kind` at `theta`, of which the elements marked `free` are estimated.
# NA in `theta` is filled in once the response is known.
extended_family <- function(kind, link = NULL, theta = NULL, free = NULL, bounds = NULL) {
  row <- extended_families[[kind]]
  theta <- theta %||% (NA * row$start(0:1))
  free <- free %||% is.na(theta)
  bounds <- bounds %||% row[c("lower", "upper")]
  link <- in_context(make.link(link %||% row$link), "`family`")
  shown <- if (kind == "tw") paste0("p=", signif(theta[1], 4)) else signif(theta, 4)
  values <- unname(theta)
  structure(class = "family", c(
    list(
      family = paste0(row$name, if (!anyNA(theta)) paste0("(", paste(shown, collapse = ","), ")")),
      link = link$name, kind = kind, theta = theta, free = free, bounds = bounds,
      validmu = function(mu) all(is.finite(mu)) && !any(row$outside(mu)),
      aic = function(y, n, mu, wt, dev) -2 * sum(row$density(y, mu, wt, values)),
      getTheta = function(trans = FALSE) {
        own <- if (kind == "tw") values[1] else values
        if (trans) own else log(own)
      }
    ),
    link[c("linkfun", "linkinv", "mu.eta", "valideta")], row$parts(values)
  ))
}

with_theta <- function(family, theta) {
  extended_family(family$kind, family$link, theta, family$free, family$bounds)
}

# Ours for one of mgcv's extended families.
from_mgcv <- function(family) {
  names <- tolower(pluck(extended_families, "name"))
  kind <- names(extended_families)[match(tolower(sub("[(].*", "", family$family)), names)]
  if (is.na(kind) || inherits(family, "general.family")) {
    abort(
      "The family \"", family$family, "\" is not supported. glm()'s families are, and of ",
      "mgcv's nb(), tw(), betar(), scat(), negbin() and Tweedie()."
    )
  }
  ours <- extended_family(kind, family$link)
  settings <- environment(family$getTheta)
  if (kind == "tw") ours$bounds$lower[1] <- settings$.a %||% settings$a %||% 1.01
  if (kind == "tw") ours$bounds$upper[1] <- settings$.b %||% settings$b %||% 1.99
  if (kind == "scat") ours$bounds$lower[1] <- max(settings$.min.df %||% 3, 2.01)
  ours$bounds$edge <- settings$.betarEps
  if (family$n.theta == 0) {
    given <- family$getTheta(TRUE)
    ours$theta[seq_along(given)] <- given
    ours$free[seq_along(given)] <- FALSE
  }
  with_theta(ours, ours$theta)
}

# Checks the response, and gives the family its first parameter.
start_extended <- function(response, context) {
  family <- response$family
  row <- extended_families[[family$kind]]
  y <- response$y
  if (any(row$outside(y))) {
    abort(
      context, " has the value ", y[row$outside(y)][1], ", and this family takes ", row$support, "."
    )
  }
  edge <- family$bounds[["edge"]] %||% row[["edge"]]
  if (!is.null(edge)) response$y <- pmin(pmax(y, edge), 1 - edge)
  if (isTRUE(edge <= row[["edge"]]) && any(y == 0 | y == 1)) {
    warn(
      context, " is exactly 0 or 1 in ", sum(y == 0 | y == 1), " rows, which a beta law cannot ",
      "give. They are moved just inside, and can sway the fit. Consider quasibinomial.",
      kind = "boundary"
    )
  }
  response$weights <- response$weights %||% rep(1, length(y))
  response$start <- (response$y + mean_response(response)) / 2
  if (count_distinct(y, 2) > 1) response$family <- with_first_theta(family, y)
  response
}

with_first_theta <- function(family, y) {
  first <- extended_families[[family$kind]]$start(y)
  with_theta(family, replace(family$theta, family$free, first[family$free]))
}

# Minus the log likelihood, with these `logs` of the free parameters. The smooth terms are
# integrated out by Laplace's method, with the same `leverage` for every row. Otherwise what they
# have taken of the noise would be missed, and beside a random effect that is much.
theta_cost <- function(logs, response, mu, leverage) {
  family <- response$family
  row <- extended_families[[family$kind]]
  theta <- replace(unname(family$theta), family$free, exp(logs))
  parts <- row$parts(theta)
  information <- if (is.null(parts$information)) 1 / parts$variance(mu) else parts$information(mu)
  if (!is.null(row$dispersion)) information <- information / row$dispersion(theta)
  total <- leverage / 2 * sum(log(information)) -
    sum(row$density(response$y, mu, response$weights, theta))
  if (is.finite(total)) total else .Machine$double.xmax
}

# The family at the parameter that is most likely at a point of local scoring, where the smooth
# terms have `edf` degrees of freedom.
update_theta <- function(response, at, edf) {
  family <- response$family
  free <- family$free
  bounds <- lapply(family$bounds[c("lower", "upper")], function(bound) log(bound[free]))
  start <- pmin(pmax(log(family$theta[free]), bounds$lower), bounds$upper)
  found <- if (is_in_parts(response)) {
    theta_in_parts(response, at$eta, unname(start), bounds, edf / at$count)
  } else {
    nlminb(
      start, theta_cost, lower = bounds$lower, upper = bounds$upper,
      response = response, mu = at$mu, leverage = edf / at$count
    )$par
  }
  with_theta(family, replace(family$theta, free, exp(found)))
}
