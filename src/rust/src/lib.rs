//! The entry points that R calls. They convert, and leave all else to the engine.

mod host;
mod pages;
mod read;
mod write;

use extendr_api::prelude::*;
use ssbackfit_core::smooth::{self, Curve};
use ssbackfit_core::{fit, hypothesis, linalg, Result};

use host::run;
use read::Fields;

/// Returns an error to R as a value, which R raises as a classed condition.
fn answer(body: impl FnOnce() -> Result<Robj>) -> Robj {
    body().unwrap_or_else(|error| write::failure(&error))
}

#[extendr]
fn engine_fit(problem: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (problem, request) = (Fields::new(&problem)?, Fields::new(&request)?);
        let (data, model) = (problem.data()?, request.list("model")?.model()?);
        let folds = request.optional_indices("folds")?;
        let settings = request.settings(problem.method()?, folds.as_deref())?;
        let mut fitted = Robj::alloc_vector(extendr_api::rtype_to_sxp(Rtype::Doubles), data.rows());
        let mut effects = RMatrix::<f64>::new(data.rows(), model.terms.len());
        let output = fit::RowOutput {
            fitted: fitted.as_real_slice_mut().unwrap_or_default(),
            effects: effects.data_mut(),
        };
        pages::prefer_huge(output.fitted);
        pages::prefer_huge(output.effects);
        let fit = run(&host, || fit::fit(&data, &model, settings, output))?;
        // Named here, since R would copy them to do it.
        let mut effects = Robj::from(effects);
        request.copy_to("names", &mut fitted)?;
        request.copy_to("dimnames", &mut effects)?;
        Ok(write::fit(&fit, fitted, effects))
    })
}

#[extendr]
fn engine_leverages(problem: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let problem = Fields::new(&problem)?;
        let (data, method) = (problem.data()?, problem.method()?);
        let model = Fields::new(&request)?.model()?;
        Ok(run(&host, || fit::leverages(&data, &model, method))?.into())
    })
}

#[extendr]
fn engine_uncertainty(problem: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (problem, request) = (Fields::new(&problem)?, Fields::new(&request)?);
        let (data, method) = (problem.data()?, problem.method()?);
        let model = request.list("model")?.model()?;
        let (dispersion, robust) = (request.number("dispersion")?, request.flag("robust")?);
        let result = run(&host, || {
            fit::uncertainty(&data, &model, method, dispersion, robust)
        })?;
        Ok(write::uncertainty(&result))
    })
}

#[extendr]
fn engine_test(problem: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let (problem, request) = (Fields::new(&problem)?, Fields::new(&request)?);
        let data = problem.data()?;
        let hypotheses = request.each("hypotheses", Fields::hypothesis)?;
        let clusters = request.optional_indices("clusters")?;
        let procedure = request.procedure(problem.method()?, clusters.as_deref())?;
        let outcomes = run(&host, || hypothesis::test(&data, &hypotheses, &procedure))?;
        let convert = |outcome: Result<_>| answer(|| Ok(write::outcome(&outcome?)));
        Ok(List::from_values(outcomes.into_iter().map(convert).collect::<Vec<_>>()).into())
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
            let curve = Curve::new(&smoother, &component.sources);
            Ok(if local {
                curve.local_estimates(xs)
            } else {
                curve.evaluate(xs)
            })
        })?;
        Ok(write::matrix(&values))
    })
}

#[extendr]
fn engine_spectrum(problem: Robj, request: Robj, host: Robj) -> Robj {
    answer(|| {
        let problem = Fields::new(&problem)?;
        let (data, method) = (problem.data()?, problem.method()?);
        let model = Fields::new(&request)?.model()?;
        Ok(run(&host, || fit::spectrum(&data, &model, method))?.into())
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

/// The largest absolute value, many times faster than R's `min()` and `max()`.
#[extendr]
fn engine_magnitude(values: Robj) -> f64 {
    let (min, max) = linalg::extremes(values.as_real_slice().unwrap_or_default());
    max.max(-min).max(0.0)
}

extendr_module! {
    mod ssbackfit;
    fn engine_fit;
    fn engine_leverages;
    fn engine_uncertainty;
    fn engine_test;
    fn engine_loss;
    fn engine_curve;
    fn engine_spectrum;
    fn engine_constants;
    fn engine_magnitude;
}
