//! Matrix products, in pieces that can be interrupted.

use rayon::prelude::*;

use super::Matrix;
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
