//! Coefficients that are free of their confounders' smoothing bias.
//!
//! A search for bandwidths hands a curve to any column that follows it, since a column costs
//! nothing. So the columns' coefficients come from a less smooth model, and the other
//! unknowns are fitted to what those leave.

use super::search::{double_selection, Confounder, Request, Tested};
use super::{Adjustment, Design, Model, System};
use crate::linalg::{cross, inverse_root, outer, product, select, Matrix};
use crate::rows::{Frame, Layout};
use crate::smooth::{Accuracy, Method};
use crate::{Error, Result};

/// An adjustment is dropped if its squared shift and its added variance come to less than this
/// share of the coefficients' variance. No estimate then moves by a quarter of its error.
const NEGLIGIBLE: f64 = 0.05;

/// Which coefficients to protect, and from which terms.
#[derive(Debug, Clone, Copy)]
pub struct Protection<'a> {
    /// For each of the data's parametric columns, the number of its term.
    pub owners: &'a [usize],
    /// For each smooth term.
    pub confounders: &'a [Option<Confounder>],
}

/// Some unknowns of a system, as a less smooth system gives them.
pub struct Borrowed {
    /// Their positions.
    own: Vec<usize>,
    /// The design columns of that system, and the matrix that takes their scores to these unknowns.
    columns: Vec<usize>,
    influence: Matrix,
    /// The covariance of these, for unit dispersion.
    covariance: Matrix,
    /// How all the unknowns (rows) follow a change in each of these.
    response: Matrix,
    /// An inverse root of their covariance in their own system.
    root: Matrix,
}

/// The influence of a system's scores on some `unknowns`, and their covariance, when they are
/// found by least squares on what the rest of the system leaves of their columns and of the
/// response. The rest then smooths twice, which squares its share of the bias.
fn partial_regression(design: &Design, system: &System, unknowns: &[usize]) -> Option<[Matrix; 2]> {
    let inverse_of = |matrix: &Matrix| inverse_root(matrix).map(|root| cross(&root, &root));
    let (inverse, columns) = (system.inverse(), system.rights());
    let gram = select(&design.gram, &columns, &columns);
    // What the rest leaves of each column, as a combination of all.
    let own = inverse.select_columns(unknowns);
    let once = product(&own, &inverse_of(&own.select_rows(unknowns))?);
    let scores = product(&gram, &once);
    let smoothed = product(inverse, &scores) - product(&once, &cross(&own, &scores));
    let influence = outer(&inverse_of(&cross(&once, &scores))?, &(once - smoothed));
    let covariance = outer(&product(&influence, &gram), &influence);
    Some([influence, covariance])
}

impl Borrowed {
    pub fn new(design: &Design, model: &Model, system: &System) -> Result<Option<Self>> {
        let Some(finer) = model.finer() else {
            return Ok(None);
        };
        let finer = System::new(design, &finer)?;
        let find =
            |system: &System, column: usize| system.slots.iter().position(|s| s.left == column + 1);
        let (own, theirs): (Vec<_>, Vec<_>) = (model.adjustment.columns.iter())
            .filter_map(|&column| find(system, column).zip(find(&finer, column)))
            .unzip();
        let root = inverse_root(&select(system.inverse(), &own, &own)).ok_or(Error::Singular)?;
        let half = outer(&system.inverse().select_columns(&own), &root);
        let [influence, covariance] =
            partial_regression(design, &finer, &theirs).ok_or(Error::Singular)?;
        Ok(Some(Self {
            response: product(&half, &root),
            root,
            own,
            columns: finer.rights(),
            influence,
            covariance,
        }))
    }

    /// The less smooth system's values, less those of an ordinary `solution`.
    fn shift(&self, design: &Design, solution: &Matrix) -> Matrix {
        let scores = select(&design.gram, &self.columns, &[design.frame.response()]);
        product(&self.influence, &scores) - solution.select_rows(&self.own)
    }

    fn added_variance(&self, covariance: &Matrix) -> Matrix {
        &self.covariance - select(covariance, &self.own, &self.own)
    }

