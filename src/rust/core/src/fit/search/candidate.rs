//! One term's columns at some bandwidths, and their equations beside the other terms.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::fit::system::RIDGE;
use crate::linalg::{
    self, column_squares, dot, inverse_root, outer, product, sparse_cross, Matrix,
};
use crate::rows::Frame;
use crate::smooth::Method;
use crate::terms::{Prior, Shape, Term};

/// The log determinant of a matrix, from its inverse root.
pub fn log_determinant(root: &Matrix) -> f64 {
    -2.0 * root.diagonal().iter().map(|value| value.ln()).sum::<f64>()
}

/// A term's columns at one set of bandwidths.
pub struct Block {
    pub source: usize,
    pub shape: Shape,
    /// The part of the penalty that a curve's smoother implies, on its last
    /// columns, and its log determinant.
    implied: Matrix,
    implied_determinant: f64,
    /// The Gram matrix, and the dependence's parameter for which it holds.
    gram: Mutex<Option<(f64, Matrix)>>,
}

impl Block {
    pub fn new(source: usize, shape: Shape) -> Self {
        let count = shape.priors.iter().filter(|&&p| p == Prior::Factor).count();
        let first = shape.priors.len() - count;
        let mut implied = Matrix::from_diagonal_element(count, count, 1.0 + RIDGE);
        if let Some(gram) = &shape.gram {
            implied -= gram.view_range(first.., first..);
        }
        Self {
            source,
            // Rounding can push an eigenvalue past one. Such a candidate cannot win.
            implied_determinant: inverse_root(&implied)
                .map_or(-1e100, |root| log_determinant(&root)),
            implied,
            shape,
            gram: Mutex::new(None),
        }
    }

    /// The same columns, fitted by least squares.
    pub fn unpenalised(&self) -> Self {
        let shape = Shape {
            coefficients: self.shape.coefficients.clone(),
            priors: vec![Prior::Variance(usize::MAX); self.width()],
            gram: self.shape.gram.clone(),
        };
        Self::new(self.source, shape)
    }

    pub fn width(&self) -> usize {
        self.shape.priors.len()
    }

    pub fn gram(&self, frame: &Frame) -> Matrix {
        if let (Some(gram), true) = (&self.shape.gram, frame.is_plain(self.source)) {
            return gram.clone();
        }
        let kept = self.gram.lock().ok().and_then(|kept| kept.clone());
        if let Some((_, gram)) = kept.filter(|kept| kept.0 == frame.parameter) {
            return gram;
        }
        let own = &self.shape.coefficients;
        let gram = linalg::sparse_cross(
            own,
            &frame.apply(&frame.products, self.source, self.source, own),
        );
        if let Ok(mut kept) = self.gram.lock() {
            *kept = Some((frame.parameter, gram.clone()));
        }
        gram
    }

    /// The penalty, its log determinant, and the number of columns that it leaves free.
    pub fn penalty(&self, term: &Term) -> (Matrix, f64, usize) {
        let mut penalty = Matrix::zeros(self.width(), self.width());
        let first = self.width() - self.implied.nrows();
        penalty
            .view_range_mut(first.., first..)
            .copy_from(&self.implied);
        let (mut determinant, mut free) = (self.implied_determinant, 0);
        for (k, prior) in self.shape.priors[..first].iter().enumerate() {
            let value = prior.penalty(term);
            // The ridge also keeps an aliased column from making the matrix singular.
            penalty[(k, k)] = if value > 0.0 { value } else { RIDGE };
            determinant += if value > 0.0 { value.ln() } else { 0.0 };
            free += usize::from(value == 0.0);
        }
        (penalty, determinant, free)
    }
}

/// The blocks that have been built on a frame, by source, effects, degree and bandwidths.
#[derive(Default)]
pub struct Built(Mutex<Blocks>);

type Blocks = HashMap<(usize, u8, usize, Vec<Option<u64>>), Arc<Block>>;

impl Built {
    fn blocks(&self) -> MutexGuard<'_, Blocks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Forgets the sources whose cells have `changed`.
    pub fn forget(&self, changed: &[bool]) {
        self.blocks()
            .retain(|key, _| changed.get(key.0) != Some(&true));
    }

    pub fn get(&self, frame: &Frame, method: Method, term: &Term) -> Arc<Block> {
        let bits = term.bandwidths.iter().map(|h| h.fixed().map(f64::to_bits));
        let key = (term.covariate, term.effects, term.degree, bits.collect());
        if let Some(block) = self.blocks().get(&key) {
            return Arc::clone(block);
        }
        let block = Block::new(term.covariate, term.kind.shape(frame, term, method));
        Arc::clone(self.blocks().entry(key).or_insert(Arc::new(block)))
    }
}

/// The sum of squares and penalty, the residual degrees of freedom of the
/// likelihood, and its log determinants.
pub type Parts = (f64, f64, f64);

/// The equations of all terms but one, solved.
pub struct Rest {
    pub root: Matrix,
    /// The root times their right-hand sides.
    pub half: Matrix,
    /// The term's raw functions with their columns, and then with the responses.
    pub links: Matrix,
    /// Each response's sum of squares and penalty. The `parts` are those of the first.
    pub totals: Vec<f64>,
    pub parts: Parts,
}

/// A candidate's equations, with the other terms eliminated.
pub struct Reduced {
    pub block: Arc<Block>,
    pub own: Matrix,
    /// Its columns with theirs, and then with the responses.
    pub links: Matrix,
    matrix: Matrix,
    side: Matrix,
}

pub struct Solved {
    pub totals: Vec<f64>,
    pub parts: Parts,
    root: Matrix,
    penalty: Matrix,
}

impl Solved {
    /// The candidate's fit on its raw functions, and its penalty.
    pub fn function(&self, reduced: &Reduced) -> (Matrix, f64) {
        let own = linalg::cross(&self.root, &product(&self.root, &reduced.side));
        let penalty = own.dot(&product(&self.penalty, &own));
        (product(&reduced.block.shape.coefficients, &own), penalty)
    }

    /// The candidate's degrees of freedom.
    pub fn degrees(&self) -> f64 {
        let shrinkage = dot(
            product(&self.root, &self.penalty).as_slice(),
            self.root.as_slice(),
        );
        self.root.nrows() as f64 - shrinkage
    }
}

impl Rest {
    pub fn reduce(&self, frame: &Frame, block: Arc<Block>) -> Reduced {
        let links = sparse_cross(&block.shape.coefficients, &self.links);
        let count = self.root.nrows();
        let halves = outer(
            &linalg::block(&links, 0..links.nrows(), 0..count),
            &self.root,
        );
        let own = block.gram(frame);
        Reduced {
            matrix: &own - outer(&halves, &halves),
            side: links.columns(count, self.half.ncols()) - product(&halves, &self.half),
            own,
            links,
            block,
        }
    }

    pub fn solve(&self, reduced: &Reduced, term: &Term) -> Option<Solved> {
        let (penalty, determinant, free) = reduced.block.penalty(term);
        let root = inverse_root(&(&reduced.matrix + &penalty))?;
        let explained = column_squares(&product(&root, &reduced.side));
        let totals: Vec<f64> = self
            .totals
            .iter()
            .zip(explained)
            .map(|(a, b)| a - b)
            .collect();
        let parts = (
            totals[0],
            (self.parts.1 - free as f64).max(1.0),
            self.parts.2 + log_determinant(&root) - determinant,
        );
        Some(Solved {
            totals,
            parts,
            root,
            penalty,
        })
    }
}
