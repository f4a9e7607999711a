//! Sizes past which the engine refuses, before it allocates. `?ssb_limits`
//! states them for users.

use crate::{Error, Result};

/// Cells of one covariate. The Gaussian kernel needs one for each stretch of
/// length h that holds data; a compact kernel needs four.
pub const CELLS: usize = 2000;

/// Cells of one covariate under the classical estimator, whose smoother is
/// held as a dense matrix on the nodes.
pub const CLASSICAL_CELLS: usize = 400;

/// Basis functions of a model, parametric columns included.
pub const BASIS: usize = 5000;

/// Occupied pairs of cells over all pairs of covariates, at 512 bytes each.
pub const CELL_PAIRS: usize = 8_000_000;

/// The ratio of a covariate's range to its bandwidth. Beyond it, double
/// precision cannot place quadrature nodes around the farthest values.
pub const RANGE_OVER_BANDWIDTH: f64 = 1e13;

/// Products of a tensor's functions with all raw functions, at 8 bytes each.
pub const JOINT_SUMS: usize = 40_000_000;

/// Fails if a model needs more than [`BASIS`] functions.
pub fn check_basis(needed: usize) -> Result<()> {
    match needed > BASIS {
        true => Err(Error::BasisTooLarge {
            needed,
            limit: BASIS,
        }),
        false => Ok(()),
    }
}

/// Fails unless the system would grant the memory for this many numbers, with a
/// margin. An allocation that fails later would abort the whole process.
pub fn reserve(numbers: usize) -> Result<()> {
    const UNCHECKED: usize = 1 << 20;
    let mut probe = Vec::<f64>::new();
    if numbers > UNCHECKED
        && probe
            .try_reserve_exact(numbers + numbers / 4 + 8 * UNCHECKED)
            .is_err()
    {
        return Err(Error::OutOfMemory {
            megabytes: numbers >> 17,
        });
    }
    // Or the compiler could drop the request.
    std::hint::black_box(probe);
    Ok(())
}
