//! The tails of sums of squared scores, and one p-value for several of them.

use statrs::function::erf::erfc;

use crate::linalg::{
    block, column_squares, congruent, eigenvalues, factor_dense, largest_above, leading_product,
    product, Matrix,
};

/// The smallest p-value, which leaves room to multiply it.
pub const SMALLEST: f64 = 1e-300;

/// How the scores vary under the null.
pub struct ScoreLaw {
    pub covariance: Matrix,
    /// Those of the units (columns) that make it up and that would get a sign each.
    pub signed: Matrix,
    /// What a statistic is divided by.
    pub factor: f64,
}

/// `R` with `R' R` a positive semi-definite `form`, less the parts that are too small to count.
pub fn root_of(form: &Matrix) -> Matrix {
    let floor = 1e-4 * form.diagonal().amax();
    factor_dense(form, |rest| largest_above(rest, floor))
        .factor
        .transpose()
}

/// A sum of chi-squares with these `weights`. With a mean it has one more part, whose variance
/// is `4 shift` and whose skewness is as if it had the weight `along`.
struct ChiSquares {
    weights: Vec<f64>,
    shift: f64,
    along: f64,
}

impl ChiSquares {
    /// The cumulant generating function, and its first two derivatives.
    fn cumulants(&self, t: f64) -> [f64; 3] {
        let left = 1.0 - 2.0 * t * self.along;
        let own = [
            t * t / left,
            t * (1.0 + left) / left.powi(2),
            2.0 / left.powi(3),
        ];
        self.weights
            .iter()
            .fold(own.map(|own| 2.0 * self.shift * own), |sums, weight| {
                let ratio = weight / (1.0 - 2.0 * t * weight);
                [
                    sums[0] - 0.5 * (-2.0 * t * weight).ln_1p(),
                    sums[1] + ratio,
                    sums[2] + 2.0 * ratio * ratio,
                ]
            })
    }

    /// The chance of more than `value`, by Barndorff-Nielsen's form of the saddlepoint approximation.
    fn tail(&self, value: f64) -> f64 {
        let pole = 0.5
            / self
                .weights
                .iter()
                .fold(self.along, |most, own| own.max(most));
        let [_, mean, variance] = self.cumulants(0.0);
        // The formula is singular at the mean, and the lower tail need not be exact.
        let value = match (value - mean) / variance.sqrt() {
            z if z.abs() < 1e-3 => mean - 1e-3 * variance.sqrt(),
            _ => value.max(1e-6 * mean),
        };
        let mut t: f64 = 0.0;
        for _ in 0..200 {
            let [_, slope, curvature] = self.cumulants(t);
            // Newton's method on the inverse of the slope, which is nearly a straight line.
            let step = (value - slope) / curvature * (slope / value).max(1e-3);
            t += step.min(0.9 * (pole - t));
            if (slope - value).abs() < 1e-9 * value {
                break;
            }
        }
        let [cumulant, _, curvature] = self.cumulants(t);
        let signed = (2.0 * (t * value - cumulant)).max(0.0).sqrt().copysign(t);
        let z = signed + (t * curvature.sqrt() / signed).ln() / signed;
        Some(0.5 * erfc(z / std::f64::consts::SQRT_2))
            .filter(|p| !p.is_nan())
            .unwrap_or(1.0)
    }
}

impl ScoreLaw {
    /// The chance that `root` times the scores is longer than it is for those `observed`, if they
    /// have this `mean`. The root may act on the first few only.
    pub fn p_value(&self, root: &Matrix, observed: &Matrix, mean: &Matrix) -> f64 {
        let size = root.ncols();
        let covariance = congruent(root, &block(&self.covariance, 0..size, 0..size));
        let (trace, squares) = (covariance.trace(), covariance.norm_squared());
        if squares <= 0.0 {
            return 1.0;
        }
        let bias = leading_product(root, mean);
        let moved = product(&covariance, &bias) / trace;
        let shift = bias.dot(&moved) / trace;
        let law = ChiSquares {
            weights: (eigenvalues(&(covariance / trace)).into_iter())
                .filter(|&own| own > 1e-10)
                .collect(),
            shift,
            along: if shift > 0.0 {
                moved.norm_squared() / trace / shift
            } else {
                0.0
            },
        };
        let statistic = leading_product(root, observed).norm_squared() / self.factor;
        // A sign leaves its own square as it is, so signs vary a sum less than normal draws would.
        let own = column_squares(&leading_product(root, &self.signed));
        let fixed =
            own.iter().map(|own| own * own).sum::<f64>() / (squares + 2.0 * shift * trace * trace);
        let excess = (statistic - bias.norm_squared()) / trace - 1.0;
        law.tail(1.0 + excess / (1.0 - fixed).max(1e-6).sqrt())
            .max(SMALLEST)
    }
}

/// Joins some p-values, however they depend on each other, by Cauchy's rule (Liu and Xie 2020).
pub fn cauchy_combination(p_values: &[f64], weights: &[f64]) -> f64 {
    use std::f64::consts::PI;
    if let [only] = p_values {
        return *only;
    }
    // One that is nearly 1 would cancel any evidence.
    let quantile = |(p, weight): (&f64, &f64)| weight / (PI * p.min(0.99)).tan();
    let mean =
        p_values.iter().zip(weights).map(quantile).sum::<f64>() / weights.iter().sum::<f64>();
    (1f64.atan2(mean) / PI).max(SMALLEST)
}
