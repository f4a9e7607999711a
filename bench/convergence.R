# Fits binomial and Poisson models to random subsets of public data, and counts how local scoring
# ends. Rewrites a table in docs/real-data.md.
#
#   Rscript bench/convergence.R [--resume]
source("bench/common.R")
source("bench/cases.R")

scoring_cases <- c(
  tuning_cases()[c("quakes", "visits", "swisslabor", "pima", "flchain")],
  list(
    mortgages = case("AER::HMDA", deny ~ s(pirat) + s(lvrat) + afam, binomial()),
    cards = case("AER::CreditCard", card ~ s(income) + s(age) + s(months) + owner, binomial()),
    reports = case("AER::CreditCard", reports ~ s(income) + s(expenditure) + owner, poisson()),
    affairs = case("AER::Affairs", affairs ~ s(age) + s(yearsmarried) + rating, poisson()),
    trips = case("AER::RecreationDemand", trips ~ s(costC) + s(costS) + quality + ski, poisson()),
    doctors = case("AER::DoctorVisits", visits ~ s(age) + s(income) + s(reduced), poisson()),
    articles = case("AER::PhDPublications", articles ~ s(mentor) + s(prestige) + kids, poisson()),
    births = case("MASS::birthwt", low ~ s(age) + s(lwt) + smoke, binomial()),
    biopsy = case("MASS::biopsy", class ~ s(V1) + s(V3) + s(V6), binomial()),
    mroz = case("carData::Mroz", lfp ~ s(age) + s(inc) + s(lwg) + k5, binomial()),
    wells = case("carData::Wells", switch ~ s(arsenic) + s(distance), binomial("probit")),
    ornstein = case("carData::Ornstein", interlocks ~ s(assets) + nation, poisson()),
    ascites = case("survival::pbc", ascites ~ s(bili) + s(albumin) + s(copper), binomial()),
    nodes = case("survival::rotterdam", nodes ~ s(age) + s(pgr) + s(er) + size, poisson()),
    relapse = case("survival::gbsg", status ~ s(nodes) + s(pgr) + hormon, binomial("cloglog"))
  )
)

# From 50 rows to all of them, evenly in the logarithm.
one_fit <- function(case) {
  rows <- nrow(case$data)
  data <- droplevels(case$data[sample(rows, round(exp(runif(1, log(50), log(rows))))), ])
  is_separated <- FALSE
  fit <- withCallingHandlers(
    ssb_fit(case$formula, data, case$family),
    ssb_warning_separation = function(cause) is_separated <<- TRUE
  )
  # A fit that has run away is worse than none.
  null <- glm(update(case$formula, . ~ 1), case$family, data)
  c(fit$converged, is_separated, deviance(fit) > deviance(null), fit$scoring.steps)
}

rows <- lapply(names(scoring_cases), function(name) {
  found <- simulate_cell(paste("convergence", name), "ssb", 1:250, function() {
    one_fit(scoring_cases[[name]])
  })
  data.frame(family = scoring_cases[[name]]$family$family, name, found)
})
all <- setNames(
  do.call(rbind, rows), c("family", "name", "converged", "separated", "worse", "steps")
)
print(all[!all$converged | all$worse, ])
table <- lapply(split(all, all$family), function(fits) {
  data.frame(
    family = fits$family[1], "data sets" = length(unique(fits$name)), fits = nrow(fits),
    converged = sum(fits$converged), "warned of separation" = sum(fits$separated),
    "worse than a constant" = sum(fits$worse),
    "steps: median, most" = toString(c(median(fits$steps), max(fits$steps))), check.names = FALSE
  )
})
publish(do.call(rbind, table), "real-data.md", "convergence")
