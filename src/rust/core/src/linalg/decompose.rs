//! Factorisations and inverses.

use rayon::prelude::*;

use super::{add_scaled, column, cross, outer, product, Matrix, Vector};
use crate::runtime::{aside, checkpoint};

#[rustversion::attr(
    since(1.89),
    multiversion::multiversion(targets("x86_64+avx512f", "x86_64+avx2"))
)]
fn eliminate(next: &mut [f64], factor: &[f64], pivot: usize) {
    for earlier in factor.chunks_exact(next.len()) {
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
        for (value, rest) in next.iter_mut().zip(&mut diagonal) {
            *value /= root;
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
        let squares = super::column_squares(&vectors);
        let left: Vec<usize> = (0..squares.len())
            .filter(|&k| squares[k] > tolerance)
            .collect();
        vectors = vectors.select_columns(&left);
        // A Gram matrix holds half the digits, so much smaller vectors wait a round.
        let gram = cross(&vectors, &vectors);
        let floor = tolerance.max(1e-9 * squares.iter().fold(0.0, |most: f64, &s| most.max(s)));
        let mut room = basis.nrows() - basis.ncols();
        let LowRank { factor, pivots } = factor_dense(&gram, |rest| {
            room = room.checked_sub(1)?;
            largest_above(rest, floor)
        });
        let rough = outer(
            &vectors.select_columns(&pivots),
            &invert_lower(&factor.select_rows(&pivots)),
        );
        let rough = outside(&basis, rough);
        let Some(root) = inverse_root(&cross(&rough, &rough)).filter(|root| !root.is_empty())
        else {
            return basis;
        };
        let first = basis.ncols();
        basis = basis.resize_horizontally(first + pivots.len(), 0.0);
        basis
            .columns_mut(first, pivots.len())
            .copy_from(&outer(&rough, &root));
        if floor == tolerance {
            return basis;
        }
    }
}

/// Above this order, matrix products beat nalgebra's unblocked decompositions.
const LEAF: usize = 24;

/// Joins the inverses of the diagonal blocks of a lower triangular matrix.
fn join_inverses(top: &Matrix, below: &Matrix, bottom: &Matrix) -> Matrix {
    let (half, rest) = (top.nrows(), bottom.nrows());
    let mut inverse = Matrix::zeros(half + rest, half + rest);
    let corner = -product(bottom, &product(below, top));
    inverse.view_mut((0, 0), top.shape()).copy_from(top);
    inverse.view_mut((half, 0), (rest, half)).copy_from(&corner);
    inverse
        .view_mut((half, half), (rest, rest))
        .copy_from(bottom);
    inverse
}

/// The top, lower-left and bottom blocks of a square matrix cut in half.
fn halves(matrix: &Matrix) -> [Matrix; 3] {
    let half = matrix.nrows() / 2;
    [
        matrix.view_range(..half, ..half).into_owned(),
        matrix.view_range(half.., ..half).into_owned(),
        matrix.view_range(half.., half..).into_owned(),
    ]
}

/// The inverse of a lower triangular matrix with a nonzero diagonal.
pub fn invert_lower(lower: &Matrix) -> Matrix {
    if lower.nrows() <= LEAF {
        let mut inverse = Matrix::identity(lower.nrows(), lower.nrows());
        lower.solve_lower_triangular_unchecked_mut(&mut inverse);
        return inverse;
    }
    let [top, below, bottom] = halves(lower);
    join_inverses(&invert_lower(&top), &below, &invert_lower(&bottom))
}

/// A matrix `T` with `T' T` the inverse of `matrix`, if that is positive
/// definite.
pub fn inverse_root(matrix: &Matrix) -> Option<Matrix> {
    if matrix.nrows() <= LEAF {
        return Some(invert_lower(&matrix.clone().cholesky()?.unpack()));
    }
    let [top, below, bottom] = halves(matrix);
    let top = inverse_root(&top)?;
    let below = outer(&below, &top);
    let bottom = inverse_root(&(bottom - outer(&below, &below)))?;
    Some(join_inverses(&top, &below, &bottom))
}

/// nalgebra's decompositions have no checkpoints, so a large one is set aside.
fn interruptible<T: Send + 'static>(matrix: Matrix, decompose: fn(Matrix) -> T) -> T {
    match matrix.nrows() {
        ..=300 => decompose(matrix),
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

/// The inverse of a square matrix, unless it is singular. Unlike nalgebra's, it
/// can be interrupted.
pub fn invert(matrix: &Matrix) -> Option<Matrix> {
    let size = matrix.nrows();
    let (mut work, mut inverse) = (matrix.transpose(), Matrix::identity(size, size));
    // Gauss-Jordan elimination on the columns of the transpose.
    for k in 0..size {
        checkpoint();
        let magnitudes: Vec<f64> = (k..size).map(|j| work[(k, j)].abs()).collect();
        let pivot = k + largest_above(&magnitudes, 1e-300)?;
        work.swap_columns(k, pivot);
        inverse.swap_columns(k, pivot);
        let factors = work.row(k).into_owned();
        for target in [&mut work, &mut inverse] {
            let lead = target.column(k) / factors[k];
            let columns = target.as_mut_slice().par_chunks_mut(size).with_min_len(256);
            (columns.zip(factors.as_slice()))
                .for_each(|(column, factor)| add_scaled(column, -factor, lead.as_slice()));
            target.set_column(k, &lead);
        }
    }
    Some(inverse.transpose())
}
