//! A design: the columns of some models, and their inner products.
//!
//! It is built once, for all the responses of its frame. A [`System`] holds one model's
//! equations, and solves them for any of those.

mod absorbed;
mod borrowed;
mod coefficients;
mod compress;
mod cycle;
mod extension;
mod model;
mod reader;
mod system;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub use self::absorbed::Absorbed;
pub use self::borrowed::{places_among, Borrowed};
pub use self::coefficients::Coefficients;
pub use self::cycle::{backfit, Convergence};
pub use self::extension::{Addition, Extension};
pub use self::model::{Adjustment, Model};
pub use self::reader::{RowColumns, RowReader, Through};
pub use self::system::{independent, unaliased, System, RIDGE};
use crate::frame::{Axis, Combination, Frame, Measure, Response};
use crate::linalg::{as_matrix, cross, dot, product, select, Matrix};
use crate::smooth::{less_constants, Accuracy, Basis, Centring, Method, Polynomials, Smoother};
use crate::term::{Prior, Term};
use crate::thresholds::MEDIUM_CELLS;
use crate::Result;

/// One unknown of a model's backfitting equations.
#[derive(Debug, Clone, Copy)]
pub struct Unknown {
    /// The design column that the unknown multiplies.
    pub left: usize,
    /// The design column that its equation tests the residuals against. Only
    /// the classical estimator's differs from `left`.
    pub right: usize,
    /// The smooth term that it belongs to.
    pub term: Option<usize>,
    /// The term whose smoother updates it; `None` for least squares.
    pub smoother: Option<usize>,
    /// Whether it is shrunk, as all but the polynomials are.
    pub shrunk: bool,
    /// Its penalty, beyond what a curve's smoother implies.
    pub penalty: f64,
}

/// A basis, and where its columns start within its axis's block.
struct Placed<'a> {
    term: Term,
    basis: Basis<'a>,
    start: usize,
}

/// The design's functions on one axis: first the polynomials, then each basis.
pub struct CurveBlock<'a> {
    /// The design column of the first function.
    pub start: usize,
    pub polynomials: Polynomials,
    /// Centred on their own rows.
    pub values: Matrix,
    /// What is taken from each to centre it on a reference, or zeros.
    pub means: Vec<f64>,
    measure: &'a Measure,
    coefficients: Matrix,
    bases: Vec<Placed<'a>>,
}

/// The design's functions on one tensor: the columns of each term in turn.
struct TensorBlock {
    start: usize,
    coefficients: Matrix,
    /// Each term, where its columns start within the block, and their priors.
    terms: Vec<(Term, usize, Vec<Prior>)>,
}

impl TensorBlock {
    fn new(frame: &Frame, source: usize, all: Vec<&Term>, method: Method) -> Self {
        let is_new = |k: &usize| !all[..*k].iter().any(|other| other.has_columns_of(all[*k]));
        let build = |k: usize| (all[k], all[k].kind.columns(frame, all[k], method));
        let shapes: Vec<_> = (0..all.len())
            .into_par_iter()
            .filter(is_new)
            .map(build)
            .collect();
        let (mut values, mut terms, mut count) = (Vec::new(), Vec::new(), 0);
        for (term, shape) in shapes {
            values.extend_from_slice(shape.coefficients.as_slice());
            terms.push((term.clone(), count, shape.priors));
            count += shape.coefficients.ncols();
        }
        Self {
            start: 0,
            coefficients: Matrix::from_vec(frame.span(source).len(), count, values),
            terms,
        }
    }

    fn unknowns(&self, index: usize, term: &Term) -> Vec<Unknown> {
        let own = self
            .terms
            .iter()
            .filter(|placed| placed.0.has_columns_of(term));
        let columns = own.flat_map(|(_, start, priors)| (self.start + start..).zip(priors));
        let unknown = |(left, prior): (usize, &Prior)| Unknown {
            left,
            right: left,
            term: Some(index),
            smoother: None,
            shrunk: term.kind.is_random() || matches!(prior, Prior::Eigenvalue(_)),
            penalty: prior.penalty(term),
        };
        columns.map(unknown).collect()
    }
}

/// The frame's columns, then a block for each source.
pub struct Design<'a> {
    pub frame: &'a Frame<'a>,
    pub blocks: Vec<CurveBlock<'a>>,
    tensor_blocks: Vec<TensorBlock>,
    pub gram: Matrix,
}

