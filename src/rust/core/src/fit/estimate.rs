//! One weighted fit, from the rows back to the rows.

use rayon::prelude::*;

use super::absorbed::Absorbed;
use super::cycle::backfit;
use super::search::{Request, Selection};
use super::settle::settle;
use super::uncertainty::model_covariance;
use super::{Coefficients, Convergence, Design, Field, Model, Protection, Stored, System};
use crate::error::require;
use crate::linalg::{add_scaled, as_matrix, cross, dot, product, Matrix};
use crate::rows::{Data, Layout, CHUNK};
use crate::runtime::checkpoint;
use crate::smooth::{Accuracy, Component, Curve, Estimator, Method};
use crate::terms::Term;
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Solver {
    Direct,
    Backfit,
}

#[derive(Debug, Clone, Copy)]
pub struct Settings<'a> {
    pub method: Method,
    /// Chooses what is free.
    pub search: Request<'a>,
    /// Asks for the model's adjustment to be found as well.
    pub protection: Option<Protection<'a>>,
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
    pub components: Vec<Stored>,
    /// With all that was free settled.
    pub model: Model,
    /// For each term, the standard deviation of each covariate on its kernel's axis.
    pub spreads: Vec<Vec<f64>>,
    /// For each term with levels, the sum of squares of a typical level's column.
    pub masses: Vec<f64>,
    /// With the covariance for unit dispersion.
    pub coefficients: Coefficients,
    /// Degrees of freedom of the intercept, each column, then each term.
    pub degrees_of_freedom: Vec<f64>,
    /// The weighted sum of the squared residuals, once they are whitened.
    pub squares: f64,
    /// Of the cycle, if it was run.
    pub convergence: Option<Convergence>,
    /// The terms whose search ended at its limit.
    pub limited: Vec<usize>,
}

/// Fits `model`, which has one term for each of the data's sources.
pub fn fit(data: &Data, model: &Model, settings: Settings, output: RowOutput) -> Result<Fit> {
    model.check_whole(data)?;
    require(
        output.fitted.len() == data.rows()
            && output.effects.len() == data.rows() * model.terms.len(),
        "The output does not match the data.",
    )?;
    let method = settings.method;
    let layout = Layout::new(data)?;
    let Selection {
        model,
        frame,
        limited,
    } = settle(data, &layout, model, settings, Accuracy::Fit)?;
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
        Some((solution, _)) if settings.solver == Solver::Backfit => {
            system.adjusted(&design, solution)
        }
        _ => system.solution(&design),
    };

    let residual = system.residual(&design, &solution);
    let absorbed = Absorbed::new(&design);
    let components = write_components(&design, &model, &residual, absorbed.as_ref(), output);
    let covariance = model_covariance(&design, &model, &system)?;
    let spreads = |term: &Term| layout.spreads(term.covariate).iter().map(|s| s.0).collect();
    let mass = |term: &Term| {
        let levels = data
            .tensor(term.covariate)
            .and_then(|tensor| tensor.levels());
        levels.map_or(1.0, |(_, count)| {
            frame.sheet(term.covariate).mass / count as f64
        })
    };
    Ok(Fit {
        spreads: model.terms.iter().map(spreads).collect(),
        masses: model.terms.iter().map(mass).collect(),
        components,
        squares: design.squares(&residual),
        coefficients: Coefficients::new(&design, &model, &system, &solution, &covariance),
        degrees_of_freedom: degrees_of_freedom(&design, &model, &system, absorbed.as_ref()),
        convergence,
        limited,
        model,
    })
}

fn degrees_of_freedom(
    design: &Design,
    model: &Model,
    system: &System,
    absorbed: Option<&Absorbed>,
) -> Vec<f64> {
    let frame = design.frame;
    let mut degrees = vec![0.0; frame.response() + model.terms.len()];
    for (slot, share) in system.slots.iter().zip(system.degrees_of_freedom(design)) {
        degrees[slot.term.map_or(slot.left, |term| frame.response() + term)] += share;
    }
    if let Some((absorbed, (_, _, variance))) = absorbed.zip(frame.absorption()) {
        let index = (model.terms.iter()).position(|t| Some(t.covariate) == frame.data.absorbed());
        degrees[frame.response() + index.unwrap_or(0)] =
            absorbed.degrees_of_freedom(system, variance);
    }
    degrees
}

/// What a step of local scoring needs of a fit.
pub struct Draft {
    pub fitted: Vec<f64>,
    /// As for a [`Fit`].
    pub degrees_of_freedom: Vec<f64>,
    pub model: Model,
    pub limited: Vec<usize>,
}

