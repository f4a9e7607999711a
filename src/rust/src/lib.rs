//! The entry points that R calls. They convert, and leave all else to the engine.

mod fields;
mod host;
mod memory;
mod parts;
mod read;
mod write;

use extendr_api::prelude::*;
use ssbackfit_core::rows::Data;
use ssbackfit_core::smooth::{self, Method};
use ssbackfit_core::thresholds::{self, Threshold};
use ssbackfit_core::{canonical, fit, hypothesis, linalg, Result};

use fields::Fields;
use host::run;
use read::Sources;

/// Returns an error to R as a value, which R raises as a classed condition.
fn answer(body: impl FnOnce() -> Result<Robj>) -> Robj {
    body().unwrap_or_else(|error| write::failure(&error, 0))
}

/// The same for work on a problem's data, where an error can name a covariate.
fn on_data(
    problem: &Robj,
    request: &Robj,
    body: impl FnOnce(&Data, &Sources, Method, &Fields) -> Result<Robj>,
) -> Robj {
    answer(|| {
        let (problem, request) = (Fields::new(problem)?, Fields::new(request)?);
        let (data, sources) = problem.data()?;
        let result = body(&data, &sources, problem.method()?, &request);
        let result = result.unwrap_or_else(|error| sources.failure(&error));
        Ok(parts::pending([&data].into_iter()).unwrap_or(result))
    })
}

#[extendr]
fn engine_fit(problem: Robj, request: Robj, host: Robj) -> Robj {
    on_data(&problem, &request, |data, sources, method, request| {
        let (model, budgets) = (
            request.list("model")?.model(sources)?,
            request.list("model")?.budgets()?,
        );
        let start = request
            .optional("start", Fields::list)?
            .map(|start| start.model(sources))
            .transpose()?;
        let confounders = request.list("model")?.confounders()?;
        let settings = request.settings(method, (&budgets, &confounders), start.as_ref())?;
        let mut fitted = memory::vector(data.rows())?;
        if request.flag("draft")? {
            let draft = run(&host, || fit::draft(data, &model, settings))?;
            return Ok(write::draft(&draft, memory::copy(&draft.fitted, fitted)));
        }
        let mut effects = memory::matrix(data.rows(), model.terms.len())?;
        let output = fit::RowOutput {
            fitted: fitted.as_real_slice_mut().unwrap_or_default(),
            effects: effects.as_real_slice_mut().unwrap_or_default(),
        };
        let fit = run(&host, || fit::fit(data, &model, settings, output))?;
        // Named here, since R would copy them to do it.
        request.copy_to("names", &mut fitted)?;
        request.copy_to("dimnames", &mut effects)?;
        write::fit(&fit, fitted, effects)
    })
}

#[extendr]
fn engine_leverages(problem: Robj, request: Robj, host: Robj) -> Robj {
    on_data(&problem, &request, |data, sources, method, request| {
        let model = request.list("model")?.model(sources)?;
        let values = run(&host, || fit::leverages(data, &model, method))?;
        Ok(memory::copy(&values, memory::vector(values.len())?))
    })
}

#[extendr]
fn engine_uncertainty(problem: Robj, request: Robj, host: Robj) -> Robj {
    on_data(&problem, &request, |data, sources, method, request| {
        let (model, dispersion) = (
            request.list("model")?.model(sources)?,
            request.number("dispersion")?,
        );
        let errors = match (
            request.flag("robust")?,
            request.optional("clusters", Fields::indices)?,
        ) {
            (false, _) => fit::Errors::Modelled,
            (true, None) => fit::Errors::Uneven,
            (true, Some(labels)) => fit::Errors::Clustered(labels),
        };
        let contrasts = request
            .optional("contrasts", Fields::numbers)?
            .unwrap_or_default();
        let confounded = request.each("confounded", |own| {
            Ok((
                own.count("term")?.wrapping_sub(1),
                own.list("model")?.model(sources)?,
            ))
        })?;
        let inquiry = fit::Inquiry {
            dispersion,
            errors,
            contrasts,
            confounded: &confounded,
        };
        let result = run(&host, || fit::uncertainty(data, &model, method, inquiry))?;
        write::uncertainty(&result)
    })
}

#[extendr]
fn engine_adjust(problem: Robj, request: Robj, host: Robj) -> Robj {
    on_data(&problem, &request, |data, sources, method, request| {
        let (all, noise) = (
            request.each("tested", |own| own.tested(sources))?,
            request.noise()?,
        );
        Ok(write::adjusted(&run(&host, || {
            fit::adjust(data, method, &noise, &all)
        })?))
    })
}

