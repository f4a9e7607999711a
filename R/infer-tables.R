# The tests of every term, for summary(), anova() and drop1().

# The procedure of the tables: summary(), anova() and drop1().
table_procedure <- function(object, test, cluster, ...) {
  statistic <- check_choice(test, "test", c("lf", "glr"))
  known <- c("B", "calibration", "h", "form", "loss")
  if (sum(...names() %in% known) < ...length()) {
    abort("The further arguments here are ", listing(known, "`"), ".")
  }
  given <- Filter(Negate(is.null), list(...))
  procedure <- do.call(new_procedure, c(
    list(object, statistic), given, list(cluster = cluster, seed = 1, may_stop = is.null(given$B))
  ), quote = TRUE)
  if (is.null(given$B %||% given$calibration)) without_replicates(procedure, object) else procedure
}

# Whether a procedure leaves the test of a single coefficient to the parametric table.
takes_t_test <- function(procedure) procedure$may_stop && calibration_of(procedure)$is_robust

# A `test` of a `hypothesis`, with the p-value that the tables give to that.
as_in_tables <- function(test, hypothesis, sample, procedure) {
  object <- sample$object
  changed <- which(hypothesis$nulls != "keep")
  gone <- setdiff(seq_len(ncol(sample$design$columns)), hypothesis$columns)
  if (length(hypothesis$extra) > 0 || hypothesis$intercept != has_intercept(object)) {
    return(test)
  }
  is_line <- all(
    length(gone) == 0, hypothesis$nulls[changed] == "linear",
    length(unique(pluck(object$smooths[changed], "term"))) == 1
  )
  if (is_line && isTRUE(test$p.value < 0.05)) {
    zero <- test_each(sample, procedure, list(names(object$h)[changed]))
    raised <- coherent_linear(test$p.value, test_field(zero, "p.value"))
    test$notes <- c(test$notes, disagreement_note(names(object$h)[changed][raised > test$p.value]))
    test$p.value <- raised
  }
  is_single <- all(length(gone) == 1, length(changed) == 0)
  if (is_single && takes_t_test(procedure) && !identical(procedure$h, "fit")) {
    errors <- coefficient_errors(object, TRUE, TRUE, procedure$clusters, sample)
    k <- match(colnames(sample$design$columns)[gone], names(errors$estimate))
    test[c("p.value", "calibration", "method", "parameter", "replicates")] <- list(
      coefficient_table(errors)[k, 4], "t",
      paste0(sub(", [^,)]*$", "", test$method), ", p-value of the coefficient's robust t test"),
      c(df = errors$df[k]), NULL
    )
  }
  test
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
    if (!has_converged(object)) note("convergence", not_converged),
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
