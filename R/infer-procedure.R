# The choices that make up a test, checked once.

bootstraps <- c("wild", "conditional")

new_procedure <- function(object, statistic, loss = linex(), h = NULL,
                          calibration = "wild", B = 1999, form = "standard",
                          cluster = NULL, seed = NULL) {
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
    seed = seed
  )
  check_combination(procedure, object$family)
  procedure
}

check_combination <- function(procedure, family) {
  calibration <- procedure$calibration
  if (!is.null(procedure$clusters) && calibration != "wild") {
    abort("`cluster` needs calibration = \"wild\".")
  }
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

# A `cluster` argument, which may be the bare name of a column of the data.
cluster_argument <- function(object, expression, value) {
  name <- if (is.name(expression)) as.character(expression) else ""
  if (name %in% names(object$inputs$data)) name else value
}

cluster_values <- function(object, cluster) {
  data <- object$inputs$data
  if (is.character(cluster) && length(cluster) == 1) {
    return(data[[cluster]] %||% abort("`cluster`: no column `", cluster, "`."))
  }
  if (inherits(cluster, "formula")) {
    cluster <- evaluate_variables(cluster, data)
  }
  if (is.list(cluster) && length(cluster) == 1) cluster <- cluster[[1]]
  if (!is.atomic(cluster) || NCOL(cluster) != 1) {
    abort("`cluster` must be one variable.")
  }
  cluster
}

# The cluster of each row of positive weight, numbered from one.
cluster_labels <- function(object, cluster) {
  values <- cluster_values(object, cluster)
  rows <- object$inputs$rows
  in_data <- NROW(eval(
    object$formula[[2]], object$inputs$data, object$inputs$scope
  ))
  if (length(values) == in_data) values <- in_rows(values, rows)
  if (length(values) != nrow(object$model)) {
    abort(
      "`cluster` has ", length(values), " values for ", nrow(object$model),
      " rows."
    )
  }
  values <- in_rows(values, active_rows(object$prior.weights))
  if (anyNA(values)) abort("`cluster` has missing values in the fit's rows.")
  labels <- match(values, unique(values))
  if (max(labels) < 2) abort("`cluster` must define at least two clusters.")
  if (max(labels) < 12) {
    warn(
      "There are only ", max(labels), " clusters, too few for a reliable ",
      "p-value.",
      kind = "clusters"
    )
  }
  labels
}

# The full model's bandwidths `h`, with NA for those to scan, and the `rule`
# that set those of the tested terms. A scan leaves the others at `flexible`.
tested_bandwidths <- function(object, design, fate, procedure, flexible) {
  tested <- which(fate != "keep")
  smooths <- object$smooths[tested]
  h <- unname(object$h)
  if (length(tested) == 0) {
    return(list(h = h, rule = "fit"))
  }
  adaptive <- if (procedure$calibration %in% bootstraps) "scan" else "testing"
  rule <- procedure$h %||% if (any(is_selected(smooths))) adaptive else "fit"
  if (!is.character(rule)) {
    # Bandwidths for every term, such as 2 * fit$h, give the tested terms theirs.
    for_all <- length(rule) == length(h) && length(h) > length(tested)
    given <- spread_bandwidths(rule, if (for_all) object$smooths else smooths)
    h[tested] <- if (for_all) given[tested] else given
    if (anyNA(h)) abort("`h` needs a bandwidth for each tested term.")
    return(list(h = h, rule = "given"))
  }
  h[tested] <- switch(rule,
    fit = h[tested],
    scan = NA,
    testing = unlist(Map(
      testing_bandwidth, design$covariates[tested], pluck(smooths, "degree", 0)
    ))
  )
  if (rule == "scan") h[-tested] <- flexible[-tested]
  list(h = h, rule = rule)
}
