//! A fitted term's functions, as they are stored and evaluated.

use rayon::prelude::*;

use crate::error::require;
use crate::layout::{MarginBasis, TensorBasis};
use crate::linalg::{add_scaled, column, nonzeros, Matrix};
use crate::runtime::checkpoint;
use crate::sample::{Margin, Tensor};
use crate::smooth::Component;
use crate::Result;

/// Functions of a tensor.
pub struct TensorFunctions {
    pub grid: TensorBasis,
    /// Their coefficients on the grid, as columns.
    pub sources: Matrix,
}

impl TensorFunctions {
    /// Checks a field that comes back from storage, and the `rows` rows of a tensor.
    pub fn check(&self, tensor: &Tensor, rows: usize) -> Result<()> {
        tensor.check(rows)?;
        require(
            self.sources.nrows() == self.grid.size()
                && self.grid.0.len() == tensor.margins.len()
                && (self.grid.0.iter().zip(&tensor.margins)).enumerate().all(
                    |(k, pair)| match pair {
                        (MarginBasis::Levels(_), Margin::Levels { .. }) => k == 0,
                        pair => matches!(pair, (MarginBasis::Spline(_), Margin::Numbers { .. })),
                    },
                )
                && self.sources.iter().all(|value| value.is_finite()),
            "The fit is damaged: a stored term is not valid.",
        )
    }

    /// The functions (rows) in each of `rows` rows of a tensor (columns).
    pub fn evaluate(&self, tensor: &Tensor, rows: usize) -> Result<Matrix> {
        self.check(tensor, rows)?;
        let (transposed, functions) = (self.sources.transpose(), self.grid.in_rows(tensor));
        let mut result = Matrix::zeros(transposed.nrows(), rows);
        let targets = result
            .as_mut_slice()
            .par_chunks_mut(transposed.nrows().max(1));
        (targets.enumerate().with_min_len(256)).for_each_init(
            Vec::new,
            |entries, (row, target)| {
                checkpoint();
                entries.clear();
                functions.push(row, entries);
                nonzeros(entries)
                    .for_each(|(k, value)| add_scaled(target, value, column(&transposed, k)));
            },
        );
        Ok(result)
    }
}

pub enum Stored {
    Curve(Component),
    Tensor(TensorFunctions),
}
