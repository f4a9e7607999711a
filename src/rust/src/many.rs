//! The routine for many responses.

use extendr_api::prelude::*;

use crate::fields::Fields;
use crate::host::run;
use crate::routines::on_sample;
use crate::write;

use ssbackfit_core::linalg::Matrix;
use ssbackfit_core::many::{Analysis, Question, Shared};
use ssbackfit_core::Result;

/// A matrix with a column for each response, which is NA beyond its own values.
fn table(all: &[Analysis], rows: usize, values: impl Fn(&Analysis) -> Vec<f64>) -> Result<Robj> {
    let column = |own| {
        values(own)
            .into_iter()
            .chain(std::iter::repeat(f64::na()))
            .take(rows)
    };
    write::matrix(&Matrix::from_vec(
        rows,
        all.len(),
        all.iter().flat_map(column).collect(),
    ))
}

pub fn many(problem: &Fields, request: &Fields, host: &Fields) -> Result<Robj> {
    on_sample(problem, |sample, sources| {
        let model = request.list("model")?.model(sources)?;
        let questions = request.each("questions", |own| {
            Ok(Question {
                null: own.list("null")?.model(sources)?,
                term: own.within("term", |term| term.term(sources))?,
                columns: own.indices("columns")?.to_vec(),
                units: own.optional("units", Fields::count)?,
            })
        })?;
        let (owners, values) = (request.indices("owners")?, request.numbers("values")?);
        let search = request.search(problem.method()?)?;
        let (shared, all) = run(host, || {
            let shared = Shared::new(sample, (&model, owners), &questions, search)?;
            let all = shared.analyse(values);
            Ok((shared, all))
        })?;
        let smooth = |(k, functions): (usize, &Vec<_>)| {
            let term = &shared.terms[shared.terms.len() - shared.functions.len() + k];
            let width = term
                .priors
                .iter()
                .map(|own| own.root.ncols())
                .max()
                .unwrap_or(0);
            Ok(list!(
                functions = write::all_stored(functions)?,
                position = table(&all, 1, |own| own
                    .smooths
                    .get(k)
                    .map(|own| own.0 as f64 + 1.0)
                    .into_iter()
                    .collect())?,
                coefficients = table(&all, width, |own| own
                    .smooths
                    .get(k)
                    .map_or(Vec::new(), |own| own.1.clone()))?
            ))
        };
        let smooths = shared
            .functions
            .iter()
            .enumerate()
            .map(smooth)
            .collect::<Result<Vec<_>>>()?;
        let remarks = |own: &Analysis| {
            Robj::from(
                own.remarks
                    .iter()
                    .map(|own| format!("{own:?}"))
                    .collect::<Vec<_>>(),
            )
        };
        Ok(list!(
            smooths = List::from_values(smooths),
            remarks = List::from_values(all.iter().map(remarks).collect::<Vec<_>>()),
            coefficients = table(&all, shared.scaling.len(), |own| own.coefficients.clone())?,
            edf = table(&all, shared.terms.len() - 1, |own| own.degrees.clone())?,
            dispersion = table(&all, 1, |own| own
                .coefficients
                .first()
                .map(|_| own.dispersion)
                .into_iter()
                .collect())?,
            theta = table(&all, sample.likelihood.theta.len(), |own| own.theta.clone())?,
            p_values = table(&all, questions.len(), |own| own.p_values.clone())?
        )
        .into())
    })
}