impl<'a> CurveBlock<'a> {
    fn new(
        axis: &'a Axis,
        count: usize,
        terms: Vec<Term>,
        method: Method,
        accuracy: Accuracy,
    ) -> Self {
        let degree = terms.iter().map(|term| term.polynomial).max().unwrap_or(0);
        let polynomials = Polynomials::of(&axis.measure, degree);
        let build = |(index, term): (usize, &Term)| {
            if terms[..index]
                .iter()
                .any(|other| term.has_columns_of(other))
            {
                return None;
            }
            let mut smoother =
                Smoother::new(&axis.measure, method, term.fixed()?, term.degree, accuracy);
            if accuracy == Accuracy::Fit && count > MEDIUM_CELLS.get() {
                smoother.neglect(1e-6);
            }
            if term.is_rough {
                smoother.neglect(0.01 * smoother.trace());
            }
            Some((term.clone(), Basis::new(smoother, term.reproduced())))
        };
        let built: Vec<_> = terms.par_iter().enumerate().filter_map(build).collect();
        let rows = axis.measure.nodes.len();
        let mut values = polynomials.values.clone();
        let measure = &axis.measure;
        let centring = (axis.covariate.reference).map(|reference| Centring { measure, reference });
        let mut means =
            (centring.as_ref()).map_or(Vec::new(), |c| c.polynomial_means(&polynomials));
        let mut bases = Vec::new();
        for (term, basis) in built {
            let start = values.len() / rows;
            means.resize(start, 0.0);
            means.extend(centring.iter().flat_map(|c| c.basis_means(&basis)));
            values.extend_from_slice(basis.left.as_slice());
            if let Some((right, adjoint_polynomials)) = &basis.adjoint {
                values.extend_from_slice(right.as_slice());
                values.extend_from_slice(adjoint_polynomials.as_slice());
            }
            bases.push(Placed { term, basis, start });
        }
        let values = Matrix::from_vec(rows, values.len() / rows, values);
        means.resize(values.ncols(), 0.0);
        let centred = centring.map(|_| less_constants(&values, measure, &means));
        Self {
            start: 0,
            polynomials,
            coefficients: axis.coefficients(centred.as_ref().unwrap_or(&values)),
            values,
            means,
            measure,
            bases,
        }
    }

    fn placed(&self, term: &Term) -> Option<&Placed<'a>> {
        self.bases.iter().find(|p| p.term.has_columns_of(term))
    }

    /// This block's part of a vector over the design's columns.
    fn part(&self, combination: &[f64]) -> Matrix {
        as_matrix(&combination[self.start..][..self.values.ncols()])
    }

    /// The node values of this block's part of a combination of columns.
    pub fn function(&self, combination: &[f64]) -> Matrix {
        let part = self.part(combination);
        let mean = dot(&self.means, part.as_slice());
        less_constants(&product(&self.values, &part), self.measure, &[mean])
    }

    /// The means of a term's shrunk functions.
    pub fn means_of(&self, term: &Term) -> &[f64] {
        (self.placed(term)).map_or(&[], |own| {
            &self.means[own.start..][..own.basis.left.ncols()]
        })
    }
}

