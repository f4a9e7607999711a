//! Factorisations and inverses.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::cholesky::llt::update::rank_r_update_clobber;
use faer::linalg::triangular_inverse;
use faer::Par;

use super::{
    add_scaled, column, column_mut, column_squares, cross, outer, product, view, view_mut, Matrix,
    Vector,
};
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

/// Adds columns to an orthonormal `basis` until none of `vectors` has more than
/// `tolerance` of squared norm outside it.
pub fn extend_orthonormal(mut basis: Matrix, mut vectors: Matrix, tolerance: f64) -> Matrix {
    let outside = |basis: &Matrix, vectors: Matrix| {
        let inside = product(basis, &cross(basis, &vectors));
        vectors - inside
    };
    loop {
        vectors = outside(&basis, vectors);
        let squares = column_squares(&vectors);
        let left: Vec<usize> = (0..squares.len())
            .filter(|&k| squares[k] > tolerance)
            .collect();
        vectors = vectors.select_columns(&left);
        // A Gram matrix holds half the digits, so much smaller vectors wait a round.
        let gram = cross(&vectors, &vectors);
        let floor = tolerance.max(1e-9 * squares.iter().fold(0.0, |most: f64, &s| most.max(s)));
        let mut room = basis.nrows() - basis.ncols();
        let low_rank = factor_dense(&gram, |rest| {
            room = room.checked_sub(1)?;
            largest_above(rest, floor)
        });
        let rough = outside(&basis, product(&vectors, &low_rank.orthonormal()));
        let Some(root) = inverse_root(&cross(&rough, &rough)).filter(|root| !root.is_empty())
        else {
            return basis;
        };
        basis.extend(outer(&rough, &root).iter().copied());
        if floor == tolerance {
            return basis;
        }
    }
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

/// Turns the Cholesky factor of a matrix into that of the matrix plus `added added'`.
pub fn update_cholesky(lower: &mut Matrix, mut added: Matrix) -> Option<()> {
    let mut ones = faer::Col::ones(added.ncols());
    rank_r_update_clobber(
        view_mut(lower),
        view_mut(&mut added),
        ones.as_diagonal_mut(),
    )
    .ok()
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

/// Eigenvalues and eigenvectors of a symmetric matrix.
pub fn eigen(matrix: Matrix) -> (Vector, Matrix) {
    if matrix.is_empty() {
        return (Vector::zeros(0), matrix);
    }
    let decomposition = interruptible(matrix, Matrix::symmetric_eigen);
    (decomposition.eigenvalues, decomposition.eigenvectors)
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
    if matrix.is_empty() {
        return Vec::new();
    }
    let values = interruptible(matrix.clone(), |matrix| matrix.symmetric_eigenvalues());
    let mut values = values.as_slice().to_vec();
    values.sort_by(|a, b| b.total_cmp(a));
    values
}

/// The inverse of a square matrix, unless it is singular.
pub fn invert(matrix: &Matrix) -> Option<Matrix> {
    interruptible(matrix.clone(), |matrix| matrix.lu().try_inverse())
}
