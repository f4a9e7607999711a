# Public data sets, each with a model that a user might write. The `tuning` cases
# were used to set the default's rules, and the `fresh` ones were chosen afterwards.

# A case: the data set "package::name", complete in the formula's variables.
case <- function(source, formula, family = gaussian(), prepare = identity, ...) {
  parts <- strsplit(source, "::")[[1]]
  home <- new.env()
  # Some are stored under another name.
  suppressWarnings(data(list = parts[2], package = parts[1], envir = home))
  table <- prepare(home[[parts[2]]] %||% getExportedValue(parts[1], parts[2]))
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
    c(
      suppressMessages(suppressWarnings(predict(model, case$data[folds == k, ], type = "response")))
    )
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

fresh_cases <- function() {
  list(
    cats = case("MASS::cats", Hwt ~ s(Bwt) + Sex),
    salaries = case(
      "carData::Salaries", log(salary) ~ s(yrs.since.phd) + s(yrs.service) + discipline
    ),
    ornstein = case("carData::Ornstein", interlocks ~ s(assets) + nation, poisson()),
    infants = case("carData::Leinhardt", log(infant) ~ s(income) + oil),
    mroz = case("carData::Mroz", lfp ~ s(age) + s(inc) + s(lwg) + k5, binomial()),
    hmda = case("AER::HMDA", deny ~ s(pirat) + s(lvrat) + s(unemp) + afam, binomial()),
    cps85 = case("AER::CPS1985", wage ~ s(experience) + s(education) + gender),
    recreation = case("AER::RecreationDemand", trips ~ s(costS) + s(costC) + income, poisson()),
    college = case("AER::CollegeDistance", score ~ s(distance) + s(tuition) + s(unemp) + gender),
    ratings = case("AER::TeachingRatings", eval ~ s(beauty) + s(age) + s(students)),
    states = case("carData::States", SATM ~ s(percent) + s(dollars)),
    ethanol = case("lattice::ethanol", NOx ~ s(E) + C),
    environmental = case(
      "lattice::environmental", ozone^(1 / 3) ~ s(radiation) + s(temperature) + s(wind)
    ),
    glass = case("mlbench::Glass", RI ~ s(Na) + s(Al) + s(Ca) + s(Si)),
    txhousing = case("ggplot2::txhousing", log(median) ~ s(sales) + s(listings) + s(inventory)),
    mpg = case("ggplot2::mpg", hwy ~ s(displ) + drv)
  )
}

as_series <- function(values) {
  data.frame(y = c(values), season = c(cycle(values)), time = seq_along(values))
}

by_month <- list(season = c(0.5, 12.5))

# Cases for each further kind of term, and for each family with a parameter.
kind_cases <- function() {
  with_10 <- function(formula) {
    update(formula, as.formula(gsub("te\\(([^)]*)\\)", "te(\\1, k = 10)", deparse1(formula))))
  }
  surface <- function(source, formula, ...) case(source, formula, ..., peer = with_10(formula))
  cyclic <- y ~ s(season, bs = "cc") + s(time)
  list(
    "random effect" = list(
      sleepstudy = case(
        "lme4::sleepstudy", Reaction ~ Days + s(Subject, bs = "re") + s(Days, Subject, bs = "re")
      ),
      penicillin = case("lme4::Penicillin", diameter ~ s(plate, bs = "re") + s(sample, bs = "re")),
      chicks = case("datasets::ChickWeight", log(weight) ~ s(Time) + Diet + s(Chick, bs = "re")),
      epilepsy = case(
        "MASS::epil", y ~ s(lbase) + trt + s(subject, bs = "re"), poisson(),
        function(d) replace(d, "subject", list(factor(d$subject)))
      ),
      bacteria = case("MASS::bacteria", y ~ trt + week + s(ID, bs = "re"), binomial())
    ),
    "curve for each level" = list(
      boys = case(
        "nlme::Oxboys", height ~ s(age) + s(age, Subject, bs = "fs", k = 5), prepare = unordered
      ),
      rats = case(
        "nlme::BodyWeight", weight ~ s(Time) + s(Time, Rat, bs = "fs", k = 5), prepare = unordered
      ),
      sleep = case(
        "lme4::sleepstudy", Reaction ~ s(Days, k = 5) + s(Days, Subject, bs = "fs", k = 5)
      ),
      soybean = case(
        "nlme::Soybean", log(weight) ~ s(Time) + s(Time, Plot, bs = "fs", k = 4),
        prepare = unordered
      )
    ),
    surface = list(
      quakes = surface("datasets::quakes", depth ~ te(long, lat)),
      boston = surface("MASS::Boston", medv ~ te(rm, lstat)),
      air = case("datasets::airquality", log(Ozone) ~ te(Wind, Temp)),
      schools = surface("AER::CASchools", read ~ te(income, english)),
      pima = case("MASS::Pima.te", type ~ te(glu, age), binomial()),
      ethanol = case("lattice::ethanol", NOx ~ te(E, C), peer = NOx ~ te(E, C, k = c(10, 5)))
    ),
    cyclic = list(
      nottingham = case("datasets::nottem", cyclic, prepare = as_series, knots = by_month),
      drivers = case("datasets::UKDriverDeaths", cyclic, prepare = as_series, knots = by_month),
      co2 = case("datasets::co2", cyclic, prepare = as_series, knots = by_month),
      accidents = case("datasets::USAccDeaths", cyclic, prepare = as_series, knots = by_month),
      ozone = case(
        "mlbench::Ozone", V4 ~ s(season, bs = "cc") + s(V8),
        prepare = function(d) cbind(d, season = as.double(d$V1)), knots = by_month
      )
    ),
    family = list(
      "visits, nb" = case("AER::DoctorVisits", visits ~ s(income) + s(reduced) + gender, "nb"),
      "quakes, nb" = case("datasets::quakes", stations ~ s(mag) + s(depth), "nb"),
      "cards, tw" = case("AER::CreditCard", expenditure ~ s(income) + s(age) + owner, "tw"),
      "poverty, betar" = case(
        "ggplot2::midwest", percbelowpoverty / 100 ~ s(percollege) + s(percblack), "betar"
      ),
      "boston, scat" = case("MASS::Boston", medv ~ s(rm) + s(lstat), "scat")
    )
  )
}

unordered <- function(table) {
  as.data.frame(lapply(table, function(x) if (is.ordered(x)) factor(x, ordered = FALSE) else x))
}
