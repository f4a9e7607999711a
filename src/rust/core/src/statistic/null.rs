//! The null model, and responses as it sees them.

use super::{Contrast, ResidualMaker, Space, TestStatistic};
use crate::design::{Model, System};
use crate::frame::{Combination, Response};
use crate::linalg::Matrix;

/// A batch of responses, reduced to what the statistics need.
pub struct Projected {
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
    pub residual_maker: ResidualMaker,
}

impl Null<'_> {
    pub fn degrees_of_freedom(&self) -> f64 {
        self.residual_maker.degrees_of_freedom()
    }

    /// The coordinates of the null fit to `responses`.
    pub fn fit(&self, responses: &Projected) -> Matrix {
        &responses.coordinates - &responses.null_residuals
    }

    pub fn responses(&self, coordinates: Matrix, outside: Vec<f64>) -> Projected {
        Projected {
            null_residuals: self.residual_maker.apply(&coordinates),
            coordinates,
            outside,
        }
    }
}

/// A null and its alternatives, and one response as they see it.
pub struct Comparison<'a> {
    pub space: &'a Space<'a>,
    pub test: TestStatistic,
    pub null: &'a Null<'a>,
    /// At least one. With the weight of each, and the numerator and denominator of its statistic.
    pub contrasts: Vec<Contrast<'a>>,
    pub weights: Vec<f64>,
    pub ratios: Vec<(f64, f64)>,
    pub is_scan: bool,
    pub response: Response,
    pub observed: Projected,
    /// The null's residuals, and their sum of squares.
    pub residuals: Combination,
    pub null_rss: f64,
    /// As for [`Scores::bulk`].
    pub bulk: Option<&'a Combination>,
    /// The sources whose levels lie within the sample's clusters.
    pub nested: &'a [usize],
}

impl Comparison<'_> {
    /// The statistic of each alternative.
    pub fn statistics(&self) -> Vec<f64> {
        let contrasts = self.contrasts.iter().zip(&self.ratios);
        contrasts
            .map(|(contrast, &ratio)| contrast.statistic(ratio))
            .collect()
    }
}
