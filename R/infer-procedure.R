# The choices that make up a test, checked once.

bootstraps <- c("wild", "conditional")

new_procedure <- function(object, statistic, loss = linex(), h = NULL,
                          calibration = "wild", B = 1999, form = "standard",
                          cluster = NULL, seed = NULL, may_stop = FALSE) {
  calibrations <- c(bootstraps, "exact", "asymptotic", "normal")
  procedure <- list(
    statistic = statistic,
    loss = if (statistic == "lf") as_loss(loss),
    h = if (is.character(h)) {
      check_choice(h, "h", c("fit", "testing", "scan"))
    } else {
      h
    },
    calibration = check_choice(calibration, "calibration", calibrations),
    B = check_whole(B, "B", 1, limits$replicates),
    form = check_choice(form, "form", c("standard", "F", "F_leading")),
    clusters = if (!is.null(cluster)) cluster_labels(object, cluster),
    seed = seed, may_stop = may_stop
  )
  check_structure(procedure, object)
  check_combination(procedure, object$family)
  procedure
}

# Refuses what cannot allow for the model's dependence or kinds of term.
check_structure <- function(procedure, object) {
  calibration <- procedure$calibration
  is_serial <- !is.null(object$model[["(serial)"]])
  clusters <- procedure$clusters %||% if (!is_serial) own_clusters(object)
  if (all(!is.null(clusters), calibration != "wild")) {
    abort("`cluster` needs calibration = \"wild\".")
  }
  if (any(is_random(object$smooths)) && !calibration %in% bootstraps) {
    abort("A model with random terms needs a bootstrap: \"wild\" or \"conditional\".")
  }
  is_papers <- all(is_kind(object$smooths, "curve")) && !is_serial
  if (!is_papers && any(procedure$statistic == "sb", procedure$form == "F_leading")) {
    abort("sb_test() and form = \"F_leading\" need a model of ordinary curves, without `serial`.")
  }
}

check_combination <- function(procedure, family) {
  calibration <- procedure$calibration
  if (identical(procedure$h, "scan") && !calibration %in% bootstraps) {
    abort("h = \"scan\" needs a bootstrap: \"wild\" or \"conditional\".")
  }
  gaussian_only <- c(
    "calibration = \"exact\"" = calibration == "exact",
    "form = \"F_leading\"" = procedure$form == "F_leading",
    "sb_test()" = procedure$statistic == "sb"
  )
  if (any(gaussian_only) && !is_least_squares(family)) {
    abort(names(which(gaussian_only))[1], " needs the Gaussian family.")
  }
}

# The units that get one sign each in the wild bootstrap of a null; NULL for rows.
test_clusters <- function(object, design, fate, procedure) {
  if (procedure$calibration != "wild") {
    return(NULL)
  }
  tested <- design$covariates[fate != "keep" & is_random(object$smooths)]
  clusters <- procedure$clusters %||% declared_units(object)
  if (length(tested) == 0) {
    return(clusters %||% random_groups(object, design))
  }
  # A sign for a whole level would leave the size of its effect as it is.
  if (is.null(clusters) || !any(vapply(tested, is_nested_in, NA, clusters))) {
    return(clusters)
  }
  # So would the signs of a few blocks.
  blocks <- if (!is.null(design$serial)) serial_blocks(object)
  if (max(blocks, 0) >= 4 * max(clusters)) blocks
}

# The smallest bandwidths that a search has chosen for a smooth. A random effect has none.
fitted_h <- function(smooth) smooth[["finest"]] %||% kind_of(smooth)$term(smooth)$h

# The full model's `terms`, with NA for what is to be scanned, and the `rule` that
# set the bandwidths of the tested ones. A scan leaves the others `flexible`.
tested_terms <- function(object, design, fate, procedure, flexible) {
  tested <- which(fate != "keep")
  smooths <- object$smooths[tested]
  terms <- with_field(flexible, "h", lapply(engine_model(object, design)$terms, `[[`, "h"))
  if (length(tested) == 0) {
    return(list(terms = terms, rule = "fit"))
  }
  adaptive <- if (procedure$calibration %in% bootstraps) "scan" else "testing"
  rule <- procedure$h %||% if (any(is_selected(smooths) | is_random(smooths))) adaptive else "fit"
  covariates <- design$covariates[tested]
  if (!is.character(rule)) {
    # Bandwidths for every term, such as 2 * fit$h, give the tested terms theirs.
    for_all <- length(rule) == length(terms) && length(terms) > length(tested)
    given <- spread_bandwidths(rule, if (for_all) object$smooths else smooths)
    h <- Map(split_bandwidth, if (for_all) given[tested] else given, smooths, covariates)
    if (anyNA(unlist(h))) abort("`h` needs a bandwidth for each tested term.")
    rule <- "given"
  } else if (rule == "testing") {
    h <- Map(testing_bandwidth, covariates, pluck(smooths, "degree", 0))
  } else {
    h <- lapply(terms[tested], function(term) if (rule == "scan") NA * term$h else term$h)
  }
  if (rule == "scan") {
    terms <- flexible
    chosen <- tested[is_selected(smooths) & has_field(smooths, "curve")]
    terms[chosen] <- with_field(terms[chosen], "fitted", lapply(object$smooths[chosen], fitted_h))
    random <- tested[is_random(smooths)]
    free <- lapply(terms[random], function(term) NA * term$variances)
    terms[random] <- with_field(terms[random], "variances", free)
  }
  terms[tested] <- with_field(terms[tested], "h", h)
  list(terms = terms, rule = rule)
}