impl<'a> Design<'a> {
    pub fn new(
        frame: &'a Frame<'a>,
        models: &[&Model],
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Self> {
        // A basis has a few columns for each cell, and is copied as it is built.
        let cells = frame
            .axes
            .iter()
            .map(|axis| (axis.measure.cells.len(), axis.size()));
        crate::limits::reserve(cells.map(|(cells, size)| 12 * cells * size).sum())?;
        let block = |(covariate, axis): (usize, &'a Axis<'a>)| {
            let terms = models.iter().flat_map(|m| m.all_on(covariate)).cloned();
            CurveBlock::new(
                axis,
                frame.sample.count(),
                terms.collect(),
                method,
                accuracy,
            )
        };
        let mut blocks: Vec<_> = frame.axes.par_iter().enumerate().map(block).collect();
        let tensor_block = |source: usize| {
            let terms = models.iter().flat_map(|m| m.all_on(source));
            TensorBlock::new(frame, source, terms.collect(), method)
        };
        let mut tensor_blocks: Vec<_> = (blocks.len()..frame.sample.sources())
            .map(tensor_block)
            .collect();
        let mut needed = frame.columns.len();
        let starts = (blocks.iter_mut().map(|b| (&mut b.start, &b.coefficients))).chain(
            tensor_blocks
                .iter_mut()
                .map(|p| (&mut p.start, &p.coefficients)),
        );
        for (start, coefficients) in starts {
            *start = needed;
            needed += coefficients.ncols();
        }
        crate::limits::check_basis(needed)?;
        // The Gram matrix, the equations and their inverses, and a test's rows.
        crate::limits::reserve(needed * (8 * needed + 3 * frame.sample.rows().min(10_000)))?;
        let mut design = Self {
            frame,
            blocks,
            tensor_blocks,
            gram: Matrix::zeros(0, 0),
        };
        let functions: Vec<_> = design.sources().map(|own| own.1).collect();
        // Where a curve's products are those of its plain node values, those are more accurate.
        let plain = |source: usize| {
            let block = design
                .blocks
                .get(source)
                .filter(|_| frame.is_plain(source))?;
            Some(cross(&block.values, &block.values))
        };
        design.gram = frame.gram(&frame.products, &functions, plain);
        Ok(design)
    }

    /// A source's first design column, and its columns' raw coefficients.
    pub fn raw(&self, source: usize) -> (usize, &Matrix) {
        match self.blocks.get(source) {
            Some(block) => (block.start, &block.coefficients),
            None => {
                let block = &self.tensor_blocks[source - self.blocks.len()];
                (block.start, &block.coefficients)
            }
        }
    }

    fn sources(&self) -> impl Iterator<Item = (usize, &Matrix)> {
        (0..self.frame.sample.sources()).map(|source| self.raw(source))
    }

    pub fn size(&self) -> usize {
        self.frame.columns.len() + self.sources().map(|raw| raw.1.ncols()).sum::<usize>()
    }

    /// The basis of a term that has a bandwidth.
    pub fn basis(&self, term: &Term) -> Option<&Basis<'a>> {
        Some(&self.blocks.get(term.covariate)?.placed(term)?.basis)
    }

    /// The unknowns of `model`: its parametric columns, then each term's
    /// polynomials and shrunk functions.
    pub fn unknowns(&self, model: &Model) -> Vec<Unknown> {
        let least_squares = |left: usize, term: Option<usize>| Unknown {
            left,
            right: left,
            term,
            smoother: None,
            shrunk: false,
            penalty: 0.0,
        };
        let columns = model.frame_columns().into_iter();
        let mut unknowns: Vec<_> = columns.map(|left| least_squares(left, None)).collect();
        for (index, term) in model.terms.iter().enumerate() {
            let Some(block) = self.blocks.get(term.covariate) else {
                unknowns.extend(
                    self.tensor_blocks[term.covariate - self.blocks.len()].unknowns(index, term),
                );
                continue;
            };
            let placed = block.placed(term);
            let smoothed = |left: usize, right: usize, shrunk: bool| Unknown {
                left: block.start + left,
                right: block.start + right,
                term: Some(index),
                smoother: Some(index),
                shrunk,
                penalty: if shrunk { 0.0 } else { term.precision(0) },
            };
            let first = usize::from(self.frame.axes[term.covariate].covariate.centred);
            for power in first..block.polynomials.rank.min(term.polynomial + 1) {
                unknowns.push(match placed.filter(|_| power <= term.degree) {
                    None => least_squares(block.start + power, Some(index)),
                    Some(Placed { basis, start, .. }) if basis.adjoint.is_some() => {
                        smoothed(power, start + 2 * basis.left.ncols() + power, false)
                    }
                    Some(_) => smoothed(power, power, false),
                });
            }
            if let Some(Placed { basis, start, .. }) = placed {
                let rank = basis.left.ncols();
                let shift = if basis.adjoint.is_some() { rank } else { 0 };
                unknowns.extend((*start..start + rank).map(|k| smoothed(k, k + shift, true)));
            }
        }
        unknowns
    }

    /// A combination of the design's columns, as one of the frame's raw functions.
    pub fn combination(&self, combination: &[f64]) -> Combination {
        let function = |(start, coefficients): (usize, &Matrix)| {
            let part = as_matrix(&combination[start..][..coefficients.ncols()]);
            product(coefficients, &part).data.into()
        };
        let factors = combination[..self.frame.columns.len()].to_vec();
        (self.frame).combination(factors, self.sources().map(function).collect())
    }

    /// The sum of squares of a combination of the design's columns.
    pub fn squares(&self, factors: &[f64]) -> f64 {
        let factors = as_matrix(factors);
        factors.dot(&product(&self.gram, &factors)).max(0.0)
    }

    /// The products of some columns with a response, in its units.
    pub fn scores(&self, columns: &[usize], response: Response) -> Matrix {
        select(&self.gram, columns, &[response.column]) * response.scale
    }
}