    pub fn adjust_solution(&self, design: &Design, solution: Matrix) -> Matrix {
        product(&self.response, &self.shift(design, &solution)) + solution
    }

    pub fn adjust_covariance(&self, covariance: Matrix) -> Matrix {
        outer(
            &product(&self.response, &self.added_variance(&covariance)),
            &self.response,
        ) + covariance
    }

    /// Adjusts the matrix that takes the scores of some design `columns` to the unknowns.
    pub fn adjust_influence(&self, columns: &mut Vec<usize>, influence: Matrix) -> Matrix {
        let places = places_among(columns, &self.columns);
        let influence = influence.resize_horizontally(columns.len(), 0.0);
        let mut shift = -influence.select_rows(&self.own);
        for (&place, scores) in places.iter().zip(self.influence.column_iter()) {
            shift.column_mut(place).axpy(1.0, &scores, 1.0);
        }
        product(&self.response, &shift) + influence
    }
}

/// The place of each of the `wanted` among `all`, to which those that are missing are added.
pub fn places_among(all: &mut Vec<usize>, wanted: &[usize]) -> Vec<usize> {
    let place = |column: &usize| {
        all.iter().position(|own| own == column).unwrap_or_else(|| {
            all.push(*column);
            all.len() - 1
        })
    };
    wanted.iter().map(place).collect()
}

/// Finds the bandwidths at which to estimate the coefficients of a fixed model. A term that is
/// nearly a function of a smooth one is left to the fit, where it keeps its power.
pub fn find<'a>(
    frame: Frame<'a>,
    layout: &Layout,
    model: &Model,
    (method, request): (Method, &Request),
    protection: Protection,
) -> Result<(Frame<'a>, Adjustment)> {
    let (data, mut frame) = (frame.data, Some(frame));
    let mut adjustment = Adjustment {
        columns: model.columns.clone(),
        ..Adjustment::default()
    };
    while !adjustment.columns.is_empty() {
        let mut null = model.clone();
        null.columns
            .retain(|column| !adjustment.columns.contains(column));
        null.terms = null.terms.iter().map(|term| term.unshrunk()).collect();
        let tested = Tested {
            null,
            confounders: protection.confounders.to_vec(),
            terms: Vec::new(),
            columns: adjustment.columns.clone(),
        };
        let found =
            double_selection(data, (&mut frame, layout), method, request, &[tested])?.remove(0);
        let Some(&(term, Some(column))) = found.inseparable.first() else {
            adjustment.terms = found.model.terms;
            break;
        };
        adjustment.inseparable.push((column, term));
        (adjustment.columns).retain(|&own| protection.owners[own] != protection.owners[column]);
    }
    Ok((frame.ok_or(Error::Singular)?, adjustment))
}

/// The frame's columns that a model adjusts, with their coefficients, and whether the
/// adjustment is worth having.
pub fn coefficients(
    frame: &Frame,
    model: &Model,
    (method, request): (Method, &Request),
) -> Result<(Vec<(usize, f64)>, bool)> {
    let design = Design::new(frame, &[model], method, Accuracy::Scan)?;
    let system = System::new(&design, model)?;
    let Some(borrowed) = system.borrowed() else {
        return Ok((Vec::new(), false));
    };
    let (ordinary, adjusted) = (
        system.solve(&system.side(&design)),
        system.solution(&design),
    );
    let free = frame.data.count() as f64 - system.degrees_of_freedom(&design).iter().sum::<f64>();
    let squares = design.squares(&system.residual(&design, &ordinary));
    let dispersion = request.scale.given(squares / free.max(1.0))
        / frame.columns[frame.response()].scale.powi(2);
    let shift = product(&borrowed.root, &borrowed.shift(&design, &ordinary)).norm_squared();
    let added = borrowed
        .added_variance(system.inverse())
        .dot(&cross(&borrowed.root, &borrowed.root));
    let given = borrowed
        .own
        .iter()
        .map(|&k| (system.slots[k].left, adjusted[k]));
    Ok((given.collect(), shift > dispersion * (NEGLIGIBLE - added)))
}
