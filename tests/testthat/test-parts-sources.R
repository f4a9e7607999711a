# Parts as real files, tables and workers give them.

write_parts <- function(pieces, frame = parent.frame()) {
  files <- file.path(withr::local_tempdir(.local_envir = frame), paste0(seq_along(pieces), ".csv"))
  Map(utils::write.csv, pieces, files, row.names = FALSE)
  files
}

test_that("CSV files may differ in levels, order, types and missing values", {
  data <- transform(toy_data(300), g = as.character(g), k = sample(c(2, 10, 33), 300, TRUE))
  pieces <- cut_up(data, data$a, 5)
  pieces[[1]] <- pieces[[1]][pieces[[1]]$g == "r" & pieces[[1]]$k > 2, ]
  pieces[[2]]$b <- round(pieces[[2]]$b)
  pieces[[3]]$z <- NA
  pieces[[4]]$y[1:7] <- NA
  pieces <- c(list(data[0, ]), pieces, list(data[1, ]))
  bound <- do.call(rbind, pieces)
  pieces[[6]] <- rev(pieces[[6]])
  formula <- y ~ s(a) + s(b) + z + g + factor(k)
  fit <- ssb_fit(formula, ssb_parts(write_parts(pieces), read.csv), subset = w > 0.4)
  whole <- ssb_fit(formula, bound, subset = w > 0.4)
  expect_equal(coef(fit), coef(whole), tolerance = 1e-3)
  expect_close(predict(fit, data), predict(whole, data), 1e-3, sd(data$y))
  expect_equal(nobs(fit), nobs(whole))
})

test_that("a database gives its parts through DBI", {
  skip_if_not_installed("RSQLite")
  file <- withr::local_tempfile()
  connection <- DBI::dbConnect(RSQLite::SQLite(), file)
  DBI::dbWriteTable(connection, "air", airquality)
  DBI::dbDisconnect(connection)
  read <- function(month) {
    connection <- DBI::dbConnect(RSQLite::SQLite(), file)
    on.exit(DBI::dbDisconnect(connection))
    DBI::dbGetQuery(connection, "SELECT * FROM air WHERE Month = ? ORDER BY random()", list(month))
  }
  formula <- log(Ozone) ~ s(Wind) + s(Temp) + s(Solar.R)
  fits <- list(ssb_fit(formula, ssb_parts(4:9, read)), ssb_fit(formula, airquality))
  expect_close(predict(fits[[1]], na.omit(airquality)), fitted(fits[[2]]), 1e-3, sd(fits[[2]]$y))
  expect_same_summary(fits)
})

test_that("a transformation is right or refused", {
  data <- transform(toy_data(120), year = rep(1:3, each = 40), text = as.character(g))
  pieces <- cut_up(data, data$year)
  refused <- c(
    "poly(z, 2)", "scale(z)", "splines::ns(z, 3)", "I(z - mean(z))", "rank(z)", "cut(z, 3)",
    "cumsum(z)", "I(year - mean(year))", "as.integer(g)", "as.integer(factor(text))",
    "I(z > median(z))", "s(z / max(z))"
  )
  for (term in refused) {
    expect_refusal(
      ssb_fit(reformulate(c("s(a)", term), "y"), held(pieces)), "each row's own", "part"
    )
  }
  expect_refusal(ssb_fit(y ~ s(a), held(pieces), weights = w / sum(w)), "each row's own", "part")
  outside <- data$z[1:40]
  expect_refusal(ssb_fit(y ~ s(a) + outside, held(pieces)), "each row's own", "part")
  expect_refusal(ssb_fit(y ~ s(a), held(pieces), subset = 1:10), "condition", "part")
  centre <- 0.3
  expect_same_fit(
    y ~ s(a) + poly(z, 2, raw = TRUE) + scale(w, center = centre, scale = 2) +
      cut(b, c(-1, 0.5, 2)) + splines::ns(c, knots = 1, Boundary.knots = c(0, 5)) + factor(year),
    pieces
  )
})

test_that("an error names the part", {
  data <- toy_data(90)
  pieces <- cut_up(data, data$a)
  fit_with <- function(second) ssb_fit(y ~ s(a) + g, held(replace(pieces, 2, list(second))))
  expect_refusal(fit_with(pieces[[2]][-1]), "part 2.*`a`", "part")
  expect_refusal(fit_with(transform(pieces[[2]], a = "1,5")), "part 2.*text", "part")
  expect_refusal(fit_with(transform(pieces[[2]], g = 1)), "part 2.*numeric.*part 1", "part")
  expect_refusal(fit_with(transform(pieces[[2]], y = Inf)), "part 2.*infinite", "part")
  expect_refusal(fit_with(1:3), "part 2.*data frame", "part")
  a <- pieces[[2]]$a
  expect_refusal(fit_with(pieces[[2]][-1]), "part 2", "part")
  expect_refusal(ssb_fit(y ~ s(a), held(list(data[0, ]))), "no complete rows")
  expect_refusal(ssb_fit(I(0 * y) ~ s(a), held(pieces)), "constant")

  files <- write_parts(pieces)
  fit <- ssb_fit(y ~ s(a), ssb_parts(files, read.csv))
  utils::write.csv(transform(pieces[[3]], y = rev(y)), files[3])
  expect_refusal(summary(fit), "part 3 .*3.csv.*changed", "part")
  unlink(files[2])
  expect_refusal(suppressWarnings(summary(fit)), "part 2 .*cannot be read", "part")
  expect_length(predict(fit, data, se.fit = TRUE)$se.fit, 90)
  drifting <- function(k) transform(pieces[[k]], y = y + (k == 2) * runif(1))
  expect_refusal(
    ssb_fit(y ~ s(a), ssb_parts(1:3, drifting)), "part 2: the data have changed", "part"
  )
})

