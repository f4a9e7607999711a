# Turns the `h` of a fit into a number or a rule for each smooth term.

bandwidth_rules <- c("aicc", "testing", "cv")

check_bandwidths <- function(h, labels) {
  bad <- if (is.numeric(h)) which(is.na(h) | h <= 0) else 1
  if (length(bad) > 0) {
    abort(
      rep_len(labels, length(h))[bad[1]], ": the bandwidth `h` must be a ",
      "positive number, not ", if (is.numeric(h)) h[[bad[1]]] else paste("a", class(h)[1]), "."
    )
  }
  # An infinite bandwidth is the polynomial fit, and so is one this large.
  pmin(as.double(h), 1e300)
}

# The paper's rule for testing, which does not look at the response.
testing_bandwidth <- function(covariate, degree) {
  x <- values_in_use(covariate)
  sd(x) * length(x)^(-2 / (8 * degree + 9))
}

# The bandwidth at which the kernel has the covariate's standard deviation.
sd_bandwidth <- function(covariate, kernel) {
  per_sd <- c(gaussian = 1, epanechnikov = sqrt(5), biweight = sqrt(7))
  per_sd[[kernel]] * sd(values_in_use(covariate))
}

# The fit's bandwidths, with each selected one held to about half a standard
# deviation. A search can straighten a weakly curved term, and a term that is
# correlated with it would then be credited with that curvature.
flexible_bandwidths <- function(object, design) {
  h <- unname(object$h)
  for (k in which(is_selected(object$smooths))) {
    covariate <- design$covariates[[k]]
    share <- max(0.5, length(values_in_use(covariate))^(-2 / 17))
    h[k] <- min(h[k], share * sd_bandwidth(covariate, object$kernel))
  }
  h
}

# A number for each of `smooths`, or NA where named numbers leave a term out.
# Numbers can be given for each curve or for each term of the formula, which
# differ when a factor `by` makes a curve for each level.
spread_bandwidths <- function(h, smooths) {
  labels <- pluck(smooths, "label")
  terms <- pluck(smooths, "term")
  spellings <- list(labels, terms, pluck(smooths, "name"))
  known <- names(h) %in% unlist(spellings)
  if (length(known) > 0 && (all(known) || isTRUE(attr(h, "inherited")))) {
    found <- lapply(spellings, match, names(h))
    position <- Reduce(function(a, b) ifelse(is.na(a), b, a), found)
  } else if (length(h) %in% c(1, length(labels))) {
    position <- rep_len(seq_along(h), length(labels))
  } else if (length(h) == length(unique(terms))) {
    position <- match(terms, unique(terms))
  } else {
    abort(
      "`h` has ", length(h), " values for ", length(labels), " smooth terms: ",
      listing(labels), "."
    )
  }
  given <- !is.na(position)
  values <- rep(NA_real_, length(labels))
  values[given] <- check_bandwidths(h[position[given]], labels[given])
  values
}

# Sets each smooth's `rule` ("given" or one of the rules) and its `h`, which is
# NA where the engine is to search.
assign_bandwidths <- function(smooths, covariates, h) {
  rule <- if (is.character(h)) check_choice(h, "h", bandwidth_rules) else "aicc"
  if (length(smooths) == 0) {
    return(smooths)
  }
  numbers <- if (is.character(h)) NA else spread_bandwidths(h, smooths)
  search <- if (rule == "cv") "cv" else "aicc"
  assign_one <- function(smooth, covariate, number) {
    choice <- smooth[["h"]] %||% if (is.na(number)) rule else number
    if (identical(choice, "select")) choice <- search
    smooth$rule <- if (is.numeric(choice)) "given" else choice
    smooth$h <- switch(smooth$rule,
      given = choice,
      testing = testing_bandwidth(covariate, smooth$degree),
      NA_real_
    )
    smooth
  }
  smooths <- Map(assign_one, smooths, covariates, numbers)
  if (all(c("aicc", "cv") %in% pluck(smooths, "rule"))) {
    abort("One model cannot select bandwidths by both \"aicc\" and \"cv\".")
  }
  smooths
}

# Whether each term's bandwidth was chosen by looking at the response.
is_selected <- function(smooths) {
  pluck(smooths, "rule") %in% c("aicc", "cv")
}
