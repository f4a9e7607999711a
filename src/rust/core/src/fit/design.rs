//! The basis functions of a set of models, and their inner products.

use rayon::prelude::*;

use super::{Model, Term};
use crate::linalg::{add_scaled, as_matrix, column, column_mut, cross, product, Matrix};
use crate::rows::{Axis, Frame, Products, ORDER};
use crate::smooth::{Accuracy, Basis, Method, Polynomials, Smoother};
use crate::{limits, Error, Result};

/// One unknown of a model's backfitting equations.
#[derive(Debug, Clone, Copy)]
pub struct Slot {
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
}

/// A basis, and where its columns start within its axis's block.
struct Placed<'a> {
    term: Term,
    basis: Basis<'a>,
    start: usize,
}

/// The design's functions on one axis: first the polynomials, then each basis.
pub struct Block<'a> {
    /// The design column of the first function.
    pub start: usize,
    pub polynomials: Polynomials,
    pub values: Matrix,
    coefficients: Matrix,
    bases: Vec<Placed<'a>>,
}

/// The frame's columns followed by a block for each axis.
pub struct Design<'a> {
    pub frame: &'a Frame<'a>,
    pub blocks: Vec<Block<'a>>,
    pub gram: Matrix,
}

fn same_smoother(a: &Term, b: &Term) -> bool {
    (a.degree, a.bandwidth) == (b.degree, b.bandwidth)
}

impl<'a> Block<'a> {
    fn new(axis: &'a Axis, terms: Vec<Term>, method: Method, accuracy: Accuracy) -> Self {
        let degree = terms.iter().map(|term| term.polynomial).max().unwrap_or(0);
        let polynomials = Polynomials::of(&axis.measure, degree);
        let build = |(index, term): (usize, &Term)| {
            if terms[..index]
                .iter()
                .any(|other| same_smoother(term, other))
            {
                return None;
            }
            let smoother =
                Smoother::new(&axis.measure, method, term.fixed()?, term.degree, accuracy);
            Some((*term, Basis::new(smoother)))
        };
        let built: Vec<_> = terms.par_iter().enumerate().filter_map(build).collect();
        let rows = axis.measure.nodes.len();
        let mut values = polynomials.values.clone();
        let mut bases = Vec::new();
        for (term, basis) in built {
            let start = values.len() / rows;
            values.extend_from_slice(basis.left.as_slice());
            if let Some((right, adjoint_polynomials)) = &basis.adjoint {
                values.extend_from_slice(right.as_slice());
                values.extend_from_slice(adjoint_polynomials.as_slice());
            }
            bases.push(Placed { term, basis, start });
        }
        let values = Matrix::from_vec(rows, values.len() / rows, values);
        Self {
            start: 0,
            polynomials,
            coefficients: axis.coefficients(&values),
            values,
            bases,
        }
    }

    fn placed(&self, term: &Term) -> Option<&Placed<'a>> {
        self.bases.iter().find(|p| same_smoother(&p.term, term))
    }

    /// This block's part of a vector over the design's columns.
    fn part(&self, combination: &[f64]) -> Matrix {
        as_matrix(&combination[self.start..][..self.values.ncols()])
    }

    /// The node values of this block's part of a combination of columns.
    pub fn function(&self, combination: &[f64]) -> Matrix {
        product(&self.values, &self.part(combination))
    }
}

impl<'a> Design<'a> {
    pub fn new(
        frame: &'a Frame<'a>,
        models: &[&Model],
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Self> {
        let block = |(covariate, axis): (usize, &'a Axis<'a>)| {
            let terms = models.iter().filter_map(|m| m.term_on(covariate).copied());
            Block::new(axis, terms.collect(), method, accuracy)
        };
        let mut blocks: Vec<_> = frame.axes.par_iter().enumerate().map(block).collect();
        let mut needed = frame.columns.len();
        for block in &mut blocks {
            block.start = needed;
            needed += block.values.ncols();
        }
        if needed > limits::BASIS {
            let limit = limits::BASIS;
            return Err(Error::BasisTooLarge { needed, limit });
        }
        let mut design = Self {
            frame,
            blocks,
            gram: Matrix::zeros(0, 0),
        };
        design.gram = design.gram_of(&frame.products);
        Ok(design)
    }

    pub fn size(&self) -> usize {
        let functions: usize = self.blocks.iter().map(|block| block.values.ncols()).sum();
        self.frame.columns.len() + functions
    }

    /// The inner products of all columns under the weights of `products`.
    pub fn gram_of(&self, products: &Products) -> Matrix {
        let pair = |(a, b): (usize, usize)| {
            // The table is applied to the narrower block.
            let width = |axis: usize| self.blocks[axis].values.ncols();
            let (wide, narrow) = if width(a) < width(b) { (b, a) } else { (a, b) };
            let sums = products.apply(wide, narrow, &self.blocks[narrow].coefficients);
            let corner = (self.blocks[wide].start, self.blocks[narrow].start);
            (corner, cross(&self.blocks[wide].coefficients, &sums))
        };
        let axes = 0..self.blocks.len();
        let pairs: Vec<_> = axes.flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
        let mut parts: Vec<_> = pairs.into_par_iter().map(pair).collect();
        parts.push(((0, 0), products.columns.clone()));
        for (axis, block) in self.blocks.iter().enumerate() {
            parts.push((
                (block.start, 0),
                cross(&block.coefficients, products.mixed(axis)),
            ));
        }
        let mut gram = Matrix::zeros(self.size(), self.size());
        for ((row, column), part) in parts {
            let mirror = part.transpose();
            let part = if row == column {
                (part + &mirror) * 0.5
            } else {
                part
            };
            gram.view_mut((column, row), mirror.shape())
                .copy_from(&mirror);
            gram.view_mut((row, column), part.shape()).copy_from(&part);
        }
        gram
    }

    /// The basis of a term that has a bandwidth.
    pub fn basis(&self, term: &Term) -> Option<&Basis<'a>> {
        Some(&self.blocks[term.covariate].placed(term)?.basis)
    }

