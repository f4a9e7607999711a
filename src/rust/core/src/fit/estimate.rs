//! One weighted fit, from the rows back to the rows.

use rayon::prelude::*;

use super::cycle::backfit;
use super::search::{select, Selection};
use super::uncertainty::model_covariance;
use super::{Coefficients, Convergence, Criterion, Design, Model, System};
use crate::error::require;
use crate::linalg::{add_scaled, as_matrix, cross, product, Matrix};
use crate::rows::{Data, Frame, Support, CHUNK};
use crate::runtime::checkpoint;
use crate::smooth::{Accuracy, Component, Curve, Estimator, Method};
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Solver {
    Direct,
    Backfit,
}

#[derive(Debug, Clone, Copy)]
pub struct Settings<'a> {
    pub method: Method,
    /// Chooses the free bandwidths.
    pub criterion: Criterion<'a>,
    pub solver: Solver,
    pub tolerance: f64,
    pub most_iterations: usize,
}

/// The host's memory for the results that have a value in each row.
pub struct RowOutput<'a> {
    pub fitted: &'a mut [f64],
    /// Each component less its polynomial part, term after term.
    pub effects: &'a mut [f64],
}

pub struct Fit {
    /// With two functions each: the component, and its polynomial part.
    pub components: Vec<Component>,
    /// With the covariance for unit dispersion.
    pub coefficients: Coefficients,
    /// Degrees of freedom of the intercept, each column, then each term.
    pub degrees_of_freedom: Vec<f64>,
    /// Of the cycle, if it was run.
    pub convergence: Option<Convergence>,
    /// The terms whose search ended at its limit.
    pub limited: Vec<usize>,
}

/// Fits `model`, whose terms are the data's covariates in order.
pub fn fit(data: &Data, model: &Model, settings: Settings, output: RowOutput) -> Result<Fit> {
    model.check_whole(data)?;
    require(
        output.fitted.len() == data.rows()
            && output.effects.len() == data.rows() * model.terms.len(),
        "The output does not match the data.",
    )?;
    let method = settings.method;
    let (model, frame, limited) = prepare(data, model, settings)?;
    let design = Design::new(&frame, &[&model], method, Accuracy::Fit)?;
    let system = System::new(&design, &model)?;

    // The classical equations can have a solution that their cycle never reaches.
    let cycle = (settings.solver == Solver::Backfit || method.estimator == Estimator::Classical)
        .then(|| {
            backfit(
                &design,
                &system,
                settings.tolerance,
                settings.most_iterations,
            )
        })
        .transpose()?;
    let convergence = cycle.as_ref().map(|(_, convergence)| *convergence);
    let solution = match cycle {
        Some((solution, _)) if settings.solver == Solver::Backfit => solution,
        _ => system.solve(&system.side(&design)),
    };

    let residual = system.residual(&design, &solution);
    let components = write_components(&design, &model, &residual, output);
    let mut degrees_of_freedom = vec![0.0; frame.response() + model.terms.len()];
    for (slot, share) in system.slots.iter().zip(system.degrees_of_freedom(&design)) {
        degrees_of_freedom[slot.term.map_or(slot.left, |term| frame.response() + term)] += share;
    }
    let covariance = model_covariance(&design, &model, &system)?;
    Ok(Fit {
        components,
        coefficients: Coefficients::new(&design, &model, &system, &solution, &covariance),
        degrees_of_freedom,
        convergence,
        limited,
    })
}

