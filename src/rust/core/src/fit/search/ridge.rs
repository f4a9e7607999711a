//! The ridge regression of a search, held in blocks that can be swapped.

use std::sync::Arc;

use rayon::prelude::*;

use super::candidate::{log_determinant, Block, Parts, Reduced, Rest};
use super::request::Descent;
use super::responses::Responses;
use crate::fit::Model;
use crate::linalg::{
    add_scaled, as_matrix, block, column, cross, dot, inverse_root, product, set_block,
    sparse_cross, Matrix,
};
use crate::rows::Frame;
use crate::terms::Term;
use crate::thresholds::FEW_TERMS;
use crate::{limits, Error, Result};

/// With many terms, and this many rows to a column, a term is scored with
/// the others held fixed. At their joint solution that has the same slope, but for a
/// share of the determinant that is about the columns over the rows.
const ROWS_TO_A_COLUMN: usize = 25;

#[derive(Clone)]
pub struct Ridge {
    model: Model,
    /// With their present variances.
    pub terms: Vec<Term>,
    blocks: Vec<Arc<Block>>,
    /// The model's columns among the frame's that are not aliased, then the responses.
    columns: Responses,
    /// The number of the former, and the products of them all.
    fixed: usize,
    products: Matrix,
    /// The rows, less the columns that are fitted or given.
    free: f64,
    /// For each term: its Gram matrix with itself, with `columns`, and with each term before it.
    own: Vec<Matrix>,
    mixed: Vec<Matrix>,
    crossed: Vec<Vec<Matrix>>,
    /// For each pair of terms, the first's raw functions with the second's columns.
    links: Vec<Vec<Option<Matrix>>>,
    /// The fit, if a term's neighbours are held at it. The inner products are then stale.
    held: Option<Descent>,
}

impl Ridge {
    /// The criterion is that of the first of the `responses`. Columns of the model that
    /// this has a share of are not fitted: their coefficients are given.
    pub fn new(
        frame: &Frame,
        model: &Model,
        blocks: Vec<Arc<Block>>,
        responses: &Responses,
    ) -> Result<Self> {
        let needed = model.columns.len() + blocks.iter().map(|block| block.width()).sum::<usize>();
        if needed > limits::BASIS {
            let limit = limits::BASIS;
            return Err(Error::BasisTooLarge { needed, limit });
        }
        limits::reserve(10 * needed * needed)?;
        let intercept = model.intercept.then_some(0).into_iter();
        let columns: Vec<usize> = intercept
            .chain(model.columns.iter().map(|c| c + 1))
            .collect();
        let mut columns =
            crate::fit::system::unaliased(&frame.column_products(&frame.products), &columns);
        let free = frame.data.count() as f64 - columns.len() as f64;
        columns.retain(|&column| responses.factors[(column, 0)] == 0.0);
        let mut ridge = Self {
            model: model.clone(),
            terms: model.terms.clone(),
            blocks,
            columns: Responses::columns(frame, &columns).beside(responses),
            fixed: columns.len(),
            products: Matrix::zeros(0, 0),
            free,
            own: Vec::new(),
            mixed: Vec::new(),
            crossed: Vec::new(),
            links: Vec::new(),
            held: None,
        };
        ridge.refresh(frame);
        Ok(ridge)
    }

    /// Term `to`'s raw functions with the columns of term `from`.
    fn link(&self, frame: &Frame, to: usize, from: usize) -> Matrix {
        let (source, block) = (self.blocks[to].source, &self.blocks[from]);
        frame.apply(
            &frame.products,
            source,
            block.source,
            &block.shape.coefficients,
        )
    }

    fn with_columns(&self, frame: &Frame, index: usize) -> Matrix {
        self.columns.with_source(frame, self.blocks[index].source)
    }

    /// Computes all inner products from the frame's sums.
    pub fn refresh(&mut self, frame: &Frame) {
        let count = self.blocks.len();
        let own = |index: usize| &self.blocks[index].shape.coefficients;
        let with_earlier = |index: usize| {
            let pair = |other: usize| {
                let link = self.link(frame, index, other);
                (sparse_cross(own(index), &link), Some(link))
            };
            let (crossed, mut links): (Vec<_>, Vec<_>) =
                (0..index).into_par_iter().map(pair).unzip();
            links.resize(count, None);
            (crossed, links)
        };
        let alone = |index: usize| {
            let mixed = sparse_cross(own(index), &self.with_columns(frame, index));
            (mixed, self.blocks[index].gram(frame))
        };
        let pairs = (0..count).into_par_iter().map(with_earlier).unzip();
        (self.mixed, self.own) = (0..count).into_par_iter().map(alone).unzip();
        (self.crossed, self.links) = pairs;
        self.products = self.columns.gram(frame);
        self.held = None;
    }

    /// Brings the inner products up to date, if terms have moved beside held ones.
    fn release(&mut self, frame: &Frame) {
        if self.held.is_some() && self.own.iter().any(Matrix::is_empty) {
            self.refresh(frame);
        }
    }

