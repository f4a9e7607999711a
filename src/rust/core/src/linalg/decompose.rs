//! Factorisations and inverses.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::evd::{self_adjoint_evd, self_adjoint_evd_scratch, ComputeEigenvectors};
use faer::linalg::triangular_inverse;
use faer::{ColMut, Par};

use super::{add_scaled, column, column_mut, cross, view, view_mut, Matrix, Vector};
use crate::runtime::{aside, checkpoint};

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn eliminate(next: &mut [f64], factor: &[f64], pivot: usize) {
    let size = next.len();
    let mut fours = factor.chunks_exact(4 * size);
    for four in &mut fours {
        let [a, b, c, d] = [0, 1, 2, 3].map(|k| &four[k * size..][..size]);
        let [p, q, r, s] = [a, b, c, d].map(|earlier| earlier[pivot]);
        for (i, value) in next.iter_mut().enumerate() {
            *value -= (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
        }
    }
    for earlier in fours.remainder().chunks_exact(size) {
        add_scaled(next, -earlier[pivot], earlier);
    }
}

/// A partial Cholesky factor `F`, with `F F'` close to a positive
/// semi-definite matrix.
pub struct LowRank {
    pub factor: Matrix,
    /// The rows of `factor` that form a lower triangle, in that order.
    pub pivots: Vec<usize>,
}

impl LowRank {
    /// The combinations (columns) of the pivots' vectors that are orthonormal, if the factored
    /// matrix holds the inner products of some vectors.
    pub fn orthonormal(&self) -> Matrix {
        let inverse = invert_lower(&self.factor.select_rows(&self.pivots));
        let mut combinations = Matrix::zeros(self.factor.nrows(), self.pivots.len());
        for (k, &pivot) in self.pivots.iter().enumerate() {
            combinations.set_row(pivot, &inverse.column(k).transpose());
        }
        combinations
    }
}

/// Factors the matrix whose columns `fill` writes into a zeroed slice. `pick`
/// sees the diagonal of the remainder and names the next pivot, or stops.
pub fn partial_cholesky(
    mut diagonal: Vec<f64>,
    mut fill: impl FnMut(usize, &mut [f64]),
    mut pick: impl FnMut(&[f64]) -> Option<usize>,
) -> LowRank {
    let size = diagonal.len();
    let mut factor: Vec<f64> = Vec::new();
    let mut pivots: Vec<usize> = Vec::new();
    while let Some(pivot) = pick(&diagonal) {
        checkpoint();
        let filled = factor.len();
        factor.resize(filled + size, 0.0);
        let (earlier, next) = factor.split_at_mut(filled);
        fill(pivot, next);
        eliminate(next, earlier, pivot);
        let root = diagonal[pivot].sqrt();
        next[pivot] = diagonal[pivot];
        for &done in &pivots {
            next[done] = 0.0;
        }
        let inverse = 1.0 / root;
        for (value, rest) in next.iter_mut().zip(&mut diagonal) {
            *value *= inverse;
            *rest -= *value * *value;
        }
        diagonal[pivot] = 0.0;
        pivots.push(pivot);
    }
    let factor = Matrix::from_vec(size, pivots.len(), factor);
    LowRank { factor, pivots }
}

/// The position of the largest value, if that exceeds `floor`.
pub fn largest_above(values: &[f64], floor: f64) -> Option<usize> {
    let mut best = (None, floor);
    for (index, &value) in values.iter().enumerate() {
        if value > best.1 {
            best = (Some(index), value);
        }
    }
    best.0
}

/// [`partial_cholesky`] of a matrix that is held whole.
pub fn factor_dense(matrix: &Matrix, pick: impl FnMut(&[f64]) -> Option<usize>) -> LowRank {
    let diagonal = matrix.diagonal().as_slice().to_vec();
    let fill = |j: usize, target: &mut [f64]| target.copy_from_slice(column(matrix, j));
    partial_cholesky(diagonal, fill, pick)
}

/// `F` with `F F'` the positive part of a nearly positive semi-definite matrix.
pub fn positive_root(matrix: &Matrix) -> Matrix {
    let floor = 1e-9 * matrix.diagonal().amax();
    factor_dense(matrix, |rest| largest_above(rest, floor)).factor
}

/// A block of a matrix. nalgebra would copy it number by number.
pub fn block(matrix: &Matrix, rows: Range<usize>, columns: Range<usize>) -> Matrix {
    let mut values = Vec::with_capacity(rows.len() * columns.len());
    (columns.clone()).for_each(|j| values.extend_from_slice(&column(matrix, j)[rows.clone()]));
    Matrix::from_vec(rows.len(), columns.len(), values)
}

/// Writes `block` into `target`, with its first entry at `(row, first)`.
pub fn set_block(target: &mut Matrix, (row, first): (usize, usize), block: &Matrix) {
    for j in 0..block.ncols() {
        column_mut(target, first + j)[row..][..block.nrows()].copy_from_slice(column(block, j));
    }
}

/// The inverse of a lower triangular matrix with a nonzero diagonal.
pub fn invert_lower(lower: &Matrix) -> Matrix {
    let mut inverse = Matrix::zeros(lower.nrows(), lower.nrows());
    triangular_inverse::invert_lower_triangular(view_mut(&mut inverse), view(lower), Par::Seq);
    inverse
}

/// The lower Cholesky factor of a matrix, if that is positive definite. Only its lower
/// triangle is read.
pub fn cholesky(matrix: Matrix) -> Option<Matrix> {
    interruptible(matrix, |mut matrix| {
        let scratch =
            cholesky_in_place_scratch::<f64>(matrix.nrows(), Par::Seq, Default::default());
        let mut memory = MemBuffer::new(scratch);
        let (stack, lower) = (MemStack::new(&mut memory), view_mut(&mut matrix));
        cholesky_in_place(
            lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
        matrix.fill_upper_triangle(0.0, 1);
        Some(matrix)
    })
}

/// The inverse of `lower` times `sides`.
pub fn solve_lower(lower: &Matrix, mut sides: Matrix) -> Matrix {
    view(lower).solve_lower_triangular_in_place(view_mut(&mut sides));
    sides
}

/// The inverse of the transpose of `lower` times `sides`.
pub fn solve_transposed(lower: &Matrix, mut sides: Matrix) -> Matrix {
    (view(lower).transpose()).solve_upper_triangular_in_place(view_mut(&mut sides));
    sides
}

/// A lower triangular `T` with `T' T` the inverse of `matrix`, if that is positive definite.
pub fn inverse_root(matrix: &Matrix) -> Option<Matrix> {
    Some(interruptible(cholesky(matrix.clone())?, |lower| {
        invert_lower(&lower)
    }))
}

/// The inverse of a matrix, if that is positive definite.
pub fn invert_positive(matrix: &Matrix) -> Option<Matrix> {
    inverse_root(matrix).map(|root| cross(&root, &root))
}

/// The libraries' decompositions have no checkpoints, so a large one is set aside.
fn interruptible<T: Send + 'static>(matrix: Matrix, decompose: fn(Matrix) -> T) -> T {
    match matrix.nrows() {
        ..=600 => decompose(matrix),
        _ => aside(move || decompose(matrix)),
    }
}

/// The eigenvalues of a symmetric matrix in increasing order, and its eigenvectors if they are `wanted`.
/// All are NaN if the matrix holds a value that is not finite.
fn symmetric_eigen(matrix: &Matrix, wanted: bool) -> (Vector, Matrix) {
    let size = matrix.nrows();
    let (mut values, mut vectors) = (
        Vector::zeros(size),
        Matrix::zeros(size, size * usize::from(wanted)),
    );
    let how = if wanted {
        ComputeEigenvectors::Yes
    } else {
        ComputeEigenvectors::No
    };
    let mut memory = MemBuffer::new(self_adjoint_evd_scratch::<f64>(
        size,
        how,
        Par::Seq,
        Default::default(),
    ));
    let diagonal = ColMut::from_slice_mut(values.as_mut_slice()).as_diagonal_mut();
    let (target, stack) = (
        wanted.then(|| view_mut(&mut vectors)),
        MemStack::new(&mut memory),
    );
    if size > 0
        && self_adjoint_evd(
            view(matrix),
            diagonal,
            target,
            Par::Seq,
            stack,
            Default::default(),
        )
        .is_err()
    {
        values.fill(f64::NAN);
    }
    (values, vectors)
}

/// Eigenvalues and eigenvectors of a symmetric matrix.
pub fn eigen(matrix: Matrix) -> (Vector, Matrix) {
    interruptible(matrix, |matrix| symmetric_eigen(&matrix, true))
}

/// The same, from the largest eigenvalue down.
pub fn sorted_eigen(matrix: Matrix) -> (Vec<f64>, Matrix) {
    let (values, vectors) = eigen(matrix);
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    (
        order.iter().map(|&k| values[k]).collect(),
        vectors.select_columns(&order),
    )
}

/// Eigenvalues of a symmetric matrix, largest first.
pub fn eigenvalues(matrix: &Matrix) -> Vec<f64> {
    let values = interruptible(matrix.clone(), |matrix| symmetric_eigen(&matrix, false).0);
    values.iter().rev().copied().collect()
}

/// The inverse of a square matrix, unless it is singular.
pub fn invert(matrix: &Matrix) -> Option<Matrix> {
    interruptible(matrix.clone(), |matrix| matrix.lu().try_inverse())
}
