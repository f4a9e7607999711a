//! The ridge regression of a search, as a Cholesky factor whose terms can be swapped.
//!
//! Taking a term out updates the factor, and putting one in extends it. So a candidate costs
//! only a factorisation of its own size, and is still scored exactly.

use std::sync::Arc;

use rayon::prelude::*;

use super::{log_determinant, Candidate, Descent, Pattern, Responses};
use crate::design::{unaliased, Model};
use crate::frame::Frame;
use crate::linalg::{
    add_scaled, as_matrix, block, block_product, cholesky, column, column_squares, cross, dot,
    invert_lower, lower_cross, product, set_block, solve_lower, solve_transposed, sparse_cross,
    update_cholesky, Matrix,
};
use crate::term::Term;
use crate::{Error, Result};

/// What a marginal likelihood needs of a fit.
#[derive(Clone)]
pub struct Misfit {
    /// For each response, its residual sum of squares and its penalty together.
    pub totals: Vec<f64>,
    /// The rows, less the columns that are not shrunk.
    pub free: f64,
    /// That of the equations, less that of the penalty, and that of the errors' correlation.
    pub log_determinant: f64,
}

/// A term in the regression.
#[derive(Clone)]
struct Member {
    /// Its position in the model.
    index: usize,
    candidate: Arc<Candidate>,
    /// Its penalty's log determinant, and the number of columns that this leaves free.
    penalty: (f64, usize),
}

#[derive(Clone)]
pub struct Ridge {
    /// The model's columns among the frame's that are not aliased, then the responses.
    columns: Arc<Responses>,
    /// The number of the former, and the rows less the columns that are fitted or given.
    fixed: usize,
    free: f64,
    /// The responses' products with each other.
    products: Matrix,
    /// In the order of the factor, after the fixed columns.
    members: Vec<Member>,
    lower: Matrix,
    /// The inverse of `lower` times the right-hand sides.
    half: Matrix,
}

/// A candidate's equations, with the terms of a [`Ridge`] eliminated.
pub struct Reduced {
    pub candidate: Arc<Candidate>,
    /// The transpose of its rows of the extended factor, left of its own block.
    coupling: Matrix,
    matrix: Matrix,
    side: Matrix,
}

/// Those equations, solved under one penalty.
pub struct Solved {
    pub misfit: Misfit,
    lower: Matrix,
    half: Matrix,
    penalty: (Matrix, f64, usize),
}

impl Solved {
    /// The norm of what the other terms, and its columns before this one, leave of a column.
    pub fn pivot(&self, column: usize) -> f64 {
        self.lower[(column, column)]
    }

    /// The candidate's degrees of freedom.
    pub fn degrees(&self) -> f64 {
        let inverse = lower_cross(&invert_lower(&self.lower));
        inverse.nrows() as f64 - dot(inverse.as_slice(), self.penalty.0.as_slice())
    }
}

/// A ridge regression, ready for candidates on one source.
pub struct Rest<'a> {
    ridge: &'a Ridge,
    /// The source's raw functions with the regression's columns, and then with the responses.
    links: Matrix,
    pub misfit: Misfit,
}

impl Rest<'_> {
    pub fn reduce(&self, frame: &Frame, candidate: Arc<Candidate>) -> Reduced {
        let Ridge { lower, half, .. } = self.ridge;
        let links = sparse_cross(&candidate.shape.coefficients, &self.links);
        let coupling = solve_lower(lower, links.columns(0, lower.nrows()).transpose());
        Reduced {
            matrix: candidate.gram(frame) - cross(&coupling, &coupling),
            side: links.columns(lower.nrows(), half.ncols()) - cross(&coupling, half),
            coupling,
            candidate,
        }
    }
}

impl Reduced {
    /// The equations with the variances of `term`, beside a regression that has this `misfit`.
    pub fn solve(&self, misfit: &Misfit, term: &Term) -> Option<Solved> {
        self.solve_with(misfit, term, 0.0)
    }

