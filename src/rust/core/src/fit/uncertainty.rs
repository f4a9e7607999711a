//! What follows from a fit's equations: leverages, spectra and covariances.

use rayon::prelude::*;

use super::absorbed::Absorbed;
use super::adjustment::places_among;
use super::robust::sandwich;
use super::{Coefficients, Design, Field, Model, RowReader, Stored, System};
use crate::error::require;
use crate::linalg::{as_matrix, column, cross, outer, product, select, Matrix};
use crate::rows::{Data, Layout};
use crate::runtime::{advance, expect_steps};
use crate::smooth::{Accuracy, Component, Method};
use crate::terms::Term;
use crate::Result;

/// What the errors are taken to be.
#[derive(Debug, Clone, Copy)]
pub enum Errors<'a> {
    /// As the model says, with variance the dispersion over the weight.
    Modelled,
    /// Of any variance.
    Uneven,
    /// Also dependent within the clusters with these labels.
    Clustered(&'a [usize]),
}

/// The covariance of a fit's unknowns, and the functions that they multiply.
pub struct Uncertainty {
    /// The unknowns, in the response's units.
    pub estimates: Matrix,
    pub covariance: Matrix,
    /// The first unknowns multiply standardised columns. For each: the column
    /// (zero for the ones), its centre and its scale.
    pub columns: Vec<(usize, f64, f64)>,
    /// The other unknowns multiply these functions, term after term.
    pub bases: Vec<Stored>,
    /// The covariance of the [`Coefficients`], and then of those beside centred terms.
    pub coefficient_covariance: Matrix,
    /// For each term, what its confounders add to the mean squared error of its unknowns.
    /// It is empty where there are none.
    pub confounding: Vec<Matrix>,
    /// One for each contrast that was asked for.
    pub contrasts: Vec<Variance>,
}

pub struct Variance {
    /// Under the model.
    pub modelled: f64,
    /// What the confounders of its smooth terms add.
    pub confounding: f64,
    /// The degrees of freedom of its estimate.
    pub df: f64,
}

/// What a covariance is asked for.
#[derive(Debug, Clone, Copy)]
pub struct Inquiry<'a> {
    pub dispersion: f64,
    pub errors: Errors<'a>,
    /// Rows on the coefficients of [`Uncertainty::coefficient_covariance`].
    pub contrasts: &'a [f64],
    /// Some terms, each with the model whose other terms hold its confounders.
    pub confounded: &'a [(usize, Model)],
}

/// When two terms can both interpolate a row, no data say how they share it,
/// and its unbounded variance would spread along both centred curves. The
/// covariance then caps it with this ridge.
const CAP: f64 = 1e-4;

fn capped(design: &Design, model: &Model, system: &System) -> Result<Option<System>> {
    let variances = system.inverse().diagonal();
    let mut slots = system.slots.iter().zip(variances.iter());
    (slots.any(|(slot, variance)| {
        slot.shrunk && slot.smoother.is_some() && variance.abs() * CAP > 1.0
    }))
    .then(|| System::with_ridge(design, model, CAP))
    .transpose()
}

/// The covariance of the unknowns under the model, for unit dispersion.
pub(super) fn model_covariance(design: &Design, model: &Model, system: &System) -> Result<Matrix> {
    Ok(capped(design, model, system)?
        .as_ref()
        .unwrap_or(system)
        .covariance(design))
}

/// A model's unknowns, as a linear function of some scores.
struct Linear {
    solution: Matrix,
    /// Their covariance under the model, for unit dispersion.
    modelled: Matrix,
    /// The places of the scores among all, and the matrix that takes them to the unknowns.
    places: Vec<usize>,
    influence: Matrix,
    /// The term of each unknown.
    terms: Vec<Option<usize>>,
}

impl Linear {
    /// Adds the design columns of its scores to `all`.
    fn new(design: &Design, model: &Model, system: &System, all: &mut Vec<usize>) -> Result<Self> {
        let capped = capped(design, model, system)?;
        let (columns, influence) = capped.as_ref().unwrap_or(system).influence();
        Ok(Self {
            solution: system.solution(design),
            modelled: capped.as_ref().unwrap_or(system).covariance(design),
            places: places_among(all, &columns),
            influence,
            terms: system.slots.iter().map(|slot| slot.term).collect(),
        })
    }

    fn unknowns_of(&self, term: usize) -> Vec<usize> {
        (0..self.terms.len())
            .filter(|&k| self.terms[k] == Some(term))
            .collect()
    }

    /// The covariance of some `unknowns`, if that of all the scores is `excess` beyond the
    /// model's. The sampling variance is replaced; the allowance for bias stays.
    fn covariance(&self, unknowns: &[usize], dispersion: f64, excess: Option<&Matrix>) -> Matrix {
        let modelled = select(&self.modelled, unknowns, unknowns) * dispersion;
        let influence = self.influence.select_rows(unknowns);
        excess.into_iter().fold(modelled, |sum, excess| {
            sum + outer(
                &product(&influence, &select(excess, &self.places, &self.places)),
                &influence,
            )
        })
    }
}

