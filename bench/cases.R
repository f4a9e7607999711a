# Public data sets, each with a model that a user might write. The `tuning` cases
# were used to set the default's rules, and the `fresh` ones were chosen afterwards.

# A case: the data set "package::name", complete in the formula's variables.
case <- function(source, formula, family = gaussian(), prepare = identity, ...) {
  parts <- strsplit(source, "::")[[1]]
  home <- new.env()
  data(list = parts[length(parts) - (length(parts) > 2)], package = parts[1], envir = home)
  table <- prepare(home[[parts[length(parts)]]])
  table <- droplevels(na.omit(as.data.frame(table)[all.vars(formula)]))
  list(formula = formula, data = table, family = family, more = list(...))
}

tuning_cases <- function() {
  list(
    boston = case("MASS::Boston", medv ~ s(rm) + s(log(tax)) + s(ptratio) + s(log(lstat))),
    boston_raw = case(
      "MASS::Boston",
      medv ~ s(crim) + s(nox) + s(rm) + s(age) + s(dis) + s(tax) + s(lstat) + chas
    ),
    air = case("datasets::airquality", Ozone ~ s(Solar.R) + s(Wind) + s(Temp)),
    quakes = case("datasets::quakes", stations ~ s(mag) + s(depth) + s(lat) + s(long), poisson()),
    mcycle = case("MASS::mcycle", accel ~ s(times)),
    prestige = case("carData::Prestige", prestige ~ s(income) + s(education) + s(women)),
    slid = case("carData::SLID", log(wages) ~ s(age) + s(education) + sex),
    un = case("carData::UN", infantMortality ~ s(ppgdp) + s(fertility) + s(pctUrban)),
    cps = case("AER::CPS1988", log(wage) ~ s(experience) + s(education) + ethnicity + parttime),
    schools = case("AER::CASchools", read ~ s(income) + s(english) + s(lunch) + s(students)),
    houses = case("AER::HousePrices", price ~ s(lotsize) + bedrooms + bathrooms + aircon),
    visits = case("AER::NMES1988", visits ~ s(age) + s(income) + s(school) + health, poisson()),
    journals = case("AER::Journals", log(subs) ~ s(price) + s(citations) + s(foundingyear)),
    swisslabor = case(
      "AER::SwissLabor", participation ~ s(income) + s(age) + s(education) + foreign, binomial()
    ),
    pima = case(
      "mlbench::PimaIndiansDiabetes2", diabetes ~ s(glucose) + s(mass) + s(age) + s(pedigree),
      binomial()
    ),
    ozone = case("mlbench::Ozone", V4 ~ s(V5) + s(V7) + s(V8) + s(V10) + s(V11) + s(V13)),
    cpus = case("MASS::cpus", log(perf) ~ s(syct) + s(mmax) + s(cach) + s(chmax)),
    gag = case("MASS::GAGurine", GAG ~ s(Age)),
    cars93 = case("MASS::Cars93", Price ~ s(Horsepower) + s(Weight) + s(MPG.city)),
    flchain = case("survival::flchain", death ~ s(age) + s(kappa) + s(lambda) + sex, binomial()),
    pbc = case("survival::pbc", log(bili) ~ s(albumin) + s(copper) + s(ast) + s(protime)),
    midwest = case(
      "ggplot2::midwest", percbelowpoverty ~ s(popdensity) + s(percollege) + s(percblack)
    ),
    diamonds = case(
      "ggplot2::diamonds", log(price) ~ s(carat) + s(depth) + s(table) + color + clarity,
      prepare = function(table) table[seq(1, nrow(table), 5), ]
    ),
    attenu = case("datasets::attenu", accel ~ s(mag) + s(dist))
  )
}

fit_ours <- function(case, data = case$data) {
  arguments <- c(list(case$formula, data, case$family), case$more[names(case$more) != "peer"])
  suppressMessages(suppressWarnings(do.call(ssb_fit, arguments)))
}

# `peer` is a formula for gam() that gives it more basis functions.
fit_peer <- function(case, data = case$data) {
  formula <- if (is.null(case$more$peer)) case$formula else case$more$peer
  family <- if (is.character(case$family)) getExportedValue("mgcv", case$family)() else case$family
  suppressWarnings(mgcv::gam(formula, family, data, method = "REML", knots = case$more$knots))
}

# Each row's mean as `fit` predicts it without that row's fifth of the data.
held_out_means <- function(case, fit) {
  set.seed(1)
  folds <- sample(rep_len(1:5, nrow(case$data)))
  predict_fold <- function(k) {
    model <- fit(case, case$data[folds != k, ])
    c(suppressMessages(suppressWarnings(predict(model, case$data[folds == k, ], type = "response"))))
  }
  unsplit(lapply(1:5, predict_fold), folds)
}

# A family with a parameter is judged at gam()'s estimate from all the rows.
mean_deviance <- function(case, means) {
  y <- eval(case$formula[[2]], case$data)
  if (is.factor(y)) y <- as.double(y) - 1
  family <- if (is.character(case$family)) fit_peer(case)$family else case$family
  mean(family$dev.resids(y, means, rep(1, length(y))))
}
