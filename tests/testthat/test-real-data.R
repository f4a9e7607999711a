test_that("fits to public data follow gam()'s, and summarise, plot and predict", {
  skip_if_not_installed("MASS")
  skip_if_not_installed("mgcv")
  local_device()
  cases <- list(
    list(Volume ~ s(Girth) + s(Height), trees, gaussian),
    list(weight ~ Diet + s(Time, by = Diet), ChickWeight, gaussian),
    list(uptake ~ Type * Treatment + s(conc, k = 5), CO2, gaussian),
    list(accel ~ s(times), MASS::mcycle, gaussian),
    list(log(perf) ~ s(syct) + s(mmax) + s(cach), MASS::cpus, gaussian),
    list(type ~ s(glu) + s(bmi) + s(age), MASS::Pima.tr2, binomial),
    list(cbind(Menarche, Total - Menarche) ~ s(Age), MASS::menarche, binomial),
    list(stations ~ s(mag) + s(depth), quakes, quasipoisson)
  )
  for (case in cases) {
    fit <- suppressMessages(ssb_fit(case[[1]], case[[2]], case[[3]]))
    peer <- mgcv::gam(case[[1]], case[[3]], case[[2]], method = "REML")
    expect_gt(cor(fitted(fit), fitted(peer)), 0.97)
    expect_lt(summary(fit, B = 199)$s.table[1, "p.zero"], 0.05)
    expect_length(plot(fit), length(peer$smooth))
    expect_equal(c(na.omit(predict(fit, case[[2]], "response"))), fitted(fit))
  }
})

test_that("logistic fits to the mortgage data converge, whichever fifth is left out", {
  skip_if_not_installed("AER")
  skip_if_not_installed("mgcv")
  loans <- get(utils::data("HMDA", package = "AER", envir = environment()))
  formula <- deny ~ s(pirat) + s(lvrat) + afam
  folds <- withr::with_seed(1, sample(rep_len(1:5, nrow(loans))))
  for (fold in 1:5) {
    data <- loans[folds != fold, ]
    fit <- quietly(ssb_fit(formula, data, binomial))
    expect_true(fit$converged)
    peer <- quietly(mgcv::gam(formula, binomial, data))
    expect_close(coef(fit)[["afamyes"]], coef(peer)[["afamyes"]], 0.05)
  }
})
