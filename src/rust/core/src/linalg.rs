//! The dense linear algebra that nalgebra lacks, or cannot interrupt.

use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::runtime::checkpoint;

pub type Matrix = DMatrix<f64>;
pub type Vector = DVector<f64>;

/// Multiplications in one uninterrupted piece of a matrix product.
const PANEL_WORK: usize = 50_000_000;

/// `a b`.
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(a, false, b, false)
}

/// `a' b`, without forming the transpose. nalgebra's `tr_mul` is several times
/// slower.
pub fn cross(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(a, true, b, false)
}

/// `a b'`.
pub fn outer(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(a, false, b, true)
}

fn multiply(a: &Matrix, transpose_a: bool, b: &Matrix, transpose_b: bool) -> Matrix {
    let layout = |m: &Matrix, transpose: bool| match transpose {
        true => (m.ncols(), m.nrows(), m.nrows(), 1),
        false => (m.nrows(), m.ncols(), 1, m.nrows()),
    };
    let (rows, inner, a_row, a_column) = layout(a, transpose_a);
    let (b_inner, columns, b_row, b_column) = layout(b, transpose_b);
    assert_eq!(inner, b_inner, "the factors of a product must conform");
    let mut result = Matrix::zeros(rows, columns);
    if result.is_empty() || inner == 0 {
        return result;
    }
    // The split depends on the sizes alone, so threads cannot change a sum.
    let width = (PANEL_WORK / (rows * inner)).max(32);
    let panels = result.as_mut_slice().par_chunks_mut(width * rows);
    panels.enumerate().for_each(|(index, panel)| {
        checkpoint();
        let b = &b.as_slice()[index * width * b_column..];
        // SAFETY: the strides describe `a`, the columns of `b` from this
        // panel's first on, and `panel`, whose shapes were checked above.
        unsafe {
            matrixmultiply::dgemm(
                rows,
                inner,
                panel.len() / rows,
                1.0,
                a.as_slice().as_ptr(),
                a_row as isize,
                a_column as isize,
                b.as_ptr(),
                b_row as isize,
                b_column as isize,
                0.0,
                panel.as_mut_ptr(),
                1,
                rows as isize,
            );
        }
    });
    result
}

/// Column `j` as a slice.
#[inline(always)]
pub fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

/// Column `j` as a mutable slice.
#[inline(always)]
pub fn column_mut(matrix: &mut Matrix, j: usize) -> &mut [f64] {
    let rows = matrix.nrows();
    &mut matrix.as_mut_slice()[j * rows..][..rows]
}

/// A slice as a one-column matrix.
pub fn as_matrix(values: &[f64]) -> Matrix {
    Matrix::from_column_slice(values.len(), 1, values)
}

/// The entries at the given rows and columns.
pub fn select(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |i, j| {
        matrix[(rows[i], columns[j])]
    })
}

/// The sum of squares of each column.
pub fn column_squares(matrix: &Matrix) -> Vec<f64> {
    (0..matrix.ncols())
        .map(|j| dot(column(matrix, j), column(matrix, j)))
        .collect()
}

/// An inner product in eight lanes, which the compiler may vectorise without
/// reordering any sum.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_lanes, a_rest) = a.as_chunks::<8>();
    let (b_lanes, b_rest) = b[..a.len()].as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (a, b) in a_lanes.iter().zip(b_lanes) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let half = [0, 1, 2, 3].map(|lane| sums[lane] + sums[lane + 4]);
    (half[0] + half[2]) + (half[1] + half[3]) + rest
}

/// `target += factor * values`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, values: &[f64]) {
    for (target, value) in target.iter_mut().zip(values) {
        *target += factor * value;
    }
}

/// A polynomial with ascending coefficients, at `u`.
#[inline(always)]
pub fn horner(coefficients: &[f64], u: f64) -> f64 {
    coefficients.iter().rev().fold(0.0, |sum, c| sum * u + c)
}

/// [`horner`] for a multiple of four coefficients, in an order whose steps do
/// not wait for each other.
#[inline(always)]
pub fn estrin(coefficients: &[f64], u: f64) -> f64 {
    let square = u * u;
    let quartets = coefficients.as_chunks::<4>().0.iter().rev();
    (quartets.map(|c| (c[0] + c[2] * square) + (c[1] + c[3] * square) * u))
        .reduce(|sum, quartet| sum * (square * square) + quartet)
        .unwrap_or(0.0)
}

/// The smallest and the largest of the values that are not NaN.
pub fn extremes(values: &[f64]) -> (f64, f64) {
    let (mut lows, mut highs) = ([f64::INFINITY; 8], [f64::NEG_INFINITY; 8]);
    let mut take = |lanes: &[f64]| {
        for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(lanes) {
            *low = if value < *low { value } else { *low };
            *high = if value > *high { value } else { *high };
        }
    };
    let (whole, rest) = values.as_chunks::<8>();
    whole.iter().for_each(|lanes| take(lanes));
    take(rest);
    (
        lows.into_iter().fold(f64::INFINITY, f64::min),
        highs.into_iter().fold(f64::NEG_INFINITY, f64::max),
    )
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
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

/// Eigenvalues and eigenvectors of a symmetric matrix.
pub fn eigen(matrix: Matrix) -> (Vector, Matrix) {
    if matrix.is_empty() {
        return (Vector::zeros(0), matrix);
    }
    let decomposition = matrix.symmetric_eigen();
    (decomposition.eigenvalues, decomposition.eigenvectors)
}

/// Eigenvalues of a symmetric matrix, largest first.
pub fn eigenvalues(matrix: &Matrix) -> Vec<f64> {
    if matrix.is_empty() {
        return Vec::new();
    }
    let mut values = matrix.symmetric_eigenvalues().as_slice().to_vec();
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