    /// Solves all terms together and holds them there, if that suits the model.
    pub fn start_sweep(&mut self, frame: &Frame) -> Option<()> {
        let size: usize = self.blocks.iter().map(|block| block.width()).sum();
        let is_plain = |term: &Term| term.is_curve() && term.variances.is_empty();
        let holds = self.terms.len() > FEW_TERMS.get()
            && self.terms.iter().all(is_plain)
            && frame.data.dependence.is_none()
            && frame.data.count() > ROWS_TO_A_COLUMN * size;
        self.release(frame);
        self.held = if holds {
            Some(self.descent(frame)?)
        } else {
            None
        };
        Some(())
    }

    /// A term's equations on its partial residuals in the `held` fit.
    fn beside(&self, frame: &Frame, index: usize, held: &Descent) -> Rest {
        let (source, products) = (self.blocks[index].source, &frame.products);
        let part =
            |other: usize| frame.apply(products, source, other, &as_matrix(&held.functions[other]));
        let others = (0..held.functions.len()).filter(|&other| other != source);
        let columns = product(&frame.mixed(products, source), &as_matrix(&held.factors));
        let links = others.fold(columns, |sum, other| sum + part(other));
        // The held function is minus the term, so taking it out of the residuals adds this.
        let removed = -dot(
            &held.functions[source],
            (&links * 2.0 + part(source)).as_slice(),
        );
        Rest {
            root: Matrix::zeros(0, 0),
            half: Matrix::zeros(0, 1),
            links,
            totals: vec![held.rss + removed],
            parts: (
                held.rss + removed,
                frame.data.count() as f64 - held.trace,
                0.0,
            ),
        }
    }

    /// Solves the equations of the columns and of the `kept` terms. Returns their
    /// inverse root, its product with their right-hand sides, and the criterion's parts.
    fn solve(&self, frame: &Frame, kept: &[usize]) -> Option<(Matrix, Matrix, Parts)> {
        let (fixed, products) = (self.fixed, &self.products);
        let responses = fixed..products.ncols();
        let size = fixed + kept.iter().map(|&k| self.blocks[k].width()).sum::<usize>();
        // Only the lower triangle is read.
        let (mut matrix, mut side) = (
            Matrix::zeros(size, size),
            Matrix::zeros(size, responses.len()),
        );
        let mut put =
            |row: usize, column: usize, part: &Matrix| set_block(&mut matrix, (row, column), part);
        put(0, 0, &block(products, 0..fixed, 0..fixed));
        set_block(
            &mut side,
            (0, 0),
            &block(products, 0..fixed, responses.clone()),
        );
        let joint = frame.products.joint.as_ref();
        let mut determinant = joint.map_or(0.0, |joint| joint.log_determinant);
        let (mut row, mut free) = (fixed, self.free);
        for &index in kept.iter().filter(|&&index| self.blocks[index].width() > 0) {
            let (penalty, own_determinant, unshrunk) =
                self.blocks[index].penalty(&self.terms[index]);
            put(row, row, &(penalty + &self.own[index]));
            put(
                row,
                0,
                &block(&self.mixed[index], 0..self.blocks[index].width(), 0..fixed),
            );
            let mut column = fixed;
            for &other in kept.iter().take_while(|&&other| other < index) {
                put(row, column, &self.crossed[index][other]);
                column += self.blocks[other].width();
            }
            let own = block(
                &self.mixed[index],
                0..self.blocks[index].width(),
                responses.clone(),
            );
            set_block(&mut side, (row, 0), &own);
            row += self.blocks[index].width();
            free -= unshrunk as f64;
            determinant -= own_determinant;
        }
        // Rounding can outweigh the ridge when the terms nearly repeat each other.
        let root = [0.0, 1e-7, 1e-5].into_iter().find_map(|ridge| {
            (0..size).for_each(|k| matrix[(k, k)] += ridge);
            inverse_root(&matrix)
        })?;
        let half = product(&root, &side);
        let parts = (
            products[(fixed, fixed)] - half.column(0).norm_squared(),
            free.max(1.0),
            determinant + log_determinant(&root),
        );
        Some((root, half, parts))
    }

    /// The criterion's parts and the solution, with every term in.
    pub fn whole(&self, frame: &Frame) -> Option<(Parts, Matrix)> {
        let (root, half, parts) = self.solve(frame, &(0..self.blocks.len()).collect::<Vec<_>>())?;
        Some((parts, cross(&root, &half)))
    }

    /// The products of the responses with their residuals. Its diagonal has their sums of
    /// squares and penalties.
    fn unexplained(&self, half: &Matrix) -> Matrix {
        let responses = self.fixed..self.products.ncols();
        block(&self.products, responses.clone(), responses) - cross(half, half)
    }