fn hat_diagonal(design: &Design, system: &System) -> Vec<f64> {
    const BATCH: usize = 512;
    let variances = Absorbed::new(design)
        .map(|a| a.variances)
        .unwrap_or_default();
    let reader = |columns: Vec<usize>| RowReader::with_shares(design, &columns, &variances);
    let (left, right) = (reader(system.lefts()), reader(system.rights()));
    let mut diagonal = vec![0.0; design.frame.data.rows()];
    expect_steps(diagonal.len().div_ceil(BATCH));
    diagonal
        .par_chunks_mut(BATCH)
        .enumerate()
        .for_each(|(batch, target)| {
            let rows: Vec<usize> = (batch * BATCH..).take(target.len()).collect();
            target.copy_from_slice(&system.leverages(&left.read(&rows), &right.read(&rows)));
            if let Some((tensor, (codes, _))) = design.frame.absorbed_levels() {
                for (target, row) in target.iter_mut().zip(rows) {
                    let mass = design.frame.data.weight(row) * tensor.multiplier(row).powi(2);
                    *target += mass * variances[codes[row]];
                }
            }
            advance();
        });
    diagonal
}

/// Builds the equations of the first of some `models`, on a design for them all, for `action`.
fn with_system<T>(
    data: &Data,
    models: &[&Model],
    method: Method,
    action: impl FnOnce(&Design, &System) -> Result<T>,
) -> Result<T> {
    for model in models {
        model.check_whole(data)?;
        require(model.is_fixed(), "Every bandwidth must be given.")?;
    }
    let frame = Model::compress(models, data, &Layout::new(data)?, method, Accuracy::Fit)?;
    let design = Design::new(&frame, models, method, Accuracy::Fit)?;
    action(&design, &System::new(&design, models[0])?)
}

/// The diagonal of the hat matrix.
pub fn leverages(data: &Data, model: &Model, method: Method) -> Result<Vec<f64>> {
    with_system(data, &[model], method, |design, system| {
        Ok(hat_diagonal(design, system))
    })
}

/// The eigenvalues of the first term's smoother H*.
pub fn spectrum(data: &Data, model: &Model, method: Method) -> Result<Vec<f64>> {
    with_system(data, &[model], method, |design, _| {
        let basis = model.terms.first().and_then(|term| design.basis(term));
        Ok(basis.map(|basis| basis.spectrum()).unwrap_or_default())
    })
}

/// The degrees of freedom of a contrast's variance, of which some rests on the
/// estimated variances of random terms, and the rest has its `own`. The parts may
/// all come from the same few groups, so their harmonic mean is taken.
fn pooled_degrees(
    data: &Data,
    model: &Model,
    system: &System,
    degrees: &[f64],
    (direction, whole): (&Matrix, f64),
    own: f64,
) -> f64 {
    let (mut rest, mut inverse) = (1.0, 0.0);
    for (slot, value) in system.slots.iter().zip(direction.iter()) {
        let levels = slot
            .term
            .and_then(|k| Some((k, data.tensor(model.terms[k].covariate)?.levels()?.1)));
        if let Some((term, count)) = levels {
            let share = slot.penalty * value * value / whole;
            rest -= share;
            inverse += share / degrees[term].min(count as f64 - 1.0).max(1.0);
        }
    }
    1.0 / (inverse + f64::max(rest, 0.0) / own)
}

/// The functions that each term's unknowns multiply.
fn basis_of(
    design: &Design,
    model: &Model,
    system: &System,
    method: Method,
    index: usize,
) -> Stored {
    let (frame, term): (_, &Term) = (design.frame, &model.terms[index]);
    if let (Some(axis), Some(bandwidth)) = (frame.axes.get(term.covariate), term.fixed()) {
        return Stored::Curve(Component {
            measure: axis.measure.clone(),
            method,
            bandwidth,
            degree: term.degree,
            sources: system.sources(design, model, index),
            is_basis: true,
        });
    }
    let (start, coefficients) = design.raw(term.covariate);
    let own = system.slots.iter().filter(|slot| slot.term == Some(index));
    Stored::Field(Field {
        grid: frame.sheet(term.covariate).grid.clone(),
        sources: coefficients
            .select_columns(&own.map(|slot| slot.left - start).collect::<Vec<_>>()),
    })
}

impl Uncertainty {
    /// Adds the unknowns of an absorbed effect, which is the term with this `index`.
    fn add_absorbed(&mut self, system: &System, index: usize, functions: Matrix, dispersion: f64) {
        let count = system.slots.len();
        let before = system
            .slots
            .partition_point(|slot| slot.term.is_none_or(|term| term < index));
        let order: Vec<usize> = (0..before)
            .chain(0..count + 2)
            .chain(before..count)
            .collect();
        let mut covariance = self.covariance.clone().resize(count + 2, count + 2, 0.0);
        covariance[(count, count)] = dispersion;
        let mut estimates = self.estimates.clone().resize_vertically(count + 2, 0.0);
        estimates[count + 1] = 1.0;
        self.covariance = select(&covariance, &order, &order);
        self.estimates = estimates.select_rows(&order);
        if let Stored::Field(field) = &mut self.bases[index] {
            field.sources = functions;
        }
    }
}

