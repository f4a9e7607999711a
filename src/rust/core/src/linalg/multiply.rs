//! Matrix products, in pieces that can be interrupted.

use rayon::prelude::*;

use super::{add_scaled, column, column_mut, Matrix};
use crate::runtime::checkpoint;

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

/// `a` times as many of the first rows of `b` as it has columns.
pub fn leading_product(a: &Matrix, b: &Matrix) -> Matrix {
    assert!(
        a.ncols() <= b.nrows(),
        "the factors of a product must conform"
    );
    multiply_within(a, false, b, false)
}

/// The entries of a matrix that are not zero, if it is large and they are few.
fn sparse_entries(matrix: &Matrix) -> Option<Vec<(usize, usize, f64)>> {
    let (rows, values) = (matrix.nrows(), matrix.as_slice());
    let entries = || values.iter().enumerate().filter(|(_, &value)| value != 0.0);
    let most = values.len() / 20;
    (matrix.ncols() > 30 && entries().nth(most).is_none()).then(|| {
        entries()
            .map(|(k, &value)| (k % rows, k / rows, value))
            .collect()
    })
}

/// `a b`, where `b` may be nearly all zeros, as the columns of a factor's levels are.
pub fn sparse_product(a: &Matrix, b: &Matrix) -> Matrix {
    let Some(entries) = sparse_entries(b) else {
        return product(a, b);
    };
    let mut result = Matrix::zeros(a.nrows(), b.ncols());
    for (i, j, value) in entries {
        add_scaled(column_mut(&mut result, j), value, column(a, i));
    }
    result
}

/// `a' b`, where `a` may be nearly all zeros.
pub fn sparse_cross(a: &Matrix, b: &Matrix) -> Matrix {
    let Some(entries) = sparse_entries(a) else {
        return cross(a, b);
    };
    let mut result = Matrix::zeros(a.ncols(), b.ncols());
    for k in 0..b.ncols() {
        let (source, target) = (column(b, k), column_mut(&mut result, k));
        entries
            .iter()
            .for_each(|&(i, j, value)| target[j] += value * source[i]);
    }
    result
}

fn multiply(a: &Matrix, transpose_a: bool, b: &Matrix, transpose_b: bool) -> Matrix {
    let inner = |m: &Matrix, by_rows: bool| if by_rows { m.nrows() } else { m.ncols() };
    assert_eq!(
        inner(a, transpose_a),
        inner(b, !transpose_b),
        "the factors of a product must conform"
    );
    multiply_within(a, transpose_a, b, transpose_b)
}

/// The product, for a `b` whose inner dimension is at least that of `a`.
fn multiply_within(a: &Matrix, transpose_a: bool, b: &Matrix, transpose_b: bool) -> Matrix {
    let layout = |m: &Matrix, transpose: bool| match transpose {
        true => (m.ncols(), m.nrows(), m.nrows(), 1),
        false => (m.nrows(), m.ncols(), 1, m.nrows()),
    };
    let (rows, inner, a_row, a_column) = layout(a, transpose_a);
    let (_, columns, b_row, b_column) = layout(b, transpose_b);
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
        // panel's first on, and `panel`, whose shapes the callers checked.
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
