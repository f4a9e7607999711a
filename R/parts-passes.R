# When the parts are read. Work that needs sums over the rows asks for them, and a
# pass over the parts serves all that has been asked.
#
# A "job" says what to do with a part: its `work`, and that function's arguments. A job
# for the engine has `questions`, each of which is answered on its own.

# The state of one call's reading: the `entries`, each a job with any `question` and,
# once it is there, the `answer`; and the engine's finished `results`.
new_reader <- function(source, recipe, marks = NULL) {
  list2env(list(
    source = source, recipe = recipe, marks = marks, entries = list(), results = list(),
    passes = 0, depth = 0
  ))
}

# The entries of a `job`, which then count as still in use.
entries_of <- function(reader, job) {
  own <- Filter(function(entry) identical(entry$job, job), reader$entries)
  for (entry in own) entry$used <- reader$passes
  own
}

# The entry of a job and a question, which is made if it is new.
enqueue <- function(reader, job, question = NULL) {
  for (entry in entries_of(reader, job)) {
    if (identical(entry$question, question)) {
      return(entry)
    }
  }
  entry <- list2env(list(job = job, question = question, used = reader$passes))
  reader$entries <- c(reader$entries, entry)
  entry
}

is_answered <- function(entry) !is.null(entry$answer)

# Has the parts answer. Within attempt() it gives up instead, so that other work can
# ask as well.
await <- function(reader) {
  if (reader$depth > 0) signalCondition(structure(list(), class = c("ssb_waiting", "condition")))
  # The engine's answers are large, and those that nothing came back for are spent.
  is_spent <- function(entry) !is.null(entry$question) && entry$used < reader$passes
  reader$entries <- Filter(Negate(is_spent), reader$entries)
  waiting <- Filter(Negate(is_answered), reader$entries)
  groups <- unname(split(waiting, first_alike(lapply(waiting, `[[`, "job"))))
  jobs <- lapply(groups, function(own) {
    c(own[[1]]$job, list(questions = Filter(Negate(is.null), lapply(own, `[[`, "question"))))
  })
  # The number of passes is not known, so each takes a share of what is left.
  answers <- in_stage(1 - 0.6^(reader$passes %% 6 + 0:1), read_parts(reader, jobs))
  reader$passes <- reader$passes + 1
  for (k in seq_along(groups)) {
    Map(function(entry, answer) {
      entry$answer <- answer
      entry$used <- reader$passes
    }, groups[[k]], answers[[k]])
  }
}

# The sum over the parts of a job that is not the engine's. `ahead` is work that is
# likely to follow, whose sums are asked for in the same pass.
ask <- function(reader, job, ahead = NULL) {
  entry <- enqueue(reader, job)
  if (!is_answered(entry)) {
    if (!is.null(ahead)) try(attempt(reader, ahead()), silent = TRUE)
    await(reader)
  }
  entry$answer
}

# A list of the value of `code`, or NULL if that has to wait for the parts. Its warnings
# and messages are held back until then, since it will be run again.
attempt <- function(reader, code) {
  reader$depth <- reader$depth + 1
  on.exit(reader$depth <- reader$depth - 1)
  found <- tryCatch(holding_conditions(code), ssb_waiting = function(condition) NULL)
  raise_conditions(found$conditions)
  found["value"]
}

# lapply() with a stage for each item. With data in parts the items advance together,
# so that they share their passes.
side_by_side <- function(reader, items, work, ..., shares = rep(1, length(items))) {
  if (is.null(reader)) {
    return(in_stages(items, work, ..., shares = shares))
  }
  results <- vector("list", length(items))
  repeat {
    for (k in which(lengths(results) == 0)) {
      results[k] <- list(attempt(reader, work(items[[k]], ...)))
    }
    if (all(lengths(results) > 0)) {
      return(lapply(results, `[[`, 1))
    }
    await(reader)
  }
}

# Runs the engine on `problems` whose rows are in parts, until it has all its sums.
# `run` calls it on them.
engine_in_parts <- function(problems, requests, run) {
  reader <- problems[[1]]$parts
  jobs <- Map(engine_job, problems, requests)
  key <- list(jobs, requests, lapply(problems, `[[`, "covariates"))
  for (done in reader$results) {
    if (identical(done$key, key)) {
      return(done$result)
    }
  }
  requests <- lapply(requests, function(request) {
    if (!is.null(request$clusters)) request$clusters <- integer()
    request
  })
  repeat {
    known <- lapply(jobs, function(job) Filter(is_answered, entries_of(reader, job)))
    result <- in_stage(c(0, 0), run(Map(with_answers, problems, jobs, known), requests))
    if (!identical(failure_of(result), "pending")) break
    for (k in seq_along(jobs)) {
      lapply(result$questions[[k]], enqueue, reader = reader, job = jobs[[k]])
    }
    await(reader)
  }
  if (reader$depth > 0) reader$results <- c(reader$results, list(list(key = key, result = result)))
  result
}

with_answers <- function(problem, job, entries) {
  c(problem[names(problem) != "parts"], list(
    width = ncol(problem$columns), levels = if (isTRUE(job$units$spans)) job$units$count,
    questions = lapply(entries, `[[`, "question"), answers = lapply(entries, `[[`, "answer")
  ))
}

# The job that has a part rebuild its own rows of a problem.
engine_job <- function(problem, request) {
  list(
    work = "answer_questions", design = design_recipe(problem), family = problem$family,
    etas = list(problem$eta), absorbed = problem$absorbed, skipped = problem$skipped,
    units = attr(request$clusters, "recipe")
  )
}

# What a part needs to rebuild a design.
design_recipe <- function(design) {
  list(
    columns = colnames(design$columns), smooths = lapply(design$covariates, `[[`, "smooth"),
    is_serial = !is.null(design$serial), time = design$serial$time
  )
}

# The numbers that the function named `work` sums over a sample's rows. It gets the
# sample, the linear predictors `etas` and `...`. With parts, each one gives its own.
summed <- function(sample, work, etas = list(), ..., ahead = NULL) {
  if (!is_in_parts(sample$response)) {
    return(do.call(work, c(list(sample), etas, list(...))))
  }
  ask(sample$response$parts, summing_job(sample, work, etas, ...), ahead)
}

summing_job <- function(sample, work, etas = list(), ...) {
  list(
    work = work, design = if (!is.null(sample$design)) design_recipe(sample$design),
    family = sample$response$family, skipped = sample$response$skipped, etas = etas,
    arguments = list(...)
  )
}
