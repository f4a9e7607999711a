//! Orthonormal coordinates for the span of all models in a test.
//!
//! Every fit lies in this span. A response therefore matters only through its
//! coordinates there and its sum of squares outside, and each hat matrix is a
//! small square matrix.

use super::OrthonormalBasis;
use crate::design::{Design, RowReader, System, Unknown};
use crate::frame::Response;
use crate::linalg::{
    column, cross, extend_orthonormal, factor_dense, invert_lower, largest_above, leading_product,
    Matrix,
};

/// The squared norm below which a column adds nothing to the span.
const SPAN_TOLERANCE: f64 = 1e-11;

/// The same for the columns that only a scan's alternatives have. Any linear smoother
/// will do for an alternative, so these need not be spanned as closely.
const ALTERNATIVE_TOLERANCE: f64 = 1e-3;

/// The squared norm that the other columns may leave beyond their stage.
const EXACT_TAIL: f64 = 1e-18;

pub struct Space<'a> {
    pub design: &'a Design<'a>,
    /// The coordinates (rows) of each design column.
    coordinates: Matrix,
    pub basis: OrthonormalBasis<'a>,
    is_staged: bool,
}

/// `I - W` for a hat matrix `W` that touches only the first coordinates.
pub struct ResidualMaker {
    /// Beyond this block it is the identity.
    pub block: Matrix,
    dimension: usize,
}

impl ResidualMaker {
    /// The trace of `W`.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.block.nrows() as f64 - self.block.trace()
    }

    pub fn norm_squared(&self) -> f64 {
        self.block.norm_squared() + (self.dimension - self.block.nrows()) as f64
    }

    /// The block, extended to `size` coordinates.
    pub fn padded(&self, size: usize) -> Matrix {
        let mut whole = Matrix::identity(size, size);
        whole
            .view_mut((0, 0), self.block.shape())
            .copy_from(&self.block);
        whole
    }

    pub fn whole(&self) -> Matrix {
        self.padded(self.dimension)
    }

    /// The residuals of each column of coordinates.
    pub fn apply(&self, coordinates: &Matrix) -> Matrix {
        let mut residuals = coordinates.clone();
        (residuals.rows_mut(0, self.block.nrows()))
            .copy_from(&leading_product(&self.block, coordinates));
        residuals
    }
}

impl<'a> Space<'a> {
    /// The coordinates span the `stages` in turn: the null's unknowns, then each
    /// alternative's. A stiff alternative then lies in the first few, and is cheap to refit.
    /// Without stages, every column is spanned to rounding error.
    pub fn new(design: &'a Design<'a>, stages: &[Vec<Unknown>]) -> Self {
        let columns = |unknowns: &[Unknown], exact: &dyn Fn(&Unknown) -> bool| {
            let mut columns: Vec<usize> = (unknowns.iter().filter(|s| exact(s)))
                .flat_map(|s| [s.left, s.right])
                .collect();
            columns.sort_unstable();
            columns.dedup();
            columns
        };
        let mut tolerances = vec![
            if stages.is_empty() {
                SPAN_TOLERANCE
            } else {
                ALTERNATIVE_TOLERANCE
            };
            design.size()
        ];
        let mut order: Vec<(Vec<usize>, f64)> = Vec::new();
        for (stage, unknowns) in stages.iter().enumerate() {
            let exact = columns(unknowns, &|unknown| stage == 0 || !unknown.shrunk);
            exact
                .iter()
                .for_each(|&column| tolerances[column] = SPAN_TOLERANCE);
            order.push((exact, EXACT_TAIL));
            order.push((
                columns(unknowns, &|unknown| stage > 0 && unknown.shrunk),
                ALTERNATIVE_TOLERANCE,
            ));
        }
        tolerances[design.frame.parametric()..design.frame.columns.len()].fill(f64::INFINITY);
        let mut room = design.frame.sample.count();
        let pick = |rest: &[f64]| {
            room = room.checked_sub(1)?;
            let wanted = (rest.iter().zip(&tolerances))
                .map(|(&rest, &least)| if rest > least { rest } else { 0.0 });
            largest_above(&wanted.collect::<Vec<_>>(), 0.0)
        };
        let low_rank = factor_dense(&design.gram, pick);
        let mut whitening = invert_lower(&low_rank.factor.select_rows(&low_rank.pivots));
        let mut coordinates = low_rank.factor.transpose();
        if !stages.is_empty() {
            // Pivoting by stages would be unstable, so the coordinates are rotated instead.
            let mut rotation = Matrix::zeros(coordinates.nrows(), 0);
            for (columns, tolerance) in order {
                rotation =
                    extend_orthonormal(rotation, coordinates.select_columns(&columns), tolerance);
            }
            (whitening, coordinates) =
                (cross(&rotation, &whitening), cross(&rotation, &coordinates));
        }
        Self {
            design,
            coordinates,
            basis: OrthonormalBasis::new(RowReader::new(design, &low_rank.pivots), whitening),
            is_staged: !stages.is_empty(),
        }
    }

    pub fn dimension(&self) -> usize {
        self.basis.dimension()
    }

    pub fn rows(&self) -> usize {
        self.design.frame.sample.count()
    }

    /// The dimension of what lies outside the space.
    pub fn codimension(&self) -> f64 {
        (self.rows() - self.dimension()) as f64
    }

    /// The coordinates of the given design columns, as columns.
    pub fn locate(&self, columns: &[usize]) -> Matrix {
        self.coordinates.select_columns(columns)
    }

    /// The coordinates of a response.
    pub fn response(&self, response: Response) -> Matrix {
        self.locate(&[response.column]) * response.scale
    }

    /// `I - W` for the hat matrix `W` of a model. That of an alternative covers at least
    /// the coordinates that its `null`'s does.
    pub fn residual_maker(&self, system: &System, null: Option<&ResidualMaker>) -> ResidualMaker {
        let reach = |position: usize, unknown: &Unknown| {
            let tolerance = if unknown.shrunk && null.is_some() {
                ALTERNATIVE_TOLERANCE
            } else {
                EXACT_TAIL
            };
            let mut tail = 0.0;
            let beyond = column(&self.coordinates, position)
                .iter()
                .rposition(|value| {
                    tail += value * value;
                    tail > 2.0 * tolerance
                });
            beyond.map_or(0, |last| last + 1)
        };
        let reaches = system
            .unknowns
            .iter()
            .map(|s| reach(s.left, s).max(reach(s.right, s)));
        let size = match self.is_staged {
            true => reaches
                .chain(null.map(|null| null.block.nrows()))
                .max()
                .unwrap_or(0),
            false => self.dimension(),
        };
        let leading = |columns: Vec<usize>| {
            Matrix::from_fn(columns.len(), size, |k, j| {
                self.coordinates[(j, columns[k])]
            })
        };

        ResidualMaker {
            block: Matrix::identity(size, size) - system.hat(leading),
            dimension: self.dimension(),
        }
    }
}