    /// The same, with every term in.
    pub fn residual_products(&self, frame: &Frame) -> Option<Matrix> {
        let (_, half, _) = self.solve(frame, &(0..self.blocks.len()).collect::<Vec<_>>())?;
        Some(self.unexplained(&half))
    }

    fn others(&self, index: usize) -> Vec<usize> {
        (0..self.blocks.len())
            .filter(|&other| other != index)
            .collect()
    }

    /// Eliminates all but one term.
    pub fn without(&mut self, frame: &Frame, index: usize) -> Option<Rest> {
        if let Some(held) = &self.held {
            return Some(self.beside(frame, index, held));
        }
        let others = self.others(index);
        let missing = others
            .par_iter()
            .filter(|&&other| self.links[index][other].is_none());
        let (solved, links): (_, Vec<_>) = rayon::join(
            || self.solve(frame, &others),
            || {
                missing
                    .map(|&other| (other, self.link(frame, index, other)))
                    .collect()
            },
        );
        let (root, half, parts) = solved?;
        for (other, link) in links {
            self.links[index][other] = Some(link);
        }
        let mixed = self.with_columns(frame, index);
        let (fixed, response) = mixed.as_slice().split_at(self.fixed * mixed.nrows());
        let mut values = fixed.to_vec();
        for link in self.links[index].iter().flatten() {
            values.extend_from_slice(link.as_slice());
        }
        values.extend_from_slice(response);
        let links = Matrix::from_vec(mixed.nrows(), root.nrows() + half.ncols(), values);
        Some(Rest {
            totals: self.unexplained(&half).diagonal().data.into(),
            root,
            half,
            links,
            parts,
        })
    }

    /// Puts a candidate in a term's place.
    pub fn replace(&mut self, index: usize, term: Term, rest: &Rest, chosen: &Reduced) {
        self.terms[index] = term;
        if Arc::ptr_eq(&self.blocks[index], &chosen.block) {
            return;
        }
        if let Some(held) = &mut self.held {
            if let Some(solved) = rest.solve(chosen, &self.terms[index]) {
                let (function, penalty) = solved.function(chosen);
                held.functions[chosen.block.source] = (-function).data.into();
                held.rss = solved.parts.0 - penalty;
                self.blocks[index] = Arc::clone(&chosen.block);
                self.own[index] = Matrix::zeros(0, 0);
            }
            return;
        }
        let mut column = self.fixed;
        let mixed: Vec<usize> = (0..column)
            .chain(rest.root.nrows()..chosen.links.ncols())
            .collect();
        self.mixed[index] = chosen.links.select_columns(&mixed);
        for other in self.others(index) {
            let part = chosen.links.columns(column, self.blocks[other].width());
            match other < index {
                true => self.crossed[index][other] = part.into_owned(),
                false => self.crossed[other][index] = part.transpose(),
            }
            column += part.ncols();
            self.links[other][index] = None;
        }
        self.own[index] = chosen.own.clone();
        self.blocks[index] = Arc::clone(&chosen.block);
    }

    /// The fit as it stands.
    pub fn descent(&mut self, frame: &Frame) -> Option<Descent> {
        self.release(frame);
        if let Some(held) = self.held.take() {
            return Some(held);
        }
        self.fits(frame)?.into_iter().next()
    }

    /// The fit to each of the responses.
    pub fn fits(&self, frame: &Frame) -> Option<Vec<Descent>> {
        let (root, half, parts) = self.solve(frame, &(0..self.blocks.len()).collect::<Vec<_>>())?;
        let (solutions, totals) = (cross(&root, &half), self.unexplained(&half));
        let fit = |k: usize| {
            let mut weights = Matrix::zeros(self.columns.count(), 1);
            add_scaled(
                weights.as_mut_slice(),
                -1.0,
                &column(&solutions, k)[..self.fixed],
            );
            weights[self.fixed + k] = 1.0;
            let mut residuals = self.columns.times(&weights);
            let (mut row, mut rss) = (self.fixed, totals[(k, k)]);
            for (block, term) in self.blocks.iter().zip(&self.terms) {
                let own = -as_matrix(&column(&solutions, k)[row..][..block.width()]);
                rss -= own.dot(&product(&block.penalty(term).0, &own));
                let function = product(&block.shape.coefficients, &own);
                residuals.functions.push((block.source, function));
                row += block.width();
            }
            let mut functions: Vec<Vec<f64>> = (0..frame.data.sources())
                .map(|source| vec![0.0; frame.span(source).len()])
                .collect();
            for (source, function) in &residuals.functions {
                add_scaled(&mut functions[*source], 1.0, function.as_slice());
            }
            Descent {
                model: Model {
                    terms: self.terms.clone(),
                    parameter: Some(frame.parameter),
                    ..self.model.clone()
                },
                factors: residuals.factors.data.into(),
                functions,
                rss,
                trace: frame.data.count() as f64 - parts.1,
            }
        };
        Some((0..half.ncols()).map(fit).collect())
    }
}
