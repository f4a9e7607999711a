//! What follows from a fit's equations: leverages, spectra and covariances.

use rayon::prelude::*;

use super::{Coefficients, Design, Model, System};
use crate::error::require;
use crate::linalg::{column, dot, select, Matrix};
use crate::rows::{Data, Support};
use crate::runtime::{advance, expect_steps};
use crate::smooth::{Accuracy, Component, Method};
use crate::Result;

/// The covariance of a fit's unknowns, and the functions that they multiply.
pub struct Uncertainty {
    /// The unknowns, in the response's units.
    pub estimates: Matrix,
    pub covariance: Matrix,
    /// The first unknowns multiply standardised columns. For each: the column
    /// (zero for the ones), its centre and its scale.
    pub columns: Vec<(usize, f64, f64)>,
    /// The other unknowns multiply these functions, term after term.
    pub bases: Vec<Component>,
    /// The covariance of the [`Coefficients`].
    pub coefficient_covariance: Matrix,
}

/// When two terms can both interpolate a row, no data say how they share it,
/// and its unbounded variance would spread along both centred curves. The
/// covariance then caps it with this ridge.
const CAP: f64 = 1e-4;

fn capped(design: &Design, model: &Model, system: &System) -> Result<Option<System>> {
    let variances = system.inverse().diagonal();
    let mut slots = system.slots.iter().zip(variances.iter());
    (slots.any(|(slot, variance)| slot.shrunk && variance.abs() * CAP > 1.0))
        .then(|| System::with_ridge(design, model, CAP))
        .transpose()
}

/// For H*, the posterior covariance of the equivalent ridge regression, which
/// allows for smoothing bias as mgcv's does. The classical estimator is no
/// ridge regression and gets its sampling covariance.
pub(super) fn model_covariance(design: &Design, model: &Model, system: &System) -> Result<Matrix> {
    let capped = capped(design, model, system)?;
    let system = capped.as_ref().unwrap_or(system);
    Ok(match system.is_symmetric() {
        true => system.inverse().clone(),
        false => system.sandwich(&select(&design.gram, &system.rights(), &system.rights())),
    })
}

fn hat_diagonal(design: &Design, system: &System) -> Vec<f64> {
    const BATCH: usize = 512;
    let (left, right) = (
        design.reader(&system.lefts()),
        design.reader(&system.rights()),
    );
    let mut diagonal = vec![0.0; design.frame.data.rows()];
    expect_steps(diagonal.len().div_ceil(BATCH));
    diagonal
        .par_chunks_mut(BATCH)
        .enumerate()
        .for_each(|(batch, target)| {
            let rows: Vec<usize> = (batch * BATCH..).take(target.len()).collect();
            let (a, b) = system.halves(&left.read(&rows), &right.read(&rows));
            for (k, target) in target.iter_mut().enumerate() {
                *target = dot(column(&a, k), column(&b, k));
            }
            advance();
        });
    diagonal
}

/// Rebuilds a fit's equations at its bandwidths, for `action`.
fn with_system<T>(
    data: &Data,
    model: &Model,
    method: Method,
    action: impl FnOnce(&Design, &System) -> Result<T>,
) -> Result<T> {
    model.check_whole(data)?;
    require(
        model.free_terms().is_empty(),
        "Every bandwidth must be given.",
    )?;
    let frame = Model::compress(&[model], data, &Support::all(data)?, method, Accuracy::Fit)?;
    let design = Design::new(&frame, &[model], method, Accuracy::Fit)?;
    action(&design, &System::new(&design, model)?)
}

/// The diagonal of the hat matrix.
pub fn leverages(data: &Data, model: &Model, method: Method) -> Result<Vec<f64>> {
    with_system(data, model, method, |design, system| {
        Ok(hat_diagonal(design, system))
    })
}

/// The eigenvalues of the first term's smoother H*.
pub fn spectrum(data: &Data, model: &Model, method: Method) -> Result<Vec<f64>> {
    with_system(data, model, method, |design, _| {
        let basis = model.terms.first().and_then(|term| design.basis(term));
        Ok(basis.map(|basis| basis.spectrum()).unwrap_or_default())
    })
}

/// The scores' Gram matrix when each row's variance is estimated by its own
/// squared residual over one less its leverage (HC2).
fn robust_gram(design: &Design, system: &System, solution: &Matrix, dispersion: f64) -> Matrix {
    let residuals = design.in_rows(&system.residual(design, solution));
    let variance = |(row, (residual, leverage)): (usize, (f64, f64))| {
        let weight = design.frame.data.weight(row);
        match 1.0 - leverage {
            free if free > 1e-4 => (weight * residual).powi(2) / free,
            // An interpolated row has no residual to speak for it.
            _ => weight * dispersion,
        }
    };
    let rows = residuals.into_iter().zip(hat_diagonal(design, system));
    let weights: Vec<f64> = rows.enumerate().map(variance).collect();
    design.gram_of(&design.frame.reweighted(&weights))
}

/// The covariance for errors of variance `dispersion / weight`, or, if
/// `robust`, for errors of any variance.
pub fn uncertainty(
    data: &Data,
    model: &Model,
    method: Method,
    dispersion: f64,
    robust: bool,
) -> Result<Uncertainty> {
    with_system(data, model, method, |design, system| {
        let solution = system.solve(&system.side(design));
        let mut covariance = model_covariance(design, model, system)? * dispersion;
        if robust {
            // The sampling variance is replaced; the allowance for bias stays.
            let excess =
                robust_gram(design, system, &solution, dispersion) - &design.gram * dispersion;
            let excess = select(&excess, &system.rights(), &system.rights());
            let capped = capped(design, model, system)?;
            covariance += capped.as_ref().unwrap_or(system).sandwich(&excess);
        }
        let columns = (system.slots.iter().filter(|slot| slot.term.is_none()))
            .map(|slot| (slot.left, &design.frame.columns[slot.left]))
            .map(|(index, column)| (index, column.centre, column.scale))
            .collect();
        let component = |(index, term): (usize, &super::Term)| {
            Some(Component {
                measure: design.frame.axes[index].measure.clone(),
                method,
                bandwidth: term.fixed()?,
                degree: term.degree,
                sources: system.sources(design, model, index),
            })
        };
        let coefficients = Coefficients::new(design, model, system, &solution, &covariance);
        let (ones, response) = (
            &design.frame.columns[0],
            &design.frame.columns[design.frame.response()],
        );
        let mut estimates = solution * response.scale;
        if model.intercept {
            estimates[0] += response.centre * ones.scale;
        }
        Ok(Uncertainty {
            estimates,
            covariance,
            columns,
            bases: model
                .terms
                .iter()
                .enumerate()
                .filter_map(component)
                .collect(),
            coefficient_covariance: coefficients.covariance,
        })
    })
}