test_that("a cluster gives the same numbers, and names the part whose worker died", {
  skip_if_not_installed("future.apply")
  data <- toy_data(300)
  files <- write_parts(cut_up(data, data$a, 5))
  analyse <- function() {
    fit <- ssb_fit(y ~ s(a) + s(z) + g, ssb_parts(files, read.csv))
    list(
      coef(fit), predict(fit, data, se.fit = TRUE), summary(fit, B = 199)[c("p.table", "s.table")]
    )
  }
  alone <- analyse()
  in_batches <- function() coef(ssb_fit(y ~ s(a) + g, held(cut_up(data, data$z, 37))))
  singly <- in_batches()
  workers <- parallel::makeCluster(2)
  withr::defer(for (k in 1:2) try(parallel::stopCluster(workers[k]), silent = TRUE))
  parallel::clusterCall(workers, ".libPaths", .libPaths())
  before <- future::plan(future::cluster, workers = workers)
  withr::defer(future::plan(before))
  expect_identical(analyse(), alone)
  expect_identical(in_batches(), singly)

  home <- Sys.getpid()
  # A worker may be started deaf to SIGINT, so the condition that it raises stands in for it.
  interrupted <- function(file) {
    if (Sys.getpid() != home && file == files[2]) {
      signalCondition(structure(list(), class = c("interrupt", "condition")))
    }
    read.csv(file)
  }
  expect_refusal(ssb_fit(y ~ s(a), ssb_parts(files, interrupted)), "part 2.*interrupted", "part")
  fatal <- function(file) {
    if (basename(file) == "4.csv" && Sys.getpid() != home) {
      tools::pskill(Sys.getpid(), tools::SIGKILL)
    }
    read.csv(file)
  }
  # future.apply warns that it cancels the other parts.
  expect_refusal(
    quietly(ssb_fit(y ~ s(a), ssb_parts(files, fatal))), "In part 4 [(][^ ]*: the worker died",
    "part"
  )
})

test_that("reading shows progress, and leaves the random stream alone", {
  data <- toy_data(90)
  slow <- function(rows) {
    set.seed(1)
    Sys.sleep(0.45)
    data[rows, ]
  }
  source <- ssb_parts(list(1:30, 31:60, 61:90), slow)
  withr::local_seed(5)
  before <- .Random.seed
  shown <- capture.output(
    fit <- ssb_fit(y ~ s(a), source, control = list(progress = TRUE)), type = "message"
  )
  expect_match(paste(shown, collapse = ""), "=.*%")
  expect_identical(.Random.seed, before)
})

test_that("a transformation that means something else in each part is refused", {
  data <- transform(toy_data(120), part = rep(1:4, each = 30))
  start <- as.POSIXct("2020-01-01", tz = "UTC")
  data <- transform(data, t = start + 3600 * (0:119), l = part > 2, o = ordered(part))
  pieces <- lapply(cut_up(data, data$part, 2), droplevels)
  for (term in c("as.numeric(t - start)", "as.integer(o)", "I(l - mean(l))")) {
    expect_refusal(
      ssb_fit(reformulate(c("s(a)", term), "y"), held(pieces)), "each row's own", "part"
    )
  }
  expect_same_fit(y ~ s(a) + as.numeric(difftime(t, start, units = "days")), pieces)

  data <- transform(data, sex = c(rep("F", 30), rep(c("F", "M"), 45)), code = "02")
  data$code[120] <- "A1"
  files <- ssb_parts(write_parts(cut_up(data, data$part, 4)), read.csv)
  expect_refusal(ssb_fit(y ~ s(a) + factor(sex), files), "`sex` is text.*logical", "part")
  expect_refusal(ssb_fit(y ~ s(a), files, subset = code == "02"), "`code` is text", "part")
  expect_refusal(ssb_fit(y ~ relevel(factor(sex), "M") + s(a), files), "part 1.*existing", "part")
})

