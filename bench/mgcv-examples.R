# Runs every call of gam(), bam() and gamm() in the examples of mgcv's help pages through
# ssb_fit(). Rewrites a table in docs/generated.md, and lists each fit in a file under
# the folder build/bench.
#
#   Rscript bench/mgcv-examples.R [--resume]
source("bench/common.R")
suppressPackageStartupMessages(library(mgcv))

silently <- function(code) {
  utils::capture.output(value <- suppressMessages(suppressWarnings(code)))
  value
}

# The variables that a call reads, with those of the formulas and functions among them.
variables_of <- function(names, env) {
  found <- mget(names[vapply(names, exists, NA, env)], env, inherits = TRUE)
  inner <- unlist(lapply(Filter(function(value) inherits(value, "formula"), found), all.names))
  more <- setdiff(inner, names)
  if (length(more) > 0) variables_of(c(names, more), env) else found
}

# mgcv's linear predictor, with the size of its standard errors.
peer_answer <- function(fit) {
  model <- if (inherits(fit, "gam")) fit else fit$gam
  se <- tryCatch(predict(model, se.fit = TRUE)$se.fit, error = function(cause) 0)
  if (inherits(fit, "gam")) {
    return(list(predictor = model$linear.predictors, se = sqrt(mean(se^2))))
  }
  list(predictor = fitted(fit$lme), se = sqrt(mean(se^2)))
}

# The fits that one page's examples make. A call in a loop counts once.
fits_of_page <- function(page) {
  fits <- seen <- list()
  recorder <- function(peer) {
    function(...) {
      env <- parent.frame()
      call <- match.call(peer, sys.call(), envir = env)
      is_new <- !list(call) %in% seen
      seen <<- c(seen, call)
      # An argument may draw its data.
      if (is.call(call$data)) {
        env$.data <- eval(call$data, env)
        call$data <- quote(.data)
      }
      fit <- eval(replace(call, 1, list(peer)), env)
      if (is_new && inherits(fit, c("gam", "gamm"))) {
        fits[[length(fits) + 1]] <<- c(peer_answer(fit), list(
          call = call, variables = variables_of(unique(all.names(call[-1])), env)
        ))
      }
      fit
    }
  }
  file <- tempfile()
  tools::Rd2ex(page, file, commentDonttest = FALSE)
  env <- list2env(lapply(c(gam = gam, bam = bam, gamm = gamm), recorder), parent = globalenv())
  set.seed(1)
  grDevices::pdf(NULL)
  for (line in if (file.exists(file)) parse(file)) {
    seen <- list()
    try(silently(eval(line, env)), silent = TRUE)
  }
  grDevices::dev.off()
  fits
}

# Our answer to one of them: the gap as a share of the tolerance, or the reason for a refusal.
compare <- function(fit) {
  options(ssbackfit.threads = 1)
  env <- list2env(fit$variables, parent = globalenv())
  for (name in names(Filter(function(value) inherits(value, "formula"), fit$variables))) {
    environment(env[[name]]) <- env
  }
  set.seed(1)
  tryCatch(error = function(cause) {
    outcome <- if (inherits(cause, "ssb_error")) "refused" else "failed"
    data.frame(outcome, gap = NA, reason = conditionMessage(cause))
  }, {
    ours <- silently(eval(replace(fit$call, 1, list(quote(ssb_fit))), env))
    gaps <- ours$linear.predictors - fit$predictor
    if (ours$family$family == "Cox PH") gaps <- gaps - mean(gaps)
    distance <- sqrt(mean(gaps^2))
    gap <- distance / max(fit$se, 0.05 * sd(fit$predictor))
    data.frame(outcome = if (isTRUE(gap <= 1)) "agrees" else "differs", gap, reason = "")
  })
}

in_parallel <- function(items, work) {
  parallel::mclapply(items, work, mc.cores = cores, mc.preschedule = FALSE)
}

pages <- kept("mgcv-examples", in_parallel(tools::Rd_db("mgcv"), fits_of_page))
found <- data.frame(
  page = rep(sub("(.*/)?(.*)[.]Rd$", "\\2", names(pages)), lengths(pages)),
  fit = sequence(lengths(pages)), do.call(rbind, in_parallel(unlist(pages, FALSE), compare))
)
utils::write.csv(found, "build/bench/mgcv-examples.csv", row.names = FALSE)
outcomes <- factor(found$outcome, c("agrees", "differs", "refused", "failed"))
counts <- table_row(list(fits = nrow(found)), c(table(outcomes)), levels(outcomes))
publish(counts, "generated.md", "examples")
