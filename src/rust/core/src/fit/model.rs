//! Which columns and terms a model has.

use rayon::prelude::*;

use crate::error::require;
use crate::rows::{Cell, Data, Frame, Support};
use crate::smooth::{Accuracy, Method, MAX_DEGREE};
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bandwidth {
    /// The term is its polynomial alone.
    Infinite,
    Fixed(f64),
    /// A fit selects the bandwidth, and a test scans it.
    Free,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Term {
    /// The position of its covariate in the data.
    pub covariate: usize,
    /// The degree of the local polynomials.
    pub degree: usize,
    /// The degree of the global polynomial that the term fits without
    /// shrinkage. At least `degree`.
    pub polynomial: usize,
    pub bandwidth: Bandwidth,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    pub intercept: bool,
    /// Positions among the data's parametric columns.
    pub columns: Vec<usize>,
    pub terms: Vec<Term>,
}

impl Term {
    pub fn fixed(&self) -> Option<f64> {
        match self.bandwidth {
            Bandwidth::Fixed(bandwidth) => Some(bandwidth),
            _ => None,
        }
    }
}

impl Model {
    pub fn check(&self, data: &Data) -> Result<()> {
        let valid = |(index, term): (usize, &Term)| {
            term.covariate < data.covariates.len()
                && self.terms[..index]
                    .iter()
                    .all(|t| t.covariate != term.covariate)
                && (term.degree..=MAX_DEGREE).contains(&term.polynomial)
                && term.fixed().is_none_or(|bandwidth| bandwidth > 0.0)
        };
        require(
            self.columns
                .iter()
                .all(|&column| column < data.columns.len())
                && self.terms.iter().enumerate().all(valid),
            "The model does not match the data, or has an invalid degree or bandwidth.",
        )
    }

    /// Checks a model to be fitted, whose terms are the covariates in order.
    pub(super) fn check_whole(&self, data: &Data) -> Result<()> {
        self.check(data)?;
        let covariates = self.terms.iter().map(|term| term.covariate);
        require(
            covariates.eq(0..data.covariates.len())
                && self
                    .terms
                    .iter()
                    .all(|t| t.bandwidth != Bandwidth::Infinite),
            "A fit needs one smooth term for each covariate.",
        )
    }

    /// The positions of the terms whose bandwidth is free.
    pub fn free_terms(&self) -> Vec<usize> {
        (0..self.terms.len())
            .filter(|&index| self.terms[index].bandwidth == Bandwidth::Free)
            .collect()
    }

    /// The model with its free bandwidths, in order, set to `bandwidths`.
    pub fn with_bandwidths(&self, bandwidths: impl IntoIterator<Item = f64>) -> Self {
        let mut model = self.clone();
        for (index, bandwidth) in self.free_terms().into_iter().zip(bandwidths) {
            model.terms[index].bandwidth = Bandwidth::Fixed(bandwidth);
        }
        model
    }

    pub fn term_on(&self, covariate: usize) -> Option<&Term> {
        self.terms.iter().find(|term| term.covariate == covariate)
    }

    /// Cells for each covariate that are fine enough for all `models`.
    pub fn cells(
        models: &[&Model],
        data: &Data,
        supports: &[Support],
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Vec<Vec<Cell>>> {
        let cut = |(covariate, support): (usize, &Support)| {
            let bandwidths = models.iter().filter_map(|m| m.term_on(covariate)?.fixed());
            let smallest = bandwidths.fold(f64::INFINITY, f64::min);
            let width = method.cell_width(smallest, accuracy, data.rows());
            method.cells(support, covariate, smallest, width)
        };
        let cells: Vec<_> = supports.par_iter().enumerate().map(cut).collect();
        // In order, so that an error always names the same covariate.
        cells.into_iter().collect()
    }

    /// Compresses the data finely enough for all `models`.
    pub fn compress<'a>(
        models: &[&Model],
        data: &'a Data<'a>,
        supports: &[Support],
        method: Method,
        accuracy: Accuracy,
    ) -> Result<Frame<'a>> {
        let cells = Self::cells(models, data, supports, method, accuracy)?;
        Frame::new(data, cells, models.iter().all(|model| model.intercept))
    }
}
