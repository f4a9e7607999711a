//! What a ridge regression predicts: the response, or any other columns.

use crate::frame::Frame;
use crate::linalg::{set_block, sparse_cross, sparse_product, Matrix};

/// Combinations of a frame's raw functions, one in each column.
#[derive(Clone)]
pub struct Responses {
    /// Their factors on the frame's columns.
    pub factors: Matrix,
    /// Their coefficients on the raw functions of some sources.
    pub functions: Vec<(usize, Matrix)>,
}

impl Responses {
    /// The frame's response, less some of its columns times their `given` coefficients.
    pub fn observed(frame: &Frame, given: &[(usize, f64)]) -> Self {
        let mut responses = Self::columns(frame, &[frame.response(0).column]);
        for &(column, coefficient) in given {
            responses.factors[column] = -coefficient;
        }
        responses
    }

    /// Some of the frame's columns.
    pub fn columns(frame: &Frame, columns: &[usize]) -> Self {
        let is_chosen = |row: usize, k: usize| f64::from(u8::from(row == columns[k]));
        Self {
            factors: Matrix::from_fn(frame.columns.len(), columns.len(), is_chosen),
            functions: Vec::new(),
        }
    }

    /// Functions of one source.
    pub fn functions(frame: &Frame, source: usize, coefficients: Matrix) -> Self {
        Self {
            factors: Matrix::zeros(frame.columns.len(), coefficients.ncols()),
            functions: vec![(source, coefficients)],
        }
    }

    pub fn count(&self) -> usize {
        self.factors.ncols()
    }

    /// These, and then the `others`.
    pub fn beside(&self, others: &Self) -> Self {
        let count = self.count() + others.count();
        let widened = |own: &Matrix, first: usize| {
            let mut whole = Matrix::zeros(own.nrows(), count);
            set_block(&mut whole, (0, first), own);
            whole
        };
        let placed = |responses: &Self, first: usize| -> Vec<_> {
            (responses.functions.iter())
                .map(|(source, own)| (*source, widened(own, first)))
                .collect()
        };
        Self {
            factors: widened(&self.factors, 0) + widened(&others.factors, self.count()),
            functions: [placed(self, 0), placed(others, self.count())].concat(),
        }
    }

    /// The combinations of these that the columns of `weights` give.
    pub fn times(&self, weights: &Matrix) -> Self {
        Self {
            factors: sparse_product(&self.factors, weights),
            functions: (self.functions.iter())
                .map(|(source, own)| (*source, sparse_product(own, weights)))
                .collect(),
        }
    }

    /// The products of the frame's columns (rows) with these.
    pub fn with_columns(&self, frame: &Frame) -> Matrix {
        let own = sparse_product(&frame.column_products(&frame.products), &self.factors);
        self.functions.iter().fold(own, |sum, (source, functions)| {
            sum + sparse_cross(&frame.mixed(&frame.products, *source), functions)
        })
    }

    /// The products of a source's raw functions (rows) with these.
    pub fn with_source(&self, frame: &Frame, source: usize) -> Matrix {
        let own = sparse_product(&frame.mixed(&frame.products, source), &self.factors);
        self.functions.iter().fold(own, |sum, (from, functions)| {
            sum + frame.apply(&frame.products, source, *from, functions)
        })
    }

    /// Their products with each other.
    pub fn gram(&self, frame: &Frame) -> Matrix {
        let own = sparse_cross(&self.factors, &self.with_columns(frame));
        self.functions.iter().fold(own, |sum, (source, functions)| {
            sum + sparse_cross(functions, &self.with_source(frame, *source))
        })
    }
}
