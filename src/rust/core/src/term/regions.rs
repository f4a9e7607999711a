//! The prior of a Markov random field on some regions (Besag, York and Mollie 1991).
//!
//! Its log density is minus half the sum of `(f_i - f_j)^2` over pairs of neighbours, so its precision
//! is the graph's Laplacian. That leaves the mean of each connected part free. Here those means vary as
//! much as the smoothest pattern within a part does, and their own mean is left to the intercept.

use crate::error::require;
use crate::limits::{check_basis, reserve};
use crate::linalg::{sorted_eigen, Matrix};
use crate::Result;

/// A root of the covariance of `count` regions, with a mean variance of one. Its columns go from
/// the smoothest on. Regions `first[k]` and `second[k]` are neighbours.
pub fn field_root(count: usize, first: &[usize], second: &[usize]) -> Result<Matrix> {
    require(
        count > 1 && first.len() == second.len() && first.iter().chain(second).all(|&k| k < count),
        "The neighbours do not suit the regions.",
    )?;
    check_basis(count)?;
    reserve(4 * count * count)?;
    // Minus the Laplacian, in which the constant is put last.
    let mut matrix = Matrix::repeat(count, count, -2.0);
    for (&i, &j) in first.iter().zip(second) {
        for (row, other) in [(i, j), (j, i)] {
            matrix[(row, row)] -= 1.0;
            matrix[(row, other)] += 1.0;
        }
    }
    let (values, vectors) = sorted_eigen(matrix);
    // No connected graph of so many regions has an eigenvalue below 1 / count^2.
    let is_positive = |value: &f64| *value > (count as f64).powi(-2);
    let least = values[..count - 1]
        .iter()
        .map(|value| -value)
        .find(is_positive);
    let mut root = vectors.remove_column(count - 1);
    for (mut function, value) in root.column_iter_mut().zip(values) {
        function /= least.unwrap_or(1.0).max(-value).sqrt();
    }
    let size = root.norm() / (count as f64).sqrt();
    Ok(root / size)
}