/// Settles the bandwidths, and compresses the rows finely enough for them.
fn prepare<'a>(
    data: &'a Data<'a>,
    model: &Model,
    settings: Settings,
) -> Result<(Model, Frame<'a>, Vec<usize>)> {
    let (method, supports) = (settings.method, Support::all(data)?);
    if model.free_terms().is_empty() {
        let frame = Model::compress(&[model], data, &supports, method, Accuracy::Fit)?;
        return Ok((model.clone(), frame, Vec::new()));
    }
    let Selection {
        model,
        mut frame,
        limited,
    } = select(data, &supports, model, method, settings.criterion)?;
    let too_coarse: Vec<bool> = (model.terms.iter().zip(&frame.axes))
        .map(|(term, axis)| {
            let width = term
                .fixed()
                .map(|h| method.cell_width(h, Accuracy::Fit, data.rows()));
            axis.measure
                .cells
                .iter()
                .any(|cell| Some(cell.width()) > width)
        })
        .collect();
    frame.recut(
        Model::cells(&[&model], data, &supports, method, Accuracy::Fit)?,
        &too_coarse,
    )?;
    Ok((model, frame, limited))
}

/// Smooths each term's final partial residuals, and evaluates the fit in every row.
fn write_components(
    design: &Design,
    model: &Model,
    residual: &[f64],
    output: RowOutput,
) -> Vec<Component> {
    let frame = design.frame;
    let response = &frame.columns[frame.response()];
    let (mut factors, functions) = design.split(residual);
    let build = |(index, term): (usize, &super::Term)| {
        let basis = design.basis(term)?;
        let partial = as_matrix(&frame.project(index, &factors, &functions));
        // The smoother reproduces polynomials, so one added here centres the
        // component and removes what an aliased column has taken.
        let wanted = -cross(&basis.polynomials, &design.blocks[index].function(residual));
        let found = cross(&basis.polynomials, &basis.smoother.apply_all(&partial));
        let sources = (partial + product(&basis.polynomials, &(&wanted - found))) * response.scale;
        let polynomial = product(&basis.polynomials, &wanted) * response.scale;
        let component = Component {
            measure: frame.axes[index].measure.clone(),
            method: basis.smoother.method,
            bandwidth: term.fixed()?,
            degree: term.degree,
            sources: Matrix::from_columns(&[sources.column(0), polynomial.column(0)]),
        };
        let curve = Curve::new(&basis.smoother, &sources);
        let factors = wanted * response.scale;
        let polynomial = design.blocks[index]
            .polynomials
            .function(factors.as_slice());
        Some((component, (curve, polynomial)))
    };
    let (components, curves): (Vec<_>, Vec<_>) =
        model.terms.par_iter().enumerate().filter_map(build).unzip();

    factors.pop();
    factors
        .iter_mut()
        .for_each(|factor| *factor *= -response.scale);
    // Short samples are cut finer, since their rows are evaluated directly.
    let size = (frame.data.rows() / 8).clamp(64, CHUNK);
    let effects = output.effects.chunks_mut(frame.data.rows());
    let mut effects: Vec<_> = effects.map(|effect| effect.chunks_mut(size)).collect();
    let tasks: Vec<(&mut [f64], Vec<&mut [f64]>)> = (output.fitted.chunks_mut(size))
        .map(|fitted| {
            (
                fitted,
                effects.iter_mut().filter_map(Iterator::next).collect(),
            )
        })
        .collect();
    tasks
        .into_par_iter()
        .enumerate()
        .for_each(|(task, (fitted, effects))| {
            checkpoint();
            fitted.fill(0.0);
            frame.add_columns(&factors, task * size, fitted);
            for ((axis, (curve, polynomial)), effect) in frame.axes.iter().zip(&curves).zip(effects)
            {
                let (covariate, origin) = (axis.covariate, axis.measure.origin);
                curve.write_rows(axis, task * size, effect);
                let mut whole = effect.to_vec();
                covariate.multiply(task * size, &mut whole);
                add_scaled(fitted, 1.0, &whole);
                for (effect, x) in effect.iter_mut().zip(&covariate.x[task * size..]) {
                    *effect -= polynomial(x - origin);
                }
                covariate.multiply(task * size, effect);
            }
            fitted
                .iter_mut()
                .for_each(|value| *value += response.centre);
        });
    components
}
