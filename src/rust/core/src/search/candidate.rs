//! One term's columns at some bandwidths.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use crate::design::RIDGE;
use crate::frame::Frame;
use crate::linalg::{cholesky, sparse_cross, Matrix};
use crate::runtime::{locked, once};
use crate::smooth::Method;
use crate::term::{Columns, Prior, Term};

/// The log determinant of a matrix, from its Cholesky factor.
pub fn log_determinant(lower: &Matrix) -> f64 {
    2.0 * lower.diagonal().iter().map(|value| value.ln()).sum::<f64>()
}

/// A term's columns at one set of bandwidths.
pub struct Candidate {
    pub source: usize,
    pub shape: Columns,
    /// The part of the penalty that a curve's smoother implies, on its last
    /// columns, and its log determinant.
    implied: Matrix,
    implied_determinant: f64,
    products: Mutex<Arc<Cached>>,
}

/// A candidate's products, for one version of a frame's sums.
#[derive(Default)]
struct Cached {
    version: usize,
    gram: OnceLock<Matrix>,
    /// Those of each source's raw functions with its columns.
    links: Vec<OnceLock<Arc<Matrix>>>,
}

impl Candidate {
    pub fn new(source: usize, shape: Columns) -> Self {
        let count = shape.priors.iter().filter(|&&p| p == Prior::Factor).count();
        let first = shape.priors.len() - count;
        let mut implied = Matrix::from_diagonal_element(count, count, 1.0 + RIDGE);
        if let Some(gram) = &shape.gram {
            implied -= gram.view_range(first.., first..);
        }
        Self {
            source,
            // Rounding can push an eigenvalue past one. Such a candidate cannot win.
            implied_determinant: cholesky(implied.clone())
                .map_or(-1e100, |root| log_determinant(&root)),
            implied,
            shape,
            products: Mutex::default(),
        }
    }

    /// The same columns, fitted by least squares.
    pub fn unpenalised(&self) -> Self {
        let shape = Columns {
            coefficients: self.shape.coefficients.clone(),
            priors: vec![Prior::FLAT; self.width()],
            gram: self.shape.gram.clone(),
        };
        Self::new(self.source, shape)
    }

    pub fn width(&self) -> usize {
        self.shape.priors.len()
    }

    fn cached(&self, frame: &Frame) -> Arc<Cached> {
        let mut cached = locked(&self.products);
        if cached.version != frame.version {
            let links = vec![OnceLock::new(); frame.sample.sources()];
            *cached = Arc::new(Cached {
                version: frame.version,
                gram: OnceLock::new(),
                links,
            });
        }
        Arc::clone(&cached)
    }

    /// Frees its products with the other sources.
    pub fn release(&self) {
        *locked(&self.products) = Arc::default();
    }

    /// The products of a source's raw functions with its columns.
    pub fn link(&self, frame: &Frame, source: usize) -> Arc<Matrix> {
        let apply = || {
            Arc::new(frame.apply(
                &frame.products,
                source,
                self.source,
                &self.shape.coefficients,
            ))
        };
        Arc::clone(once(&self.cached(frame).links[source], apply))
    }

    pub fn gram(&self, frame: &Frame) -> Matrix {
        let own = &self.shape.coefficients;
        let compute = || {
            sparse_cross(
                own,
                &frame.apply(&frame.products, self.source, self.source, own),
            )
        };
        match self
            .shape
            .gram
            .as_ref()
            .filter(|_| frame.is_plain(self.source))
        {
            Some(gram) => gram.clone(),
            None => once(&self.cached(frame).gram, compute).clone(),
        }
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

/// The candidates that have been built on a frame, by source, effects, degree and bandwidths.
#[derive(Default)]
pub struct Candidates(Mutex<Blocks>);

type Blocks = HashMap<(usize, u8, usize, Vec<Option<u64>>), Arc<Candidate>>;

impl Candidates {
    /// Forgets the sources whose cells have `changed`.
    pub fn forget(&self, changed: &[bool]) {
        locked(&self.0).retain(|key, _| changed.get(key.0) != Some(&true));
    }

    pub fn get(&self, frame: &Frame, method: Method, term: &Term) -> Arc<Candidate> {
        let bits = term.bandwidths.iter().map(|h| h.fixed().map(f64::to_bits));
        let key = (term.covariate, term.effects, term.degree, bits.collect());
        if let Some(block) = locked(&self.0).get(&key) {
            return Arc::clone(block);
        }
        let block = Candidate::new(term.covariate, term.kind.columns(frame, term, method));
        Arc::clone(locked(&self.0).entry(key).or_insert(Arc::new(block)))
    }
}