/// The covariance of a fit.
pub fn uncertainty(
    data: &Data,
    model: &Model,
    method: Method,
    inquiry: Inquiry,
) -> Result<Uncertainty> {
    let Inquiry {
        dispersion,
        errors,
        contrasts,
        confounded,
    } = inquiry;
    let models: Vec<&Model> = [model]
        .into_iter()
        .chain(confounded.iter().map(|own| &own.1))
        .collect();
    with_system(data, &models, method, |design, system| {
        let mut columns = Vec::new();
        let fit = Linear::new(design, model, system, &mut columns)?;
        let beside = |(term, finer): &(usize, Model)| {
            Ok((
                *term,
                Linear::new(design, finer, &System::new(design, finer)?, &mut columns)?,
            ))
        };
        let finer: Vec<_> = confounded.iter().map(beside).collect::<Result<_>>()?;
        let solution = &fit.solution;
        let transform = Coefficients::new(design, model, system, solution, &fit.modelled).transform;
        require(
            contrasts.len() % transform.nrows() == 0,
            "The fit is damaged: its coefficients are altered.",
        )?;
        let count = contrasts.len() / transform.nrows();
        let contrasts = cross(
            &transform,
            &Matrix::from_column_slice(transform.nrows(), count, contrasts),
        );
        let directions = cross(&fit.influence, &contrasts).resize_vertically(columns.len(), 0.0);
        let clusters = match errors {
            Errors::Modelled => None,
            Errors::Uneven => Some(None),
            Errors::Clustered(labels) => Some(Some(labels)),
        };
        let scores = clusters
            .map(|clusters| {
                sandwich(
                    design,
                    (system, &columns),
                    dispersion,
                    clusters,
                    &directions,
                )
            })
            .transpose()?;
        let gram = select(&design.gram, &columns, &columns);
        let excess = scores.as_ref().map(|(meat, _)| meat - &gram * dispersion);
        let all: Vec<usize> = (0..solution.len()).collect();
        let covariance = fit.covariance(&all, dispersion, excess.as_ref());
        let mut confounding = vec![Matrix::zeros(0, 0); model.terms.len()];
        for (term, finer) in &finer {
            let (own, theirs) = (fit.unknowns_of(*term), finer.unknowns_of(*term));
            if own.len() == theirs.len() && !own.is_empty() {
                let shift = (finer.solution.select_rows(&theirs) - solution.select_rows(&own))
                    * design.frame.columns[design.frame.response()].scale;
                confounding[*term] = outer(&shift, &shift) - select(&covariance, &own, &own)
                    + finer.covariance(&theirs, dispersion, excess.as_ref());
            }
        }
        let degrees = system.term_degrees(design, model.terms.len());
        let describe = |k: usize| {
            let [contrast, direction] =
                [&contrasts, &directions].map(|all| as_matrix(column(all, k)));
            let form = |matrix: &Matrix, vector: &Matrix| vector.dot(&product(matrix, vector));
            let own = (scores.as_ref()).map_or(f64::INFINITY, |(_, sizes)| {
                sizes[k].degrees_of_freedom(form(&gram, &direction))
            });
            let whole = form(&fit.modelled, &contrast);
            let added = (confounding
                .iter()
                .enumerate()
                .filter(|own| !own.1.is_empty()))
            .map(|(term, added)| form(added, &contrast.select_rows(&fit.unknowns_of(term))));
            Variance {
                modelled: whole * dispersion,
                confounding: added.sum(),
                df: pooled_degrees(data, model, system, &degrees, (&direction, whole), own),
            }
        };
        let (ones, response) = (
            &design.frame.columns[0],
            &design.frame.columns[design.frame.response()],
        );
        let mut estimates = solution * response.scale;
        if model.intercept {
            estimates[0] += response.centre * ones.scale;
        }
        let mut result = Uncertainty {
            estimates,
            columns: (system.slots.iter().filter(|slot| slot.term.is_none()))
                .map(|slot| (slot.left, &design.frame.columns[slot.left]))
                .map(|(index, column)| (index, column.centre, column.scale))
                .collect(),
            bases: (0..model.terms.len())
                .map(|k| basis_of(design, model, system, method, k))
                .collect(),
            coefficient_covariance: outer(&product(&transform, &covariance), &transform),
            contrasts: (0..count).into_par_iter().map(describe).collect(),
            confounding,
            covariance,
        };
        let index = model
            .terms
            .iter()
            .position(|term| Some(term.covariate) == data.absorbed());
        if let Some((absorbed, index)) = Absorbed::new(design).zip(index) {
            let effects = absorbed.effects(&system.residual(design, solution)) * response.scale;
            let functions = absorbed.functions(system, &result.estimates, &effects);
            result.add_absorbed(system, index, functions, dispersion);
        }
        Ok(result)
    })
}
