//! The null model, and responses as it sees them.

use super::{Contrast, ResidualMaker, Space, TestStatistic};
use crate::design::{Model, System};
use crate::frame::{Combination, Response};
use crate::linalg::{
    cholesky, cross, leading_product, lower_product, outer, positive_root, select, Matrix,
};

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
    degrees: f64,
    /// If the space does not hold it: its hat matrix, between its columns times the system's root.
    hat: Option<Matrix>,
}

impl<'a> Null<'a> {
    pub fn new(space: &Space, model: &'a Model, system: System) -> Self {
        let residual_maker = space.residual_maker(&system, None);
        let block = &residual_maker.block;
        let (degrees, hat) = match system.root().filter(|_| !space.holds_null) {
            Some(root) => {
                let lefts = system.lefts();
                let hat = lower_product(
                    root,
                    &lower_product(root, &select(&space.design.gram, &lefts, &lefts)).transpose(),
                );
                (hat.trace(), Some(hat))
            }
            None => (block.nrows() as f64 - block.trace(), None),
        };
        Self {
            model,
            system,
            residual_maker,
            degrees,
            hat,
        }
    }

    pub fn degrees_of_freedom(&self) -> f64 {
        self.degrees
    }

    /// The residuals' covariance is `I - L' L`, where `L` is this times the first of the columns
    /// that the space's basis combines.
    pub fn leverage(&self, space: &Space) -> Matrix {
        let identity = |like: &Matrix| Matrix::identity(like.nrows(), like.nrows());
        if let Some((hat, root)) = self.hat.as_ref().zip(self.system.root()) {
            let twice = identity(hat) * 2.0 - hat;
            return cross(
                &cholesky(twice.clone()).unwrap_or_else(|| positive_root(&twice)),
                root,
            );
        }
        let maker = &self.residual_maker.block;
        let taken = positive_root(&(identity(maker) - outer(maker, maker)));
        leading_product(&taken.transpose(), &space.basis.whitening)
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
    /// The null's residuals, as a combination of the design's columns, and their sum of squares.
    pub residual: Vec<f64>,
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
