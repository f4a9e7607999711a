test_that("results do not depend on the number of threads", {
  data <- toy_data(30000)
  results <- lapply(1:2, function(threads) {
    withr::local_seed(1)
    control <- ssb_control(threads = threads)
    fit <- ssb_fit(y ~ s(a) + s(b) + s(c) + g, data, weights = w, control = control)
    small <- update(fit, subset = 1:300)
    list(
      fit[c("h", "coefficients", "fitted.values")],
      lf_test(fit, "c", B = 999)$replicates, glr_test(small, "c")$replicates,
      glr_test(small, "c", calibration = "conditional")$replicates
    )
  })
  expect_identical(results[[1]], results[[2]])
})

test_that("two threads are the default, and a setting changes that", {
  skip_on_cran()
  skip_if_not(dir.exists("/proc/self/task"))
  # A loss is called while the workers are alive, so it can count them.
  workers <- function(...) {
    fit <- ssb_fit(y ~ s(a), toy_data(), ...)
    Sys.sleep(0.3) # Lets the last call's threads leave the process table.
    before <- most <- length(dir("/proc/self/task"))
    lf_test(fit, "a", B = 9, loss = function(z) {
      most <<- max(most, length(dir("/proc/self/task")))
      z^2
    })
    most - before
  }
  expect_equal(workers(), 2)
  expect_equal(workers(control = ssb_control(threads = 3)), 3)
  withr::local_options(ssbackfit.threads = 4)
  expect_equal(workers(), 4)
})

test_that("forked children work after the parent has used threads", {
  skip_on_cran()
  skip_on_os("windows")
  same <- callr::r(function() {
    data <- ssbackfit::ssb_simulate(40000)
    work <- function(k) {
      fit <- ssbackfit::ssb_fit(y ~ s(x1) + s(x2), data)
      summary(fit, B = 199)$s.table
    }
    parent <- work(0)
    vapply(parallel::mclapply(1:2, work, mc.cores = 2), identical, NA, parent)
  }, timeout = 120)
  expect_equal(same, c(TRUE, TRUE))
})

test_that("Ctrl-C stops a long fit or bootstrap within a second", {
  skip_on_cran()
  skip_on_os("windows")
  session <- callr::r_session$new()
  withr::defer(session$close())
  session$run(function() {
    x <- matrix(runif(2e5 * 60), ncol = 60)
    wide <- data.frame(y = rnorm(2e5), x)
    formula <- reformulate(sprintf("s(X%d)", 1:60), "y")
    small <- ssbackfit::ssb_fit(y ~ s(X1) + s(X2), wide[1:2000, ])
    assign("jobs", envir = globalenv(), list(
      function() ssbackfit::ssb_fit(formula, wide, h = 0.03),
      function() ssbackfit::lf_test(small, "X1", B = 1e6)
    ))
  })
  for (job in 1:2) {
    session$call(function(job) {
      tryCatch(globalenv()$jobs[[job]](), interrupt = function(condition) "stopped")
    }, list(job))
    Sys.sleep(1.5)
    session$interrupt()
    expect_equal(session$poll_process(1000), "ready")
    expect_identical(session$read()$result, "stopped")
  }
  after <- session$run(function() coef(ssbackfit::ssb_fit(mpg ~ wt, mtcars)))
  expect_equal(after, coef(lm(mpg ~ wt, mtcars)))
})

test_that("long work shows a progress bar, and a time limit stops it", {
  skip_on_cran()
  shown <- function(progress) {
    fit <- ssb_fit(y ~ s(a), toy_data(), control = ssb_control(progress = progress))
    slow <- function(z) {
      if (length(z) > 1000) Sys.sleep(0.25)
      z^2
    }
    capture.output(invisible(lf_test(fit, "a", h = 1, loss = slow, B = 2400)), type = "message")
  }
  expect_match(shown(TRUE), "= *[|] +[0-9]{1,2}%.*100%", all = FALSE)
  expect_length(shown(FALSE), 0)
  fit <- ssb_fit(y ~ s(a), toy_data(2000))
  withr::defer(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.3, transient = TRUE)
      lf_test(fit, "a", B = 1e6)
    },
    "time limit"
  )
})

test_that("the bindings survive gctorture()", {
  skip_on_cran()
  # Every engine call of a small analysis is recorded, then replayed under torture.
  calls <- list()
  record <- function(...) calls[[length(calls) + 1]] <<- list(...)
  namespace <- asNamespace("ssbackfit")
  suppressMessages(trace(
    "call_routine", bquote(.(record)(routine, problem, request, host)),
    where = namespace, print = FALSE
  ))
  fit <- ssb_fit(y ~ s(a) + z, toy_data(30))
  predict(fit, se.fit = TRUE)
  hatvalues(fit)
  lf_test(fit, "a", h = 1, loss = function(z) z^2, B = 3)
  try(glr_test(fit, linear = "a", h = 1e9), silent = TRUE)
  ssb_fit(y ~ s(a) + g, held(list(toy_data(20), toy_data(20, 2))))
  list(ssb_eigen(1:9, 2), ssb_constants(), linex(1)(1:2))
  suppressMessages(untrace("call_routine", where = namespace))
  expect_length(unique(lapply(calls, `[[`, 1)), 14)
  for (call in calls[!duplicated(lapply(calls, function(call) c(call[[1]], names(call[[3]]))))]) {
    call[[4]]$poll <- NULL
    expected <- do.call(namespace$call_routine, call)
    gctorture(TRUE)
    found <- namespace$call_routine(call[[1]], call[[2]], call[[3]], call[[4]])
    gctorture(FALSE)
    expect_identical(found, expected)
  }
})

test_that("running out of memory is an R error, and frees the inputs", {
  skip_on_cran()
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  script <- withr::local_tempfile(lines = c(
    "library(ssbackfit); set.seed(1)",
    "data <- data.frame(a = runif(2e4), b = runif(2e4), y = rnorm(2e4))",
    "refused <- function(cause) cat('refused ')",
    "tryCatch(ssb_fit(y ~ s(a) + s(b), data, h = 0.0008), ssb_error_limit = refused)",
    "fit <- ssb_fit(y ~ s(a), data, h = 0.1)",
    "curve <- c(fit$smooths[[1]]$curve, fit[c('kernel', 'estimator')])",
    "before <- sum(gc()[, 2]); invisible(mem.maxVSize(170))",
    "try(ssbackfit:::engine('curve', curve, list(x = runif(9e6), local = FALSE)), TRUE)",
    "cat(geterrmessage(), 'freed', sum(gc()[, 2]) < before + 20)"
  ))
  rscript <- paste(
    "unset R_NSIZE R_VSIZE; OPENBLAS_NUM_THREADS=1 R_TESTS=",
    shQuote(file.path(R.home("bin"), "Rscript"))
  )
  # The address space of an idle R differs between builds.
  status <- "cat(grep('VmSize', readLines('/proc/self/status'), value = TRUE))"
  idle <- as.numeric(gsub("\\D", "", system(paste(rscript, "-e", shQuote(status)), intern = TRUE)))
  command <- paste("ulimit -v", format(idle + 570000), ";", rscript, shQuote(script))
  expect_match(
    paste(system(command, intern = TRUE), collapse = " "), "refused .*memory.* freed TRUE"
  )
})
