# Arguments of sback(), gam() and bam(), and what stands for them here.

# The `...` of a call's `frame`. The names come first, since an unknown one may name a column.
peer_values <- function(frame) {
  for (name in eval(quote(...names() %||% character(...length())), frame)) {
    if (is.null(peer_argument("fit", name))) {
      abort(
        "ssb_fit() has no argument `", name, "`.",
        if (name %in% c("id", "group")) " To name the rows that belong together, give `cluster`."
      )
    }
  }
  eval(quote(list(...)), frame)
}

# Applies the peers' arguments in `extra` to `settings`.
honour_peers <- function(extra, settings) {
  given <- names(extra) %||% character(length(extra))
  # What these ask for is the default here.
  is_default <- given == "method" & isTRUE(extra[["method"]] %in% c("REML", "fREML"))
  if (isTRUE(extra[["method"]] %in% c("efron", "breslow", "exact"))) {
    abort("For coxph()'s `method`, give `ties`: \"efron\" or \"breslow\".")
  }
  for (name in given[!is_default]) {
    row <- peer_argument("fit", name)
    check_peer_value(row, name, extra[[name]])
    if (isFALSE(row$quiet)) inform("Ignoring `", name, "`: ", row$note, ".")
  }
  if ("KfoldCV" %in% given) {
    settings$control$folds <- check_whole(extra$KfoldCV, "KfoldCV", 2, 100)
    settings$h <- settings[["h"]] %||% "cv"
  }
  if ("nthreads" %in% given) {
    settings$control$threads <- thread_count(extra$nthreads[1])
  }
  settings
}

# The `formula` with the `random` of gamm() or gamm4() as terms, and the names of their `groups`. As
# in lme(), each factor of a list is nested in those before it.
with_random <- function(formula, random) {
  bars <- if (inherits(random, "formula") && head_of(random[[length(random)]]) != "|") {
    lapply(attr(in_context(terms(random), "`random`"), "term.labels"), str2lang)
  }
  if (length(bars) > 0 && all(vapply(bars, is_bar, NA))) {
    formula[[3]] <- call("+", formula[[3]], random[[length(random)]])
    groups <- lapply(bars, function(bar) all.vars(bar[[3]]))
    return(list(formula = formula, groups = unique(unlist(groups))))
  }
  random <- as_random_list(random)
  for (k in seq_along(random)) {
    groups <- lapply(names(random)[seq_len(k)], as.name)
    bar <- call(
      "|", random[[k]][[length(random[[k]])]], Reduce(function(a, b) call(":", a, b), groups)
    )
    effects <- bar_effects(bar)
    factors <- lapply(groups, function(group) call("factor", group))
    term <- if (length(effects) == 1) {
      as.call(c(quote(s), Filter(is.language, effects), factors, bs = "re"))
    }
    formula[[3]] <- call("+", formula[[3]], term %||% call("(", bar))
  }
  list(formula = formula, groups = names(random))
}

as_random_list <- function(random) {
  if (inherits(random, "formula") && head_of(random[[length(random)]]) == "|") {
    sides <- random[[length(random)]]
    effects <- as.formula(call("~", sides[[2]]))
    return(lapply(setNames(nm = all.vars(sides[[3]])), function(name) effects))
  }
  is_named <- is.list(random) && sum(nzchar(names(random))) == length(random)
  if (!is_named || !all(vapply(random, inherits, NA, "formula"))) {
    abort("`random` must be a named list of formulas, such as list(g = ~1), or as in ~ (1 | g).")
  }
  random
}

# Reads nlme's corAR1() or corCAR1(), whether or not nlme is there: its `form`,
# and its `rho` for one unit of time if that is fixed.
read_correlation <- function(expression, caller) {
  describe <- function(value = 0, form = ~1, fixed = FALSE) {
    list(form = form, rho = if (fixed) value)
  }
  arma <- function(value = 0, form = ~1, p = 0, q = 0, fixed = FALSE) {
    if (p == 1 && q == 0) describe(value, form, fixed) else NA
  }
  readers <- list(corAR1 = describe, corCAR1 = describe, corARMA = arma)
  found <- in_context(eval(expression, readers, caller), "`correlation`")
  is_first_order <- inherits(found, "corARMA") && attr(found, "p") == 1 && attr(found, "q") == 0
  if (inherits(found, c("corAR1", "corCAR1")) || is_first_order) {
    found <- describe(
      unname(coef(found, unconstrained = FALSE)), attr(found, "formula"), attr(found, "fixed")
    )
  }
  if (!is.null(found) && !identical(names(found), c("form", "rho"))) {
    abort("`correlation` must be corAR1() or corCAR1(). Tests with `serial` allow for other forms.")
  }
  found
}

# As in lme(), a `correlation` that names no groups holds within the innermost random ones.
within_groups <- function(correlation, groups) {
  form <- correlation$form[[max(length(correlation$form), 1)]]
  if (!is.null(correlation) && head_of(form) != "|") {
    nesting <- Reduce(function(outer, inner) call("/", outer, inner), lapply(groups, as.name))
    correlation$form <- call("~", call("|", form, nesting))
  }
  correlation
}

# The unevaluated `extras`, with the `serial` and `cluster` that bam()'s `rho` and
# `AR.start`, or gamm()'s `correlation`, stand for.
with_peer_series <- function(extras, formula, rho, starts, correlation) {
  in_order <- call("seq_len", call("NROW", formula[[2]]))
  implied <- if (!is.null(correlation)) {
    form <- correlation$form[[length(correlation$form)]]
    grouped <- head_of(form) == "|"
    time <- if (grouped) form[[2]] else form
    cluster <- if (grouped) as.call(c(quote(paste), lapply(all.vars(form[[3]]), as.name)))
    if (identical(time, 1)) {
      time <- if (grouped) bquote(stats::ave(.(in_order), .(cluster),
        FUN = seq_along)) else in_order
    }
    list(serial = time, cluster = cluster)
  } else if (!is.null(starts)) {
    if (is.null(rho)) {
      inform("`AR.start` has no `rho`, so the correlation is estimated. bam() would take it as 0.")
    }
    list(serial = in_order, cluster = bquote(cumsum(.(starts))))
  }
  implied <- without_nulls(implied)
  twice <- intersect(names(implied), names(extras))
  if (length(twice) > 0) abort("Give `", twice[1], "` or mgcv's way of saying it, not both.")
  extras[names(implied)] <- implied
  if (is.null(extras$serial) && !is.null(rho) && rho != 0) extras$serial <- in_order
  extras
}