/// The fitted values alone, to about 1e-3 of the noise and at a fraction of the cost.
pub fn draft(data: &Data, model: &Model, settings: Settings) -> Result<Draft> {
    model.check_whole(data)?;
    let (layout, accuracy) = (Layout::new(data)?, Accuracy::Scan);
    let Selection {
        model,
        frame,
        limited,
    } = settle(data, &layout, model, settings, accuracy)?;
    let design = Design::new(&frame, &[&model], settings.method, accuracy)?;
    let system = System::new(&design, &model)?;
    let residual = system.residual(&design, &system.solution(&design));
    let mut fitted = frame.combine(&design.combination(&residual));
    (fitted.iter_mut().zip(data.response)).for_each(|(value, y)| *value = y - *value);
    let absorbed = Absorbed::new(&design);
    if let Some((absorbed, (tensor, (codes, _)))) = absorbed.as_ref().zip(frame.absorbed_levels()) {
        let effects = absorbed.effects(&residual) * frame.columns[frame.response()].scale;
        (fitted.iter_mut().enumerate())
            .for_each(|(row, value)| *value += tensor.multiplier(row) * effects[codes[row]]);
    }
    Ok(Draft {
        fitted,
        degrees_of_freedom: degrees_of_freedom(&design, &model, &system, absorbed.as_ref()),
        model,
        limited,
    })
}

/// Smooths each curve's final partial residuals, and evaluates the fit in every row.
fn write_components(
    design: &Design,
    model: &Model,
    residual: &[f64],
    absorbed: Option<&Absorbed>,
    output: RowOutput,
) -> Vec<Stored> {
    let frame = design.frame;
    let response = &frame.columns[frame.response()];
    let (mut factors, functions) = design.split(residual);
    let build_field = |source: usize| {
        let own = match absorbed.filter(|_| frame.data.absorbed() == Some(source)) {
            Some(absorbed) => absorbed.effects(residual),
            None => -as_matrix(&functions[source]),
        };
        Field {
            grid: frame.sheet(source).grid.clone(),
            sources: (own * response.scale).resize_horizontally(2, 0.0),
        }
    };
    let build_curve = |term: &Term| {
        let index = term.covariate;
        let basis = design.basis(term)?;
        let (axis, block) = (&frame.axes[index], &design.blocks[index]);
        let mut partial = as_matrix(&frame.project(index, &factors, &functions));
        let own = -block.function(residual);
        if axis.covariate.reference.is_some() && basis.adjoint.is_none() {
            // Without a constant of their own the rows' residuals need not add up to zero, and
            // each function's mean takes its share of their sum.
            let sum = dot(&axis.measure.roots, (&partial - &own).as_slice());
            partial -= product(&basis.sources(), &as_matrix(block.means_of(term))) * sum;
        }
        // The smoother reproduces polynomials, so one added here centres the
        // component and removes what an aliased column has taken.
        let mut wanted = cross(&basis.polynomials, &own);
        let found = cross(&basis.polynomials, &basis.smoother.apply_all(&partial));
        let sources = (partial + product(&basis.polynomials, &(&wanted - found))) * response.scale;
        if let Some(reference) = axis.covariate.reference {
            let whole = block.polynomials.function(wanted.as_slice());
            wanted[0] -=
                reference.mean(|x| whole(x - axis.measure.origin)) / block.polynomials.at(0.0)[0];
        }
        let polynomial = product(&basis.polynomials, &wanted) * response.scale;
        let component = Component {
            measure: axis.measure.clone(),
            method: basis.smoother.method,
            bandwidth: term.fixed()?,
            degree: term.degree,
            sources: Matrix::from_columns(&[sources.column(0), polynomial.column(0)]),
            is_basis: false,
        };
        let curve = Curve::new(&basis.smoother, &sources);
        let factors = wanted * response.scale;
        let polynomial = block.polynomials.function(factors.as_slice());
        Some((Stored::Curve(component), Some((curve, polynomial))))
    };
    let build = |term: &Term| {
        build_curve(term).unwrap_or_else(|| (Stored::Field(build_field(term.covariate)), None))
    };
    let (components, curves): (Vec<_>, Vec<_>) = model.terms.par_iter().map(build).unzip();

    factors.pop();
    factors
        .iter_mut()
        .for_each(|factor| *factor *= -response.scale);
    // Short samples are cut finer, since their rows are evaluated directly.
    let size = (frame.data.rows() / 8).clamp(64, CHUNK);
    let effects = output.effects.chunks_mut(frame.data.rows().max(1));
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
            for ((term, (stored, curve)), effect) in model
                .terms
                .iter()
                .zip(components.iter().zip(&curves))
                .zip(effects)
            {
                if let Stored::Field(field) = stored {
                    effect.fill(0.0);
                    frame.add_sheet(
                        term.covariate,
                        field.sources.as_slice(),
                        task * size,
                        effect,
                    );
                    add_scaled(fitted, 1.0, effect);
                }
                let Some((curve, polynomial)) = curve else {
                    continue;
                };
                let axis = &frame.axes[term.covariate];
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
