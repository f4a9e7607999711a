//! The covariance of a fit, for its coefficients, its bands and its predictions.

use rayon::prelude::*;

use super::{Stored, TensorFunctions};
use crate::dependence::{sandwich, Correction};
use crate::design::{places_among, Absorbed, Coefficients, Design, Model, System};
use crate::error::require;
use crate::layout::Layout;
use crate::linalg::{as_matrix, column, congruent, cross, outer, product, select, Matrix};
use crate::sample::Sample;
use crate::smooth::{Accuracy, Component, Method};
use crate::term::Term;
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
    /// Whether the covariance of the scores comes from the residuals, and not from the model.
    pub is_robust: bool,
    /// Whether those are corrected for their leverage.
    pub is_corrected: bool,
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
    let mut unknowns = system.unknowns.iter().zip(variances.iter());
    (unknowns.any(|(unknown, variance)| {
        unknown.shrunk && unknown.smoother.is_some() && variance.abs() * CAP > 1.0
    }))
    .then(|| System::with_ridge(design, model, CAP))
    .transpose()
}

/// The covariance of the unknowns under the model, for unit dispersion.
pub fn model_covariance(design: &Design, model: &Model, system: &System) -> Result<Matrix> {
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
            solution: system.solution(design, design.frame.response(0)),
            modelled: capped.as_ref().unwrap_or(system).covariance(design),
            places: places_among(all, &columns),
            influence,
            terms: system.unknowns.iter().map(|unknown| unknown.term).collect(),
        })
    }

    fn unknowns_of(&self, term: usize) -> Vec<usize> {
        (0..self.terms.len())
            .filter(|&k| self.terms[k] == Some(term))
            .collect()
    }

    /// What a `finer` model adds to the mean squared error of a term, or an empty matrix.
    fn confounding(
        &self,
        finer: &Self,
        term: usize,
        dispersion: f64,
        excess: Option<&Matrix>,
    ) -> Matrix {
        let (own, theirs) = (self.unknowns_of(term), finer.unknowns_of(term));
        if own.len() != theirs.len() {
            return Matrix::default();
        }
        let shift = finer.solution.select_rows(&theirs) - self.solution.select_rows(&own);
        outer(&shift, &shift) - self.covariance(&own, dispersion, excess)
            + finer.covariance(&theirs, dispersion, excess)
    }

    /// The covariance of some `unknowns`, if that of all the scores is `excess` beyond the
    /// model's. The sampling variance is replaced; the allowance for bias stays.
    fn covariance(&self, unknowns: &[usize], dispersion: f64, excess: Option<&Matrix>) -> Matrix {
        let modelled = select(&self.modelled, unknowns, unknowns) * dispersion;
        let influence = self.influence.select_rows(unknowns);
        excess.into_iter().fold(modelled, |sum, excess| {
            sum + congruent(&influence, &select(excess, &self.places, &self.places))
        })
    }
}

/// Builds the equations of the first of some `models`, on a design for them all, for `action`.
pub fn with_system<T>(
    sample: &Sample,
    models: &[&Model],
    method: Method,
    action: impl FnOnce(&Design, &System) -> Result<T>,
) -> Result<T> {
    for model in models {
        model.check_whole(sample)?;
        require(model.is_fixed(), "Every bandwidth must be given.")?;
    }
    let frame = Model::compress(models, sample, &Layout::new(sample)?, method, Accuracy::Fit)?;
    let design = Design::new(&frame, models, method, Accuracy::Fit)?;
    action(&design, &System::new(&design, models[0])?)
}

/// The degrees of freedom of a contrast's variance, of which some rests on the
/// estimated variances of random terms, and the rest has its `own`. The parts may
/// all come from the same few groups, so their harmonic mean is taken.
fn pooled_degrees(
    sample: &Sample,
    model: &Model,
    system: &System,
    degrees: &[f64],
    (direction, whole): (&Matrix, f64),
    own: f64,
) -> f64 {
    let (mut rest, mut inverse) = (1.0, 0.0);
    for (unknown, value) in system.unknowns.iter().zip(direction.iter()) {
        let levels = unknown
            .term
            .and_then(|k| Some((k, sample.tensor(model.terms[k].covariate)?.levels()?.1)));
        if let Some((term, count)) = levels {
            let share = unknown.penalty * value * value / whole;
            rest -= share;
            inverse += share / degrees[term].min(count as f64 - 1.0).max(1.0);
        }
    }
    1.0 / (inverse + f64::max(rest, 0.0) / own)
}

/// The functions that each term's unknowns multiply.
pub fn basis_of(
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
    let own = system
        .unknowns
        .iter()
        .filter(|unknown| unknown.term == Some(index));
    Stored::Tensor(TensorFunctions {
        grid: frame.tensor_axes(term.covariate).grid.clone(),
        sources: coefficients
            .select_columns(&own.map(|unknown| unknown.left - start).collect::<Vec<_>>()),
    })
}

