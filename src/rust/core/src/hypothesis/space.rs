//! Orthonormal coordinates for the span of all models in a test.
//!
//! Every fit lies in this span. A response therefore matters only through its
//! coordinates there and its sum of squares outside, and each hat matrix is a
//! small square matrix.

use crate::fit::{Design, RowReader, System};
use crate::linalg::{cross, factor_dense, invert_lower, largest_above, product, Matrix};
use crate::rows::chunks;

/// The squared norm below which a column adds nothing to the span.
const SPAN_TOLERANCE: f64 = 1e-11;

/// Up to this many rows the basis is held row by row, and the bootstrap draws
/// an error for each. Beyond it, the errors' coordinates are drawn directly.
pub const FEW_ROWS: usize = 10_000;

pub struct Space<'a> {
    pub design: &'a Design<'a>,
    /// The coordinates (rows) of each design column.
    coordinates: Matrix,
    /// The design columns that span the space, and the matrix that makes them
    /// orthonormal.
    pub spanning: Vec<usize>,
    pub whitening: Matrix,
    pub reader: RowReader<'a>,
    basis: std::sync::OnceLock<Matrix>,
}

impl<'a> Space<'a> {
    pub fn new(design: &'a Design<'a>) -> Self {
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

    fn basis_in(&self, rows: std::ops::Range<usize>) -> Matrix {
        product(
            &self.whitening,
            &self.reader.read(&rows.collect::<Vec<_>>()),
        )
    }

    /// The basis functions (rows) in each row of the data (columns), times the
    /// root of the weight. Only for [`FEW_ROWS`].
    pub fn basis(&self) -> &Matrix {
        if let Some(basis) = self.basis.get() {
            return basis;
        }
        // Not computed under the lock, which a stolen task could ask for again.
        let basis = self.basis_in(0..self.rows());
        self.basis.get_or_init(|| basis)
    }

    /// Visits the basis in consecutive pieces, each with its first row.
    pub fn for_each_piece(&self, mut visit: impl FnMut(usize, &Matrix)) {
        if self.rows() <= FEW_ROWS {
            return visit(0, self.basis());
        }
        for rows in chunks(self.rows(), 1024) {
            visit(rows.start, &self.basis_in(rows));
        }
    }
}