    fn solve_with(&self, misfit: &Misfit, term: &Term, ridge: f64) -> Option<Solved> {
        let penalty = self.candidate.penalty(term);
        let mut matrix = &self.matrix + &penalty.0;
        (0..matrix.nrows()).for_each(|k| matrix[(k, k)] += ridge);
        let lower = cholesky(matrix)?;
        let half = solve_lower(&lower, self.side.clone());
        let totals = misfit.totals.iter().zip(column_squares(&half));
        let misfit = Misfit {
            totals: totals.map(|(total, explained)| total - explained).collect(),
            free: (misfit.free - penalty.2 as f64).max(1.0),
            log_determinant: misfit.log_determinant + log_determinant(&lower) - penalty.1,
        };
        Some(Solved {
            misfit,
            lower,
            half,
            penalty,
        })
    }
}

impl Ridge {
    /// The regression of some `responses` on a model, with a candidate for each term. Columns
    /// that the first response has a part of are not fitted: their coefficients are given.
    pub fn new(
        frame: &Frame,
        model: &Model,
        candidates: Vec<Arc<Candidate>>,
        responses: &Responses,
    ) -> Result<Self> {
        let needed = model.columns.len() + candidates.iter().map(|own| own.width()).sum::<usize>();
        crate::limits::check_basis(needed)?;
        crate::limits::reserve(10 * needed * needed)?;
        let mut columns = unaliased(
            &frame.column_products(&frame.products),
            &model.frame_columns(),
        );
        let free = frame.sample.count() as f64 - columns.len() as f64;
        columns.retain(|&column| responses.factors[(column, 0)] == 0.0);
        let fixed = columns.len();
        let columns = Responses::columns(frame, &columns).beside(responses);
        let (products, all) = (columns.gram(frame), columns.count());
        let lower = cholesky(block(&products, 0..fixed, 0..fixed)).ok_or(Error::Singular)?;
        let mut ridge = Self {
            half: solve_lower(&lower, block(&products, 0..fixed, fixed..all)),
            products: block(&products, fixed..all, fixed..all),
            columns: Arc::new(columns),
            members: Vec::new(),
            fixed,
            free,
            lower,
        };
        for (index, (candidate, term)) in candidates.into_iter().zip(&model.terms).enumerate() {
            let reduced = ridge
                .beside(frame, candidate.source)
                .reduce(frame, candidate);
            ridge.insert(frame, index, term, reduced)?;
        }
        Ok(ridge)
    }

    pub fn misfit(&self, frame: &Frame) -> Misfit {
        let explained = column_squares(&self.half).into_iter().enumerate();
        let penalties = || self.members.iter().map(|member| member.penalty);
        let errors = (frame.products.joint.as_ref()).map_or(0.0, |joint| joint.log_determinant);
        Misfit {
            totals: explained
                .map(|(k, own)| self.products[(k, k)] - own)
                .collect(),
            free: (self.free - penalties().map(|own| own.1).sum::<usize>() as f64).max(1.0),
            log_determinant: errors + log_determinant(&self.lower)
                - penalties().map(|own| own.0).sum::<f64>(),
        }
    }

    /// The products of the responses with their residuals.
    pub fn residual_products(&self) -> Matrix {
        &self.products - cross(&self.half, &self.half)
    }

    /// The products of a source's raw functions with each term's columns, which the terms keep.
    pub fn links(&self, frame: &Frame, source: usize) -> Vec<Arc<Matrix>> {
        let link = |member: &Member| member.candidate.link(frame, source);
        self.members.par_iter().map(link).collect()
    }

