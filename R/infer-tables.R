# The tests of every term, for summary(), anova() and drop1().

# The procedure of the tables: summary(), anova() and drop1().
table_procedure <- function(object, test, cluster, ...) {
  statistic <- check_choice(test, "test", c("lf", "glr"))
  known <- c("B", "calibration", "h", "form", "loss")
  if (sum(...names() %in% known) < ...length()) {
    abort("The further arguments here are ", listing(known, "`"), ".")
  }
  has_count <- "B" %in% ...names()
  procedure <- new_procedure(
    object, statistic, ..., cluster = cluster, seed = 1, may_stop = !has_count
  )
  is_named <- has_count || "calibration" %in% ...names()
  if (is_named) procedure else without_replicates(procedure, object)
}

# The hypothesis that gives the terms with these `labels` one kind of `null`.
label_hypothesis <- function(sample, labels, null) {
  smooths <- names(sample$object$h)
  nulls <- ifelse(smooths %in% labels, null, "keep")
  term_hypothesis(sample$object, sample$design, nulls, setdiff(labels, smooths))
}

# Tests each of `terms`, which are labels or lists of them, under its null in `nulls`.
test_each <- function(sample, procedure, terms, nulls = "drop", doubts = FALSE) {
  object <- sample$object
  if (length(terms) > 0) {
    hypotheses <- Map(label_hypothesis, list(sample), terms, nulls)
    run_tests(object, sample, unname(hypotheses), procedure, doubts)
  }
}

# No effect is a straight line too, so the p-values for a `linear` term cannot lie far below those
# for a `zero` one. Under a link, one huge count can tilt a line so that all the rest seem bent.
coherent_linear <- function(linear, zero) {
  is_at_odds <- which(linear < pmin(zero^3, 0.05))
  replace(linear, is_at_odds, zero[is_at_odds]^3)
}

# The `tests` of each of `terms` under the `nulls` that it has, a `table` of their degrees of
# freedom and p-values, and any `notes` on that. Additivity has a column only if some term has
# that null.
term_tests <- function(sample, procedure, terms, nulls = c("drop", "linear", "additive")) {
  object <- sample$object
  smooths <- object$smooths[match(vapply(terms, `[`, "", 1), names(object$h))]
  has <- function(smooth, null) null == "drop" || (!is.null(smooth) && has_null(smooth, null))
  wanted <- matrix(
    vapply(nulls, function(null) vapply(smooths, has, NA, null), logical(length(terms))),
    length(terms), length(nulls)
  )
  tests <- test_each(
    sample, procedure, terms[row(wanted)[wanted]], nulls[col(wanted)[wanted]], doubts = TRUE
  )
  p_values <- replace(NA_real_ * wanted, wanted, test_field(tests, "p.value"))
  colnames(p_values) <- paste0("p.", sub("drop", "zero", nulls))
  linear <- p_values[, nulls == "linear"]
  p_values[, nulls == "linear"] <- raised <- coherent_linear(linear, p_values[, nulls == "drop"])
  edf <- vapply(terms, function(labels) sum(object$edf[labels]), 0)
  shown <- nulls != "additive" | colSums(wanted) > 0
  list(
    tests = tests, table = cbind(edf, p_values[, shown, drop = FALSE]),
    notes = disagreement_note(unlist(terms[which(raised > linear)]))
  )
}

# The `errors` of the parametric table, and the `notes` on it and on the model's other terms.
coefficient_tests <- function(sample, robust, clusters) {
  object <- sample$object
  errors <- coefficient_errors(object, robust, TRUE, clusters, sample)
  pairs <- object$adjustment$inseparable
  terms <- attr(sample$design$columns, "term")[pairs$columns]
  list(errors = errors, notes = c(
    unlist(unname(Map(inseparable_note, terms, names(object$h)[pairs$terms]))),
    level_notes(object, sample), slope_notes(object),
    restricted_coefficient_notes(object, sample, errors, robust, clusters)
  ))
}

# The labels that belong to each term of the formula.
formula_terms <- function(object) {
  terms <- c(attr(object$parametric, "term.labels"), pluck(object$smooths, "term"))
  split(term_labels(object), factor(terms, unique(terms)))
}

# How the tests were made, in the words of the one that says most.
table_method <- function(tests, procedure, object) {
  methods <- c(describe_procedure(procedure, object), unlist(lapply(tests, `[[`, "method")))
  methods[which.max(nchar(methods))]
}

test_field <- function(tests, field) {
  vapply(tests, function(test) unname(test[[field]] %||% NA_real_), 0)
}

# What the `tests` have in common, and then their own notes and the `others`, each once.
table_notes <- function(tests, others = NULL) {
  own <- c(others, unlist(lapply(unname(tests), `[[`, "notes")))
  any_has <- function(check) any(vapply(tests, function(t) isTRUE(check(t)), NA))
  c(
    if (any_has(function(test) test$h.rule == "scan")) {
      "Selected bandwidths are scanned, so the p-values allow for the selection."
    },
    if (any_has(function(test) test$h.from.response)) {
      "The bandwidths were chosen from the response: the p-values are too small."
    },
    unname(own[!duplicated(names(own))])
  )
}
