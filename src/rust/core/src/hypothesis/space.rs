//! Orthonormal coordinates for the span of all models in a test.
//!
//! Every fit lies in this span. A response therefore matters only through its
//! coordinates there and its sum of squares outside, and each hat matrix is a
//! small square matrix.

use crate::fit::{Design, RowReader, System};
use crate::linalg::{cross, factor_dense, invert_lower, largest_above, product, Matrix};
use crate::rows::{chunks, Frame};

/// The squared norm below which a column adds nothing to the span.
const SPAN_TOLERANCE: f64 = 1e-11;

/// Up to this many rows, the bootstrap treats each one singly.
pub const FEW_ROWS: usize = 10_000;

/// Beyond that, it does so for this many exposed rows. The other rows' errors
/// are drawn together, from their Gaussian limit.
const EXPOSED_ROWS: usize = 2048;

/// The rows of a frame that the bootstrap treats singly.
pub fn single_rows(frame: &Frame) -> Vec<usize> {
    match frame.data.rows() {
        rows @ ..=FEW_ROWS => (0..rows).collect(),
        _ => frame.exposed_rows(EXPOSED_ROWS),
    }
}

pub struct Space<'a> {
    pub design: &'a Design<'a>,
    /// The coordinates (rows) of each design column.
    coordinates: Matrix,
    /// The design columns that span the space, and the matrix that makes them
    /// orthonormal.
    pub spanning: Vec<usize>,
    pub whitening: Matrix,
    pub reader: RowReader<'a>,
    /// From [`single_rows`].
    pub singles: &'a [usize],
    basis: std::sync::OnceLock<Matrix>,
}

impl<'a> Space<'a> {
    pub fn new(design: &'a Design<'a>, singles: &'a [usize]) -> Self {
        let mut room = design.frame.data.rows();
        let pick = |rest: &[f64]| {
            let mut rest = rest.to_vec();
            rest[design.frame.response()] = 0.0;
            room = room.checked_sub(1)?;
            largest_above(&rest, SPAN_TOLERANCE)
        };
        let low_rank = factor_dense(&design.gram, pick);
        Self {
            design,
            whitening: invert_lower(&low_rank.factor.select_rows(&low_rank.pivots)),
            coordinates: low_rank.factor.transpose(),
            reader: design.reader(&low_rank.pivots),
            spanning: low_rank.pivots,
            singles,
            basis: std::sync::OnceLock::new(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.spanning.len()
    }

    pub fn rows(&self) -> usize {
        self.design.frame.data.rows()
    }

    /// The dimension of what lies outside the space.
    pub fn codimension(&self) -> f64 {
        (self.rows() - self.dimension()) as f64
    }

    /// The coordinates of the given design columns, as columns.
    pub fn locate(&self, columns: &[usize]) -> Matrix {
        self.coordinates.select_columns(columns)
    }

    /// The coordinates of the response.
    pub fn response(&self) -> Matrix {
        let frame = self.design.frame;
        self.locate(&[frame.response()]) * frame.columns[frame.response()].scale
    }

    /// `I - W` for the hat matrix `W` of a model.
    pub fn residual_maker(&self, system: &System) -> Matrix {
        let (left, right) = system.halves(
            &self.locate(&system.lefts()).transpose(),
            &self.locate(&system.rights()).transpose(),
        );
        Matrix::identity(self.dimension(), self.dimension()) - cross(&left, &right)
    }

    /// The residuals of a model in every row, times the roots of the weights.
    pub fn scaled_residuals(&self, system: &System) -> Vec<f64> {
        let design = self.design;
        let solution = system.solve(&system.side(design));
        let mut residuals = design.in_rows(&system.residual(design, &solution));
        let weights = design.frame.data.weights.unwrap_or(&[]);
        (residuals.iter_mut().zip(weights))
            .for_each(|(residual, weight)| *residual *= weight.sqrt());
        residuals
    }

    fn basis_in(&self, rows: &[usize]) -> Matrix {
        product(&self.whitening, &self.reader.read(rows))
    }

    /// Whether every row is treated singly.
    pub fn is_short(&self) -> bool {
        self.singles.len() == self.rows()
    }

    /// The basis functions (rows) in each of the single rows (columns), times
    /// the root of the weight.
    pub fn basis(&self) -> &Matrix {
        if let Some(basis) = self.basis.get() {
            return basis;
        }
        // Not computed under the lock, which a stolen task could ask for again.
        let basis = self.basis_in(self.singles);
        self.basis.get_or_init(|| basis)
    }

    /// Visits the basis in consecutive pieces, each with its first row.
    pub fn for_each_piece(&self, mut visit: impl FnMut(usize, &Matrix)) {
        if self.is_short() {
            return visit(0, self.basis());
        }
        for rows in chunks(self.rows(), 1024) {
            visit(rows.start, &self.basis_in(&rows.collect::<Vec<_>>()));
        }
    }
}