    pub fn beside(&self, frame: &Frame, source: usize) -> Rest<'_> {
        let links = self.links(frame, source);
        let mixed = self.columns.with_source(frame, source);
        let (fixed, responses) = mixed.as_slice().split_at(self.fixed * mixed.nrows());
        let links = links.iter().map(|link| link.as_slice());
        let values = [fixed]
            .into_iter()
            .chain(links)
            .chain([responses])
            .collect::<Vec<_>>()
            .concat();
        Rest {
            ridge: self,
            links: Matrix::from_vec(
                mixed.nrows(),
                self.lower.nrows() + self.half.ncols(),
                values,
            ),
            misfit: self.misfit(frame),
        }
    }

    /// The regression without the term at this position of the model.
    pub fn without(&self, index: usize) -> Result<Self> {
        let mut members = self.members.clone();
        let before = members.iter().take_while(|member| member.index != index);
        let (place, first) = before.fold((0, self.fixed), |(k, row), own| {
            (k + 1, row + own.candidate.width())
        });
        let end = first + members.remove(place).candidate.width();
        let size = self.lower.nrows();

        let mut trailing = block(&self.lower, end..size, end..size);
        update_cholesky(&mut trailing, block(&self.lower, end..size, first..end))
            .ok_or(Error::Singular)?;
        let mut lower = block(&self.lower, 0..size, 0..first)
            .remove_rows(first, end - first)
            .resize_horizontally(size + first - end, 0.0);
        set_block(&mut lower, (first, first), &trailing);
        let later = block(&self.half, first..size, 0..self.half.ncols());
        let sides = block_product(&self.lower, end..size, first..size, &later);
        let mut half = self.half.clone().remove_rows(first, end - first);
        set_block(&mut half, (first, 0), &solve_lower(&trailing, sides));
        let (columns, products) = (Arc::clone(&self.columns), self.products.clone());
        Ok(Self {
            columns,
            products,
            members,
            lower,
            half,
            ..*self
        })
    }

    /// Adds a candidate that was `reduced` beside this regression.
    pub fn insert(
        &mut self,
        frame: &Frame,
        index: usize,
        term: &Term,
        reduced: Reduced,
    ) -> Result<()> {
        // Rounding can outweigh the penalty when the terms nearly repeat each other.
        let (misfit, size) = (self.misfit(frame), self.lower.nrows());
        let solved = ([0.0, 1e-7, 1e-5, 1e-3].into_iter())
            .find_map(|ridge| reduced.solve_with(&misfit, term, ridge))
            .ok_or(Error::Singular)?;
        let whole = size + reduced.candidate.width();
        let mut lower = Matrix::zeros(whole, whole);
        let mut half = Matrix::zeros(whole, self.half.ncols());
        set_block(&mut lower, (0, 0), &self.lower);
        set_block(&mut lower, (size, 0), &reduced.coupling.transpose());
        set_block(&mut lower, (size, size), &solved.lower);
        set_block(&mut half, (0, 0), &self.half);
        set_block(&mut half, (size, 0), &solved.half);
        (self.lower, self.half) = (lower, half);
        self.members.push(Member {
            index,
            candidate: reduced.candidate,
            penalty: (solved.penalty.1, solved.penalty.2),
        });
        Ok(())
    }

    /// What the residuals of each response leave on an axis. These are their `fits`.
    pub fn patterns(&self, frame: &Frame, fits: &[Descent], axis: usize) -> Vec<Pattern> {
        let size = self.lower.nrows();
        let mut weights = -solve_transposed(&self.lower, self.half.clone())
            .resize_vertically(size + fits.len(), 0.0);
        (0..fits.len()).for_each(|k| weights[(size + k, k)] = 1.0);
        let sums = product(&self.beside(frame, axis).links, &weights);
        let pattern = |(k, fit)| {
            Pattern::new(
                frame,
                fit,
                axis,
                &frame.axes[axis].project(column(&sums, k)),
            )
        };
        fits.iter().enumerate().map(pattern).collect()
    }

    /// The residuals of each response. The `terms` have the variances that were inserted.
    pub fn fits(&self, frame: &Frame, terms: &[Term]) -> Vec<Descent> {
        let solutions = solve_transposed(&self.lower, self.half.clone());
        let misfit = self.misfit(frame);
        let fit = |k: usize| {
            let (fixed, mut rest) = column(&solutions, k).split_at(self.fixed);
            let mut weights = -as_matrix(fixed).resize_vertically(self.columns.count(), 0.0);
            weights[self.fixed + k] = 1.0;
            let (residuals, mut rss) = (self.columns.times(&weights), misfit.totals[k]);
            let mut functions: Vec<Vec<f64>> = (0..frame.sample.sources())
                .map(|source| vec![0.0; frame.span(source).len()])
                .collect();
            for (source, function) in &residuals.functions {
                add_scaled(&mut functions[*source], 1.0, function.as_slice());
            }
            for member in &self.members {
                let (candidate, term) = (&member.candidate, &terms[member.index]);
                let own = as_matrix(&rest[..candidate.width()]);
                rss -= own.dot(&product(&candidate.penalty(term).0, &own));
                let function = product(&candidate.shape.coefficients, &own);
                add_scaled(&mut functions[candidate.source], -1.0, function.as_slice());
                rest = &rest[own.len()..];
            }
            Descent {
                residuals: frame.combination(residuals.factors.data.into(), functions),
                rss,
                trace: frame.sample.count() as f64 - misfit.free,
            }
        };
        (0..self.half.ncols()).map(fit).collect()
    }
}
