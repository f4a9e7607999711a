//! The null model, and responses as it sees them.

use crate::fit::{Model, System};
use crate::linalg::{product, Matrix};

/// A batch of responses, reduced to what the statistics need.
pub struct Responses {
    /// A column for each response.
    pub coordinates: Matrix,
    /// The sum of squares outside the space.
    pub outside: Vec<f64>,
    /// The coordinates of the residuals of the null fit.
    pub null_residuals: Matrix,
}

/// The null model in the small space.
pub struct Null<'a> {
    pub model: &'a Model,
    pub system: System,
    pub residual_maker: Matrix,
}

impl Null<'_> {
    pub fn degrees_of_freedom(&self) -> f64 {
        self.residual_maker.nrows() as f64 - self.residual_maker.trace()
    }

    /// The coordinates of the null fit to `responses`.
    pub fn fit(&self, responses: &Responses) -> Matrix {
        &responses.coordinates - &responses.null_residuals
    }

    pub fn responses(&self, coordinates: Matrix, outside: Vec<f64>) -> Responses {
        Responses {
            null_residuals: product(&self.residual_maker, &coordinates),
            coordinates,
            outside,
        }
    }
}
