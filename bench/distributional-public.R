# The peers of the families with several predictors, and their fits to public data.
# bench/distributional.R reads this file.

mgcv_families <- list(
  gaulss = function(count) mgcv::gaulss(), gammals = function(count) mgcv::gammals(),
  shash = function(count) mgcv::shash(), ocat = function(count) mgcv::ocat(R = count),
  multinom = function(count) mgcv::multinom(count - 1), ziplss = function(count) mgcv::ziplss(),
  ziP = function(count) mgcv::ziP()
)
gamlss_families <- c(
  gaulss = "NO", gammals = "GA", shash = "SHASHo2", bccg = "BCCG", bct = "BCT", zip = "ZIP",
  zinb = "ZINBI", hurdle_nb = "ZANBI"
)

mgcv_fit <- function(formulas, data, family) {
  # Its families look for their helpers on the search path.
  withr::local_package("mgcv")
  made <- mgcv_families[[family]](length(unique(data$y)))
  if (is.list(formulas)) formulas <- c(formulas, rep(list(~1), made$nlp - length(formulas)))
  mgcv::gam(formulas, made, data, method = "REML")
}

# Its negative binomial families have the zeros as their third parameter.
gamlss_fit <- function(formulas, data, family) {
  suppressMessages(library(gamlss))
  texts <- gsub("\\bs[(]", "pb(", c(vapply(formulas, deparse1, ""), "~1", "~1")[1:4])
  if (family %in% c("zinb", "hurdle_nb")) texts <- texts[c(1, 3, 2, 4)]
  arguments <- list(
    family = gamlss_families[[family]], data = data, trace = FALSE, n.cyc = 100
  )
  do.call(gamlss::gamlss, c(lapply(texts, as.formula, globalenv()), arguments))
}

# A peer's predictors for the `test` rows, as ours are laid out, and its family as ours.
peer_predictors <- function(case, train, test) {
  if (case$family %in% names(mgcv_families)) {
    fit <- mgcv_fit(case$formulas, train, case$family)
    eta <- cbind(predict(fit, test))
    gaps <- if (case$family == "ocat") fit$family$getTheta()
    eta <- cbind(eta, matrix(as.double(gaps), nrow(eta), length(gaps), byrow = TRUE))
    return(list(eta = eta, family = ssbackfit:::as_family(fit$family)))
  }
  fit <- gamlss_fit(case$formulas, train, case$family)
  utils::capture.output(found <- gamlss::predictAll(fit, test, "link", data = train))
  eta <- do.call(cbind, found[names(found) != "y"])
  if (case$family == "zinb") eta <- cbind(eta[, 1], eta[, 3], -eta[, 2])
  list(eta = eta, family = ssbackfit:::as_family(case$family))
}

our_predictors <- function(case, train, test) {
  fit <- ssb_fit(case$formulas, train, case$family)
  rows <- predict(fit, test, "lpmatrix")
  sums <- lapply(attr(rows, "lpi"), function(k) {
    rows[, k, drop = FALSE] %*% attr(rows, "coefficients")[k]
  })
  list(eta = do.call(cbind, sums), family = fit$family, z = predict(fit, test, "z"))
}

public_case <- function(source, response, family, ..., first = 0) {
  names <- strsplit(source, "::")[[1]]
  data <- get(utils::data(list = names[2], package = names[1], envir = environment()))
  data$y <- data[[response]]
  if (is.factor(data$y)) data$y <- as.integer(data$y) - 1 + first
  formulas <- list(...)
  data <- droplevels(stats::na.omit(data[unique(unlist(lapply(formulas, all.vars)))]))
  formulas <- if (length(formulas) == 1) formulas[[1]] else formulas
  list(source = source, data = data, family = family, formulas = formulas)
}

public_cases <- function() {
  along <- function(name, count) {
    term <- sprintf("s(%s)", name)
    c(reformulate(term, "y"), rep(list(reformulate(term)), count - 1))
  }
  chart <- function(source, response, family, name, count) {
    do.call(public_case, c(list(source, response, family), along(name, count)))
  }
  visits <- ~ s(age) + s(school) + s(income) + health + chronic + insurance
  votes <- ~ s(age) + s(Europe) + Blair + Hague + gender
  with_y <- function(formula) update(formula, y ~ .)
  list(
    chart("gamlss.data::dbbmi", "bmi", "bccg", "age", 3),
    chart("gamlss.data::db", "head", "bct", "age", 3), chart("mice::boys", "wgt", "bccg", "age", 3),
    chart("mice::boys", "hgt", "gaulss", "age", 2),
    chart("gamlss.data::grip", "grip", "bct", "age", 3),
    chart("gamlss.data::abdom", "y", "gaulss", "x", 2),
    chart("gamlss.data::lungFunction", "slf", "shash", "height", 3),
    chart("MASS::GAGurine", "GAG", "bccg", "Age", 2),
    chart("MASS::mcycle", "accel", "gaulss", "times", 2),
    public_case(
      "gamlss.data::rent", "R", "gammals", y ~ s(Fl) + s(A) + H + loc, ~ s(Fl) + s(A) + loc
    ),
    public_case(
      "AER::CPS1985", "wage", "gammals", y ~ s(education) + s(experience) + gender, ~ s(experience)
    ),
    public_case(
      "carData::WVS", "poverty", "ocat", y ~ s(age) + gender + country + degree, first = 1
    ),
    public_case("carData::BEPS", "vote", "multinom", with_y(votes), votes),
    public_case("AER::NMES1988", "visits", "ziplss", with_y(visits), visits),
    public_case(
      "AER::NMES1988", "visits", "zinb", with_y(visits), ~ s(school) + chronic + insurance
    ),
    public_case("pscl::bioChemists", "art", "zip", y ~ s(ment) + s(phd) + fem + kid5, ~ s(ment))
  )
}

# Every row is held out once, in three folds. The gain is ours less the peer's, for each row.
public_row <- function(case) {
  data <- case$data
  folds <- withr::with_seed(1, sample(rep_len(1:3, nrow(data))))
  held_out <- function(method, predictors) {
    name <- paste("public", case$source, case$family)
    kept(paste(make.names(name), method), do.call(rbind, parallel::mclapply(1:3, function(fold) {
      test <- data[folds == fold, ]
      found <- suppressMessages(suppressWarnings(predictors(case, data[folds != fold, ], test)))
      response <- list(y = as.double(test$y), family = found$family)
      cbind(ssbackfit:::scores_at(response, found$eta)$log_densities, found$z)
    }, mc.cores = cores)))
  }
  ours <- held_out("ours", our_predictors)
  gains <- ours[, 1] - held_out("peer", peer_predictors)[, 1]
  is_chart <- is.list(case$formulas) && length(all.vars(case$formulas[[1]])) == 2
  data.frame(
    data = paste0("`", case$source, "`"), n = size(nrow(data)), family = case$family,
    peer = if (case$family %in% names(mgcv_families)) "mgcv" else "gamlss",
    gain = sprintf("%.4f", mean(gains)), error = sprintf("%.4f", sd(gains) / sqrt(length(gains))),
    "below the 3rd" = if (is_chart) percent(mean(ours[, 2] < qnorm(0.03))) else "",
    "above the 97th" = if (is_chart) percent(mean(ours[, 2] > qnorm(0.97))) else "",
    check.names = FALSE
  )
}

public_table <- function() do.call(rbind, lapply(public_cases(), public_row))