test_that("a factor that the formula makes has the levels of the bound data", {
  data <- transform(toy_data(160), dose = rep(c(1, 3, 7, 20), each = 40), id = 99991:100010)
  data$f <- factor(data$y + rnorm(160) > mean(data$y), c(TRUE, FALSE))
  data$size <- factor(data$dose, labels = c("low", "mid", "high", "top"))
  pieces <- cut_up(data, data$dose, 2)
  for (term in c(
    "ordered(cut(dose, c(0, 2, 5, 10, 50)))", "factor(size)", "C(factor(dose), contr.sum)",
    "s(factor(id), bs = 're')"
  )) {
    fits <- expect_same_fit(reformulate(c("s(a)", term), "y"), pieces)
    expect_equal(coef(fits[[1]]), coef(fits[[2]]), tolerance = 1e-3)
  }
  expect_same_fit(factor(f) ~ s(a), list(data[-1, ], data[1, ]), binomial)
})

test_that("an empty column drops its part's rows, whatever its type elsewhere", {
  data <- transform(toy_data(150), l = w > 0.4, day = as.Date("2020-01-01") + 0:149)
  pieces <- cut_up(data, data$a)
  pieces[[1]]$l <- pieces[[1]]$day <- NA
  kept <- do.call(rbind, pieces[-1])
  expect_equal(nobs(ssb_fit(y ~ s(a), held(pieces), subset = l)), sum(kept$l))
  expect_same_fit(y ~ s(a) + months(day), pieces, data = kept)
  expect_refusal(ssb_fit(y ~ s(a) + l, held(pieces), na.action = na.fail), "missing", "part")
})

test_that("workers get what the formula's functions need", {
  skip_if_not_installed("future.apply")
  withr::local_package("splines")
  withr::defer(rm("power", "raised", "sign", envir = globalenv()))
  evalq({
    power <- 2
    sign <- function(x) x > 0.5
    raised <- function(x) sign(x) * x^power
  }, globalenv())
  data <- toy_data(150)
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_same_fit(
    y ~ s(a) + raised(w) + ns(b, knots = 0.5, Boundary.knots = 0:1), cut_up(data, data$a)
  )
})

test_that("a reader's own variables leave a worker's globals alone, and errors name their cause", {
  skip_if_not_installed("future.apply")
  withr::defer(rm("unit", "rescale", "shift", envir = globalenv()))
  evalq({
    unit <- 2
    shift <- function(y) y + unit
    rescale <- function(y) shift(y) * unit
  }, globalenv())
  data <- toy_data(120)
  reader <- function(pieces, unit, shift) {
    list(pieces, unit, shift)
    function(k) transform(pieces[[k]], y = rescale(y), a = shift(a) * unit)
  }
  environment(reader) <- globalenv()
  source <- ssb_parts(1:3, reader(cut_up(data, data$a), 100, function(x) x - 1))
  alone <- coef(ssb_fit(y ~ s(a), source))
  before <- future::plan(future::multisession, workers = 2)
  withr::defer(future::plan(before))
  expect_identical(coef(ssb_fit(y ~ s(a), source)), alone)
  withr::local_options(future.globals.maxSize = 10)
  expect_refusal(ssb_fit(y ~ s(a), source), "could not be handed.*size")
  expect_match(work_as(list(positions = 1), NULL, "0.0.1")$failure, "this process has 0.0.1")
})

test_that("an answer that does not arrive whole is refused", {
  data <- toy_data(120)
  home <- asNamespace("ssbackfit")
  withr::defer(quietly(untrace("add_results", where = home)))
  damages <- list(
    function(bytes) bytes[-length(bytes)], function(bytes) replace(bytes, 40, !bytes[40])
  )
  for (damage in damages) {
    in_transit <- bquote(if (length(task$jobs[[1]]$questions) > 0) {
      results[[2]]$sums[[1]][[1]] <- .(damage)(results[[2]]$sums[[1]][[1]])
    })
    quietly(trace("add_results", in_transit, where = home, print = FALSE))
    expect_refusal(ssb_fit(y ~ s(a), held(cut_up(data, data$a))), "did not arrive whole")
  }
})

test_that("batches of any size add up alike", {
  task <- list(jobs = list(list(join = `+`)))
  withr::local_seed(1)
  total_of <- function(results) {
    push <- function(stack, result) ssbackfit:::stacked(stack, result, task)
    ssbackfit:::stack_total(Reduce(push, results, list()), task)
  }
  for (count in c(1, 5, 16, 21, 42, 100)) {
    values <- replicate(count, rnorm(20) * 10^runif(20, -8, 8), simplify = FALSE)
    results <- lapply(values, function(x) list(checksums = list(1), sums = list(list(x))))
    singly <- total_of(results)$sums
    expect_equal(singly[[1]][[1]], Reduce(`+`, values))
    for (size in c(4, 16)) {
      batches <- unname(split(results, (seq_len(count) - 1) %/% size))
      expect_identical(total_of(lapply(batches, total_of))$sums, singly)
    }
  }
})
