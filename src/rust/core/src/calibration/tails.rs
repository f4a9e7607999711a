//! The tails of sums of squared scores, and one p-value for several of them.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

use crate::linalg::{
    block, column_squares, congruent, dot, eigenvalues, factor_dense, largest_above,
    leading_product, product, Matrix,
};
use crate::tuning::DRIFT_FACTOR;

/// The smallest p-value, which leaves room to multiply it.
pub const SMALLEST: f64 = 1e-300;

/// By how much a [`ScoreLaw::drift`] raises a statistic of `count` functions. The factor was set by
/// simulation, so that each alternative holds its level.
pub fn inflation(drift: f64, count: f64) -> f64 {
    let crowding = drift * count;
    1.0 + DRIFT_FACTOR * crowding / (1.0 + crowding)
}

/// How the scores vary under the null.
pub struct ScoreLaw {
    pub covariance: Matrix,
    /// Those of the units (columns) that make it up and that would get a sign each.
    pub signed: Matrix,
    /// What a statistic is divided by.
    pub factor: f64,
    /// The family's own covariance. Where counts are few their residuals can hide their variance, so
    /// the larger p-value counts.
    pub modelled: Option<Matrix>,
    /// How much the weights follow the response, as a Cox model's do: the events over the square of
    /// the subjects. Where a few neighbours have early events, their weights are small too, which
    /// raises a fine alternative's statistic by about `2 / (m + 1)` for `m` rows to a function.
    pub drift: f64,
}

/// `R` with `R' R` a positive semi-definite `form`, less the parts that are too small to count.
pub fn root_of(form: &Matrix) -> Matrix {
    let floor = 1e-4 * form.diagonal().amax();
    factor_dense(form, |rest| largest_above(rest, floor))
        .factor
        .transpose()
}