#[extendr]
fn engine_test(problems: Robj, requests: Robj, host: Robj) -> Robj {
    answer(|| {
        let (problems, requests) = (Fields::new(&problems)?, Fields::new(&requests)?);
        let (problems, requests) = (problems.items(Ok)?, requests.items(Ok)?);
        let samples: Vec<_> = problems
            .iter()
            .map(|one| one.data())
            .collect::<Result<_>>()?;
        let resamplings: Vec<_> = requests
            .iter()
            .map(|one| one.resamplings())
            .collect::<Result<_>>()?;
        let job = |(k, request): (usize, &&Fields)| {
            let (data, sources) = &samples[k];
            let hypotheses = request.each("hypotheses", |one| one.hypothesis(sources))?;
            Ok((
                data,
                hypotheses,
                request.procedure(problems[k].method()?, &resamplings[k])?,
            ))
        };
        let jobs: Vec<_> = requests
            .iter()
            .enumerate()
            .map(job)
            .collect::<Result<_>>()?;
        let results = run(&host, || Ok(hypothesis::test_all(&jobs)))?;
        if let Some(pending) = parts::pending(samples.iter().map(|sample| &sample.0)) {
            return Ok(pending);
        }
        let mut all = Vec::new();
        for (outcomes, (_, sources)) in results.into_iter().zip(&samples) {
            match outcomes {
                Ok(outcomes) => all.extend(
                    outcomes
                        .into_iter()
                        .map(|one| answer(|| Ok(write::outcome(&one?)))),
                ),
                Err(error) => return Ok(sources.failure(&error)),
            }
        }
        Ok(List::from_values(all).into())
    })
}

#[extendr]
fn engine_field(field: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (field, request) = (Fields::new(&field)?.field()?, Fields::new(&request)?);
        let (tensor, rows) = (request.tensor()?, request.count("rows")?);
        write::matrix(&run(&host, || field.evaluate(&tensor, rows))?)
    })
}

#[extendr]
fn engine_errors(functions: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (functions, request) = (Fields::new(&functions)?, Fields::new(&request)?);
        let rows = request.count("rows")?;
        let readings = functions.items(|one| one.reading(rows))?;
        let covariance = request.matrix("covariance", request.count("size")?)?;
        let mut errors = memory::vector(rows)?;
        let target = errors.as_real_slice_mut().unwrap_or_default();
        run(&host, || {
            fit::standard_errors(&readings, &covariance, target)
        })?;
        Ok(errors)
    })
}

#[extendr]
fn engine_loss(loss: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let loss = Fields::new(&loss)?.loss()?;
        let differences = Fields::new(&request)?.numbers("differences")?.to_vec();
        Ok(run(&host, || Ok(loss.of(differences)))?.into())
    })
}

#[extendr]
fn engine_curve(curve: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (component, request) = (Fields::new(&curve)?.component()?, Fields::new(&request)?);
        let (xs, local) = (request.numbers("x")?, request.flag("local")?);
        let values = run(&host, || {
            let smoother = component.smoother();
            let curve = component.curve(&smoother);
            Ok(if local {
                curve.local_estimates(xs)
            } else {
                curve.evaluate(xs)
            })
        })?;
        write::matrix(&values)
    })
}

#[extendr]
fn engine_spectrum(problem: Robj, request: Robj, host: Robj) -> Robj {
    on_data(&problem, &request, |data, sources, method, request| {
        let model = request.model(sources)?;
        Ok(run(&host, || fit::spectrum(data, &model, method))?.into())
    })
}

#[extendr]
fn engine_constants(method: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let kernel = Fields::new(&method)?.method()?.kernel;
        let degree = Fields::new(&request)?
            .count("degree")?
            .min(smooth::MAX_DEGREE);
        let constants = run(&host, || Ok(smooth::kernel_constants(kernel, degree)))?;
        Ok(write::constants(&constants))
    })
}

/// A point of local scoring for a canonical link, or `NULL` if it is too near the edge.
#[extendr]
fn engine_point(point: Robj, request: Robj, host: Robj) -> Robj {
    use canonical::Family::{Binomial, Poisson};
    answer(|| {
        let point = Fields::new(&point)?;
        let links = [("logit", Binomial), ("log", Poisson)];
        let family = Fields::new(&request)?.choice("link", &links)?;
        let rows = canonical::Rows {
            predictor: point.numbers("eta")?,
            response: point.numbers("y")?,
            weights: point.numbers("weights")?,
        };
        let new = || memory::vector(rows.predictor.len());
        let (mut mu, mut response, mut weights) = (new()?, new()?, new()?);
        let working = canonical::Working {
            means: mu.as_real_slice_mut().unwrap_or_default(),
            response: response.as_real_slice_mut().unwrap_or_default(),
            weights: weights.as_real_slice_mut().unwrap_or_default(),
        };
        Ok(match run(&host, || family.score(rows, working))? {
            Some(deviance) => list!(
                mu = mu,
                response = response,
                weights = weights,
                deviance = deviance
            )
            .into(),
            None => ().into(),
        })
    })
}

/// The largest absolute value, many times faster than R's `min()` and `max()`.
#[extendr]
fn engine_magnitude(values: Robj) -> f64 {
    let (min, max) = linalg::extremes(values.as_real_slice().unwrap_or_default());
    max.max(-min).max(0.0)
}

/// The default of each threshold, by name.
#[extendr]
fn engine_thresholds() -> List {
    let pair = |own: &&Threshold| (own.name, Robj::from(own.default as f64));
    List::from_pairs(thresholds::ALL.iter().map(pair).collect::<Vec<_>>())
}

extendr_module! {
    mod ssbackfit;
    fn engine_fit;
    fn engine_leverages;
    fn engine_uncertainty;
    fn engine_adjust;
    fn engine_test;
    fn engine_errors;
    fn engine_loss;
    fn engine_curve;
    fn engine_field;
    fn engine_spectrum;
    fn engine_constants;
    fn engine_point;
    fn engine_magnitude;
    fn engine_thresholds;
    use parts;
}
