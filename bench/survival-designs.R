# Simulated cohorts and surveys, and public survival data.

# A cohort in which `x` has this `effect`, beside `z` and `g`. Censoring has the hazard `lost`.
cohort <- function(effect, n = 500, lost = 1.5, draw_x = rnorm, ties = 0, clusters = 0,
                   confounded = FALSE, heaviest = 1) {
  data <- data.frame(x = draw_x(n), g = rbinom(n, 1, 0.5), id = seq_len(n))
  data$z <- data$x / 2 + rnorm(n)
  rest <- 0.4 * data$z
  if (confounded) {
    data$z <- runif(n, -1, 1)
    data$x <- sin(4 * data$z) + rnorm(n, sd = 0.3)
    rest <- 0.6 * sin(4 * data$z)
  }
  if (clusters > 0) {
    data$id <- sample(clusters, n, TRUE)
    data$x <- 0.6 * data$x + 0.8 * rnorm(clusters)[data$id]
    # A frailty with a positive stable law, of index 0.7, keeps the marginal hazards proportional.
    angle <- runif(clusters, 0, pi)
    frailty <- sin(0.7 * angle) / sin(angle)^(1 / 0.7) * (sin(0.3 * angle) / rexp(clusters))^(3 / 7)
    rest <- rest + log(frailty[data$id])
  }
  death <- rexp(n, exp(effect(data$x) + rest))
  end <- rexp(n, lost)
  data$time <- pmin(death, end)
  if (ties > 0) data$time <- ceiling(data$time * ties)
  if (heaviest > 1) data$weight <- sample(heaviest, n, TRUE)
  cbind(data, event = death <= end)
}

cohorts <- list(
  ordinary = list(), "no censoring" = list(n = 200, lost = 1e-9),
  "90% censored" = list(n = 1500, lost = 11), "40 events" = list(n = 500, lost = 14),
  "40 events in 60 rows" = list(n = 60, lost = 0.5),
  skewed = list(draw_x = function(n) rlnorm(n, sd = 0.8)), "eight times" = list(ties = 3),
  "30 clusters" = list(clusters = 30), confounded = list(confounded = TRUE),
  "weights of 1 to 3" = list(n = 150, lost = 0.25, heaviest = 3)
)

# Two clusters from each of 15 strata, which differ in x and in the response. Within a cluster,
# rows with large responses are likelier to be drawn. `uneven` spreads the strata's weights.
survey_sample <- function(effect, family, uneven = 0.3) {
  rows <- data.frame(stratum = rep(1:15, each = 160), cluster = rep(1:30, each = 80))
  rows$x <- 0.3 * rnorm(15)[rows$stratum] + 0.4 * rnorm(30)[rows$cluster] + rnorm(2400)
  rows$z <- rows$x / 2 + rnorm(2400)
  eta <- effect(rows$x) + 0.4 * rows$z
  shared <- 0.3 * rnorm(30)[rows$cluster]
  # The errors are dependent through a copula, so the model holds for the population.
  share <- pnorm(shared + sqrt(1 - 0.09) * rnorm(2400))
  end <- rexp(2400)
  death <- qexp(1 - share, exp(eta))
  rows$y <- switch(family,
    gaussian = eta + qnorm(share), binomial = as.double(share > 1 - plogis(eta - 1)),
    poisson = qpois(share, exp(eta)), cox = survival::Surv(pmin(death, end), death <= end)
  )
  chance <- plogis(-0.8 + 0.8 * qnorm(share) * tanh(rows$x) + 0.5 * qnorm(share))
  rows$weight <- exp(uneven * qnorm(ppoints(15)))[rows$stratum] / chance
  rows <- rows[runif(2400) < chance, ]
  survey::svydesign(~cluster, strata = ~stratum, weights = ~weight, data = rows)
}

survival_cases <- function() {
  with_event <- function(source, time, event, terms) {
    prepare <- function(data) {
      data[c("time", "event")] <- lapply(list(time[[2]], event[[2]]), eval, data)
      data$event <- as.double(data$event)
      data[data$time > 0, ]
    }
    case(source, update(terms, Surv(time, event) ~ .), prepare = prepare)
  }
  list(
    pbc = with_event(
      "survival::pbc", ~time, ~ status == 2, ~ s(age) + s(bili) + s(albumin) + s(protime) + edema
    ),
    lung = with_event(
      "survival::lung", ~time, ~ status == 2, ~ s(age) + s(wt.loss) + sex + ph.ecog
    ),
    gbsg = with_event(
      "survival::gbsg", ~rfstime, ~status, ~ s(age) + s(size) + s(nodes) + s(pgr) + hormon
    ),
    rotterdam = with_event(
      "survival::rotterdam", ~dtime, ~death, ~ s(age) + s(nodes) + s(pgr) + s(er) + size + grade
    ),
    flchain = with_event(
      "survival::flchain", ~futime, ~death, ~ s(age) + s(kappa) + s(lambda) + s(creatinine) + sex
    ),
    mgus = with_event("survival::mgus2", ~futime, ~death, ~ s(age) + s(hgb) + s(creat) + sex),
    veteran = with_event("survival::veteran", ~time, ~status, ~ s(karno) + s(age) + celltype),
    nafld = with_event("survival::nafld1", ~futime, ~status, ~ s(age) + s(bmi) + male),
    wilms = with_event("survival::nwtco", ~edrel, ~rel, ~ s(age) + histol + factor(stage)),
    melanoma = with_event(
      "MASS::Melanoma", ~time, ~ status == 1, ~ s(thickness) + s(age) + ulcer + sex
    ),
    aids = with_event("MASS::Aids2", ~ death - diag, ~ status == "D", ~ s(age) + s(diag)),
    stanford = with_event("survival::stanford2", ~time, ~status, ~ s(age) + s(t5))
  )
}

fit_cohort <- function(data, ...) {
  clusters <- if (anyDuplicated(data$id)) data$id
  formula <- survival::Surv(time, event) ~ s(x) + s(z) + g
  ssb_fit(formula, data, weights = data$weight, cluster = clusters, ...)
}
