# Fits and summarises up to 1e8 simulated rows in parts of a million, and compares fits to
# public data in parts with those to the whole. Rewrites the tables in docs/parts.md.
#
#   Rscript bench/parts.R [agreement] [bytes] [scale]
source("bench/common.R")
source("bench/cases.R")

# The parts are files, read as a user's would be. There are ten, used in turn.
write_parts <- function(rows, count = 10) {
  files <- file.path(tempdir(), sprintf("part-%d.rds", seq_len(count)))
  for (k in seq_len(count)) {
    set.seed(k)
    saveRDS(ssb_simulate(rows, theta = 0)[1:5], files[k], compress = FALSE)
  }
  files
}

# Copies would be counted once, so each part gets nudged covariates and errors of its own.
read_part <- function(part) {
  data <- readRDS(part$file)
  set.seed(part$seed)
  data[2:5] <- lapply(data[2:5], function(x) x * runif(1, 0.999, 1))
  data$y <- 0.5 - data$x1^2 + 3 * data$x1^2 * data$x1 + data$x3 * (1 - data$x3) +
    exp(2 * data$x4 - 1) + rnorm(nrow(data))
  data
}

source_of <- function(files, count) {
  ssb_parts(Map(list, file = rep_len(files, count), seed = 1000 + seq_len(count)), read_part)
}

# In a fresh process, with one thread here and on each of the `workers`.
analyse <- function(source, formula, workers) {
  library(ssbackfit)
  peak <- function() {
    as.double(
      gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))
    ) / 1024
  }
  cluster <- parallel::makeCluster(workers)
  on.exit(parallel::stopCluster(cluster))
  future::plan(future::cluster, workers = cluster)
  fitting <- system.time(fit <- ssb_fit(formula, source, control = ssb_control(threads = 1)))
  testing <- system.time(table <- summary(fit)$s.table)
  list(
    fit = fitting[["elapsed"]], summary = testing[["elapsed"]], passes = fit$passes, here = peak(),
    there = max(unlist(parallel::clusterCall(cluster, peak))), table = table,
    size = length(serialize(fit, NULL)) / 2^20
  )
}

scale_table <- function() {
  files <- write_parts(1e6)
  runs <- data.frame(parts = c(10, 10, 100), workers = c(1, 2, 2))
  found <- Map(function(count, workers) {
    callr::r(analyse, list(source_of(files, count), y ~ s(x1) + s(x2) + s(x3) + s(x4), workers))
  }, runs$parts, runs$workers)
  stopifnot("the plan changed the result" = identical(found[[1]]$table, found[[2]]$table))
  print(found[[3]]$table)
  field <- function(name) vapply(found, `[[`, 0, name)
  data.frame(
    rows = trimws(size(1e6 * runs$parts)), workers = runs$workers,
    "passes of the fit" = field("passes"),
    "fit, s" = figure(field("fit")), "`summary()`, s" = figure(field("summary")),
    "s for a million rows" = figure((field("fit") + field("summary")) / runs$parts),
    "main process, MB" = figure(field("here")), "worker, MB" = figure(field("there")),
    "saved fit, MB" = figure(field("size")), check.names = FALSE
  )
}

# What one part of a million rows gets and returns in each pass, beside nine others.
bytes_table <- function() {
  sizes <- list()
  note <- function(item, task, result) {
    if (1 %in% item$positions) {
      bytes <- lengths(lapply(list(list(item, task), result), serialize, NULL))
      sizes[[length(sizes) + 1]] <<- bytes / 2^20
    }
  }
  home <- asNamespace("ssbackfit")
  source <- source_of(write_parts(1e6), 10)
  trace(
    "read_batch", exit = bquote(.(note)(item, task, returnValue())), where = home, print = FALSE
  )
  on.exit(untrace("read_batch", where = home))
  fit <- ssb_fit(y ~ s(x1) + s(x2) + s(x3) + s(x4), source)
  summary(fit)
  sizes <- do.call(rbind, sizes)
  passes <- seq_len(nrow(sizes))
  data.frame(
    pass = paste(
      ifelse(passes <= fit$passes, "fit", "`summary()`"),
      passes - fit$passes * (passes > fit$passes)
    ),
    "to the part, MB" = figure(sizes[, 1]), "from it, MB" = figure(sizes[, 2]), check.names = FALSE
  )
}

# Each case is sorted by its first covariate, and cut in four. Reversing the rows of the
# whole gives its bootstrap other signs, which shows how far p-values differ by chance.
compare_case <- function(case) {
  data <- case$data[order(case$data[["time"]] %||% case$data[[2]]), ]
  pieces <- split(data, ceiling(4 * seq_len(nrow(data)) / nrow(data)))
  sources <- list(data, ssb_parts(pieces, identity), data[rev(seq_len(nrow(data))), ])
  fits <- lapply(sources, fit_ours, case = case)
  p <- do.call(cbind, lapply(fits, function(fit) {
    c(suppressWarnings(summary(fit, B = 999))$s.table[, -(1:2)])
  }))
  list(
    error = max(abs(predict(fits[[2]], data, "response") - fitted(fits[[1]]))) / sd(fits[[1]]$y),
    passes = fits[[2]]$passes, p = p[which(rowMeans(p) > 0.005), , drop = FALSE]
  )
}

agreement_row <- function(set, cases) {
  found <- parallel::mclapply(cases, compare_case, mc.cores = cores, mc.preschedule = FALSE)
  errors <- vapply(found, `[[`, 0, "error")
  worst <- utils::head(sort(errors, decreasing = TRUE), 2)
  p <- do.call(rbind, lapply(found, `[[`, "p"))
  gaps <- sprintf("%.3f", colMeans(abs(p[, 2:3] - p[, 1])))
  data.frame(
    cases = paste0(set, " (", length(cases), ")"), median = sprintf("%.0e", median(errors)),
    worst = toString(sprintf("%.1e (%s)", worst, names(worst))),
    passes = paste(range(vapply(found, `[[`, 0, "passes")), collapse = " to "),
    "p-values" = nrow(p), "mean gap" = gaps[1], "by chance" = gaps[2], check.names = FALSE
  )
}

agreement_table <- function() {
  sets <- list(
    curves = c(tuning_cases(), fresh_cases()),
    "other terms and families" = unlist(unname(kind_cases()), FALSE)
  )
  do.call(rbind, Map(agreement_row, names(sets), sets))
}

tables <- list(agreement = agreement_table, bytes = bytes_table, scale = scale_table)
for (name in wanted(names(tables))) {
  publish(tables[[name]](), "parts.md", name)
}