/// A sum of chi-squares with these `weights`, less its mean, and a `normal` variance beside them.
/// Scores with a mean add one more part, whose variance is `4 shift` and whose skewness is as if it
/// had the weight `along`.
struct ChiSquares {
    weights: Vec<f64>,
    normal: f64,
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
        let normal = [0.5 * t * t, t, 1.0];
        let start = [0, 1, 2].map(|k| 2.0 * self.shift * own[k] + self.normal * normal[k]);
        self.weights.iter().fold(start, |sums, weight| {
            let ratio = weight / (1.0 - 2.0 * t * weight);
            [
                sums[0] - 0.5 * (-2.0 * t * weight).ln_1p() - t * weight,
                sums[1] + ratio - weight,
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
        let (spread, mean) = (
            self.cumulants(0.0)[2].sqrt(),
            self.weights.iter().sum::<f64>(),
        );
        // The formula is singular at the mean, and the lower tail need not be exact.
        let value = match value / spread {
            z if z.abs() < 1e-3 => -1e-3 * spread,
            _ => value.max(-(0.999 * mean + 4.0 * self.normal.sqrt())),
        };
        let mut t: f64 = 0.0;
        for _ in 0..200 {
            let [_, slope, curvature] = self.cumulants(t);
            // The slope is convex, so Newton's method comes down to its root from above.
            t += ((value - slope) / curvature).min(0.9 * (pole - t));
            if (slope - value).abs() < 1e-8 * value.abs() {
                break;
            }
        }
        let [cumulant, _, curvature] = self.cumulants(t);
        let signed = (2.0 * (t * value - cumulant)).max(0.0).sqrt().copysign(t);
        let z = signed + (t * curvature.sqrt() / signed).ln() / signed;
        Some(0.5 * erfc(z / SQRT_2))
            .filter(|p| !p.is_nan())
            .unwrap_or(1.0)
    }
}

impl ScoreLaw {
    fn seen_by(&self, root: &Matrix) -> Seen {
        let images = leading_product(root, &self.covariance);
        Seen {
            covariance: leading_product(root, &images.transpose()),
            squares: column_squares(&leading_product(root, &self.signed)),
            images,
        }
    }

    /// For each of the `roots`, the chance that it times the scores is longer than it is for those
    /// `observed`, if they have this `mean`. A root may act on the first few only.
    pub fn tails(&self, roots: &[Matrix], observed: &Matrix, mean: &Matrix) -> Tails {
        // The law has fourth powers of the scores, which must not overflow.
        let unit = self.covariance.diagonal().amax().max(SMALLEST).sqrt();
        let roots: Vec<Matrix> = roots.iter().map(|root| root / unit).collect();
        let seen: Vec<Seen> = roots.iter().map(|root| self.seen_by(root)).collect();
        let p_value = |(root, seen): (&Matrix, &Seen)| {
            let (statistic, bias) = (
                leading_product(root, observed).norm_squared(),
                leading_product(root, mean),
            );
            let statistic = statistic / inflation(self.drift, seen.count());
            let kept = (seen.variance() / seen.covariance.norm_squared()).clamp(1e-6, 1.0);
            let own = tail_of(statistic / self.factor, &seen.covariance, &bias, kept);
            self.modelled.iter().fold(own, |own, whole| {
                let covariance = congruent(root, &block(whole, 0..root.ncols(), 0..root.ncols()));
                own.max(tail_of(statistic, &covariance, &bias, kept))
            })
        };
        let correlation = |k: usize| {
            let shared = leading_product(&roots[k], &seen[k - 1].images.transpose());
            let covariance = shared.norm_squared() - dot(&seen[k].squares, &seen[k - 1].squares);
            let found = covariance / seen[k].variance().sqrt() / seen[k - 1].variance().sqrt();
            // In the tails, sums of a few squares are as dependent as their roots.
            if found > 0.0 {
                found
                    .powf(1.0 - 0.5 / seen[k].count().sqrt())
                    .min(1.0 - 1e-9)
            } else {
                0.0
            }
        };
        Tails {
            p_values: roots.iter().zip(&seen).map(p_value).collect(),
            correlations: (1..roots.len()).map(correlation).collect(),
        }
    }
}

/// The scores as one statistic's root sees them: their covariance with all the scores (`images`)
/// and with each other, and the `squares` of the signed units.
struct Seen {
    images: Matrix,
    covariance: Matrix,
    squares: Vec<f64>,
}

impl Seen {
    /// The number of equal squares that would vary as much.
    fn count(&self) -> f64 {
        self.covariance.trace().powi(2) / self.covariance.norm_squared()
    }

    /// Half the statistic's. A sign leaves its own square as it is, so signs vary a sum less than
    /// normal draws would.
    fn variance(&self) -> f64 {
        self.covariance.norm_squared() - dot(&self.squares, &self.squares)
    }
}

/// The chance that the squares of scores with this `covariance` and `bias` sum to more than a
/// `statistic`, if signs leave it a share of its variance. Without its diagonal, a form's
/// eigenvalues shrink to the share that is `kept`, and many small ones make up the rest.
fn tail_of(statistic: f64, covariance: &Matrix, bias: &Matrix, kept: f64) -> f64 {
    let trace = covariance.trace();
    if covariance.norm_squared() <= 0.0 || kept.is_nan() {
        return 1.0;
    }
    let covariance = covariance / trace;
    let moved = product(&covariance, bias);
    let (shift, squares) = (bias.dot(&moved) / trace, covariance.norm_squared());
    let weights = eigenvalues(&covariance).into_iter();
    let law = ChiSquares {
        weights: (weights.filter(|&own| own > 1e-10).map(|own| own * kept)).collect(),
        shift,
        along: match shift > 0.0 {
            true => kept * moved.norm_squared() / trace / shift,
            false => 0.0,
        },
        normal: 2.0 * squares * kept * (1.0 - kept),
    };
    law.tail((statistic - bias.norm_squared()) / trace - 1.0)
        .max(SMALLEST)
}

/// The p-values of a scan's statistics, and the correlation of each statistic with the next.
pub struct Tails {
    pub p_values: Vec<f64>,
    correlations: Vec<f64>,
}

impl Tails {
    /// The position of the smallest p-value over its weight.
    pub fn best(&self, weights: &[f64]) -> usize {
        let ratio = |k: &usize| self.p_values[*k] / weights[*k];
        (0..weights.len())
            .min_by(|a, b| ratio(a).total_cmp(&ratio(b)))
            .unwrap_or(0)
    }

    /// The chance of a smaller one than that. Each statistic adds the chance that it passes its
    /// limit when the one before has not (Hunter 1976), as if the two were normal.
    pub fn joined(&self, weights: &[f64]) -> f64 {
        let best = self.best(weights);
        let limit = |k: usize| (weights[k] / weights[best] * self.p_values[best]).min(1.0);
        let mut log_none = (-limit(0)).ln_1p();
        for (k, &correlation) in self.correlations.iter().enumerate() {
            let alone = chance_alone(limit(k + 1), limit(k), correlation);
            log_none += (-(alone / (1.0 - limit(k))).min(1.0)).ln_1p();
        }
        (-log_none.exp_m1()).clamp(self.p_values[best], 1.0)
    }
}

/// The chance that one normal variable lies in its upper tail of size `own`, and another that has
/// this `correlation` with it lies outside its own of size `other`.
fn chance_alone(own: f64, other: f64, correlation: f64) -> f64 {
    const NODES: usize = 32;
    let quantile = |tail: f64| SQRT_2 * erfc_inv(2.0 * tail.max(SMALLEST));
    let (limit, spread) = (quantile(other), (1.0 - correlation * correlation).sqrt());
    let inside = |node: usize| {
        let value = quantile(own * (node as f64 + 0.5) / NODES as f64);
        0.5 * erfc((correlation * value - limit) / spread / SQRT_2)
    };
    own * (0..NODES).map(inside).sum::<f64>() / NODES as f64
}