impl Uncertainty {
    /// Adds the unknowns of an absorbed effect, if there is one.
    fn add_absorbed(&mut self, design: &Design, model: &Model, system: &System, dispersion: f64) {
        let (absorbed, response) = (design.frame.sample.absorbed(), design.frame.response(0));
        let index = model
            .terms
            .iter()
            .position(|term| Some(term.covariate) == absorbed);
        let Some((absorbed, index)) = Absorbed::new(design).zip(index) else {
            return;
        };
        let effects = absorbed.effects(&system.residual(
            design,
            response,
            &system.solution(design, response),
        ));
        let functions = absorbed.functions(system, &self.estimates, &effects);
        let count = system.unknowns.len();
        let before = system
            .unknowns
            .partition_point(|unknown| unknown.term.is_none_or(|term| term < index));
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
        if let Stored::Tensor(field) = &mut self.bases[index] {
            field.sources = functions;
        }
    }
}

/// The covariance of a fit.
pub fn uncertainty(
    sample: &Sample,
    model: &Model,
    method: Method,
    inquiry: Inquiry,
) -> Result<Uncertainty> {
    let finer = inquiry.confounded.iter().map(|own| &own.1);
    let models: Vec<&Model> = [model].into_iter().chain(finer).collect();
    with_system(sample, &models, method, |design, system| {
        let mut result = covariance_of(design, model, system, inquiry)?;
        result.bases = (0..model.terms.len())
            .map(|k| basis_of(design, model, system, method, k))
            .collect();
        result.add_absorbed(design, model, system, inquiry.dispersion);
        Ok(result)
    })
}

/// All of the [`Uncertainty`] but its bases and any absorbed effect.
fn covariance_of(
    design: &Design,
    model: &Model,
    system: &System,
    inquiry: Inquiry,
) -> Result<Uncertainty> {
    let (frame, dispersion, mut columns) = (design.frame, inquiry.dispersion, Vec::new());
    let fit = Linear::new(design, model, system, &mut columns)?;
    let beside = |(_, finer): &(usize, Model)| {
        Linear::new(design, finer, &System::new(design, finer)?, &mut columns)
    };
    let finer: Vec<_> = inquiry
        .confounded
        .iter()
        .map(beside)
        .collect::<Result<_>>()?;
    let transform =
        Coefficients::new(design, model, system, (&fit.solution, 0.0), &fit.modelled).transform;
    let rows = transform.nrows();
    let count = inquiry.contrasts.len() / transform.nrows();
    require(
        rows * count == inquiry.contrasts.len(),
        "The fit is damaged: its coefficients are altered.",
    )?;
    let contrasts = cross(
        &transform,
        &Matrix::from_column_slice(rows, count, inquiry.contrasts),
    );
    let directions = cross(&fit.influence, &contrasts).resize_vertically(columns.len(), 0.0);
    let correction = match inquiry.is_corrected {
        true => Correction::Replaced(dispersion),
        false => Correction::AtLeast(1.0),
    };
    let scores = (inquiry.is_robust)
        .then(|| sandwich(design, (system, &columns), correction, &directions))
        .transpose()?;
    let gram = select(&design.gram, &columns, &columns);
    let excess = scores.as_ref().map(|(found, _)| found - &gram * dispersion);
    let all: Vec<usize> = (0..fit.solution.len()).collect();
    let covariance = fit.covariance(&all, dispersion, excess.as_ref());
    let mut confounding = vec![Matrix::default(); model.terms.len()];
    for ((term, _), finer) in inquiry.confounded.iter().zip(&finer) {
        confounding[*term] = fit.confounding(finer, *term, dispersion, excess.as_ref());
    }
    let degrees = system.term_degrees(design, model.terms.len());
    let form = |matrix: &Matrix, vector: &Matrix| vector.dot(&product(matrix, vector));
    let describe = |k: usize| {
        let [contrast, direction] = [&contrasts, &directions].map(|all| as_matrix(column(all, k)));
        let own = (scores.as_ref()).map_or(f64::INFINITY, |(_, sizes)| {
            sizes[k].degrees_of_freedom(form(&gram, &direction))
        });
        let whole = form(&fit.modelled, &contrast);
        let added = confounding.iter().enumerate();
        let added = (added.filter(|own| !own.1.is_empty()))
            .map(|(term, added)| form(added, &contrast.select_rows(&fit.unknowns_of(term))));
        Variance {
            modelled: whole * dispersion,
            confounding: added.sum(),
            df: pooled_degrees(
                frame.sample,
                model,
                system,
                &degrees,
                (&direction, whole),
                own,
            ),
        }
    };
    let mut estimates = fit.solution.clone();
    if model.intercept {
        estimates[0] += frame.response(0).centre * frame.columns[0].scale;
    }
    let parametric = system.unknowns.iter().filter(|own| own.term.is_none());
    Ok(Uncertainty {
        estimates,
        columns: (parametric.map(|own| (own.left, &frame.columns[own.left])))
            .map(|(index, column)| (index, column.centre, column.scale))
            .collect(),
        bases: Vec::new(),
        coefficient_covariance: congruent(&transform, &covariance),
        contrasts: (0..count).into_par_iter().map(describe).collect(),
        confounding,
        covariance,
    })
}