    /// The unknowns of `model`: its parametric columns, then each term's
    /// polynomials and shrunk functions.
    pub fn slots(&self, model: &Model) -> Vec<Slot> {
        let least_squares = |left: usize, term: Option<usize>| Slot {
            left,
            right: left,
            term,
            smoother: None,
            shrunk: false,
        };
        let intercept = model.intercept.then_some(0).into_iter();
        let columns = intercept.chain(model.columns.iter().map(|column| column + 1));
        let mut slots: Vec<_> = columns.map(|left| least_squares(left, None)).collect();
        for (index, term) in model.terms.iter().enumerate() {
            let block = &self.blocks[term.covariate];
            let placed = block.placed(term);
            let smoothed = |left: usize, right: usize, shrunk: bool| Slot {
                left: block.start + left,
                right: block.start + right,
                term: Some(index),
                smoother: Some(index),
                shrunk,
            };
            let first = usize::from(self.frame.axes[term.covariate].covariate.centred);
            for power in first..block.polynomials.rank.min(term.polynomial + 1) {
                slots.push(match placed.filter(|_| power <= term.degree) {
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
                slots.extend((*start..start + rank).map(|k| smoothed(k, k + shift, true)));
            }
        }
        slots
    }

    /// Splits a combination of the design's columns into the factors of the
    /// frame's columns and the coefficients of a function on each axis.
    pub fn split(&self, combination: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let function = |block: &Block| {
            let coefficients = product(&block.coefficients, &block.part(combination));
            coefficients.as_slice().to_vec()
        };
        (
            combination[..self.frame.columns.len()].to_vec(),
            self.blocks.iter().map(function).collect(),
        )
    }

    /// A combination of the design's columns in every row, in the response's units.
    pub fn in_rows(&self, combination: &[f64]) -> Vec<f64> {
        let scale = self.frame.columns[self.frame.response()].scale;
        let scaled: Vec<f64> = combination.iter().map(|factor| factor * scale).collect();
        let (factors, functions) = self.split(&scaled);
        self.frame.combine(&factors, &functions)
    }

    /// Prepares to evaluate the given design columns row by row.
    pub fn reader(&self, columns: &[usize]) -> RowReader<'_> {
        RowReader {
            design: self,
            transposed: self
                .blocks
                .iter()
                .map(|b| b.coefficients.transpose())
                .collect(),
            columns: columns.to_vec(),
        }
    }
}

/// Evaluates chosen design columns in chosen rows.
pub struct RowReader<'a> {
    design: &'a Design<'a>,
    transposed: Vec<Matrix>,
    columns: Vec<usize>,
}

impl RowReader<'_> {
    /// A column for each of `rows`, scaled by the root of the row's weight.
    pub fn read(&self, rows: &[usize]) -> Matrix {
        read_rows(self, rows)
    }
}

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
fn read_rows(reader: &RowReader, rows: &[usize]) -> Matrix {
    let Design { frame, blocks, .. } = reader.design;
    let mut result = Matrix::zeros(reader.columns.len(), rows.len());
    let mut all = vec![0.0; reader.design.size()];
    for (index, &row) in rows.iter().enumerate() {
        all.fill(0.0);
        for (target, source) in all.iter_mut().zip(&frame.columns) {
            *target = source.value(row);
        }
        for ((axis, block), transposed) in frame.axes.iter().zip(blocks).zip(&reader.transposed) {
            let (cell, u) = axis.place(row);
            let mut power = axis.covariate.multiplier(row);
            for k in 0..ORDER {
                add_scaled(
                    &mut all[block.start..],
                    power,
                    column(transposed, ORDER * cell + k),
                );
                power *= u;
            }
        }
        let root = frame.data.weight(row).sqrt();
        for (target, &source) in column_mut(&mut result, index)
            .iter_mut()
            .zip(&reader.columns)
        {
            *target = root * all[source];
        }
    }
    result
}
