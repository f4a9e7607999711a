//! The null model, and responses as it sees them.

use super::space::Maker;
use crate::fit::{Model, System};
use crate::linalg::Matrix;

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
    pub residual_maker: Maker,
}

impl Null<'_> {
    pub fn degrees_of_freedom(&self) -> f64 {
        self.residual_maker.degrees_of_freedom()
    }

    /// The coordinates of the null fit to `responses`.
    pub fn fit(&self, responses: &Responses) -> Matrix {
        &responses.coordinates - &responses.null_residuals
    }

    pub fn responses(&self, coordinates: Matrix, outside: Vec<f64>) -> Responses {
        Responses {
            null_residuals: self.residual_maker.apply(&coordinates),
            coordinates,
            outside,
        }
    }
}
