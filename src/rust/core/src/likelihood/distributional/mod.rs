//! Families with a linear predictor for each of several parameters.
//!
//! Their samples are *stacked*: all the observations for the first predictor, then all for the
//! second, and so on. A term's multiplier is zero outside its own predictor's rows. Fisher scoring is
//! then generalised least squares, with one block of information for each observation.

mod box_cox;
mod coupling;
mod gamma;
mod gaussian;
mod multinomial;
mod ordered;
mod shash;
#[cfg(test)]
mod tests;
mod working;
mod zeros;

pub use self::box_cox::{BoxCoxNormal, BoxCoxT};
pub use self::coupling::Coupling;
pub use self::gamma::GammaScale;
pub use self::gaussian::GaussianScale;
pub use self::multinomial::Multinomial;
pub use self::ordered::Ordered;
pub use self::shash::SinhArcsinh;
pub use self::working::{stacked_working, Evaluation};
pub use self::zeros::{Counts, ExcessZeros, LinkedHurdle, Zeros};
use super::{Derivatives, Family};
use crate::tuning::{REACH, VANISHING_SCORE};

pub trait Distributional: Sync {
    fn name(&self) -> &'static str;

    /// Whether it has this many predictors.
    fn takes(&self, predictors: usize) -> bool;

    /// The log density of `y` at the predictors `eta`, which is NaN outside their range. The scores
    /// and the expected information go to the `row`. `constants` are the family's fixed settings.
    fn evaluate(&self, y: f64, eta: &[f64], constants: &[f64], row: &mut Row) -> f64;

    /// The predictors that are fitted first. The others describe a shape, which would follow the
    /// misfit of those.
    fn leading(&self) -> usize {
        usize::MAX
    }

    /// If its second predictor is the logarithm of a spread: the power of that which is a variance.
    fn spread_power(&self) -> Option<f64> {
        None
    }

    /// Whether its parameters are still identified without a term, so that a null can be fitted.
    fn fits_nulls(&self) -> bool {
        true
    }
}

impl<T: Distributional> Family for T {
    fn name(&self) -> &'static str {
        Distributional::name(self)
    }

    fn derivatives(&self, _: &[f64], _: &[f64], _: &[f64]) -> Vec<Derivatives> {
        Vec::new()
    }

    fn distributional(&self) -> Option<&dyn Distributional> {
        Some(self)
    }
}

/// The place of entry `(k, l)`, with `l <= k`, in a lower triangle that is stored row by row.
#[inline(always)]
pub fn packed(k: usize, l: usize) -> usize {
    k * (k + 1) / 2 + l
}

/// What one observation says of its predictors.
pub struct Row {
    pub scores: Vec<f64>,
    /// The lower triangle.
    pub information: Vec<f64>,
    remembered: ([f64; 2], [f64; 10]),
    /// Memory for a family to work in.
    spare: Vec<f64>,
}

impl Row {
    pub fn new(predictors: usize) -> Self {
        Self {
            scores: vec![0.0; predictors],
            information: vec![0.0; packed(predictors, 0)],
            remembered: ([f64::NAN; 2], [0.0; 10]),
            spare: Vec::new(),
        }
    }

    /// Takes as many of these as it has predictors for.
    #[inline(always)]
    fn set(&mut self, scores: &[f64], information: &[f64]) {
        let (count, size) = (self.scores.len(), self.information.len());
        self.scores.copy_from_slice(&scores[..count]);
        self.information.copy_from_slice(&information[..size]);
    }

    /// The chain rule, where the first parameters have these `slopes` in their predictors.
    #[inline(always)]
    fn rescale(&mut self, slopes: &[f64]) {
        for (k, slope) in slopes.iter().enumerate() {
            self.scores[k] *= slope;
            (0..=k).for_each(|l| self.information[packed(k, l)] *= slope);
            (k..self.scores.len()).for_each(|l| self.information[packed(l, k)] *= slope);
        }
    }

    /// Adds the `scores` of an outcome that has this `chance` to the information.
    #[inline(always)]
    fn add_outcome(information: &mut [f64], chance: f64, scores: &[f64]) {
        for (k, score) in scores.iter().enumerate() {
            for l in 0..=k {
                information[packed(k, l)] += chance * score * scores[l];
            }
        }
    }

    /// A dear function of a `key`, which is the same in every row if those predictors are constant.
    fn remembered<const N: usize>(
        &mut self,
        key: [f64; 2],
        compute: impl FnOnce() -> [f64; N],
    ) -> [f64; N] {
        if self.remembered.0 != key {
            self.remembered.1[..N].copy_from_slice(&compute());
            self.remembered.0 = key;
        }
        std::array::from_fn(|k| self.remembered.1[k])
    }

    /// Leaves predictor `k` where it is, if its `eta` is beyond the [`REACH`] that a family reads.
    fn stop(&mut self, k: usize, eta: f64) {
        if eta.abs() > REACH {
            self.scores[k] = 0.0;
            (0..k).for_each(|l| self.information[packed(k, l)] = 0.0);
            (k + 1..self.scores.len()).for_each(|l| self.information[packed(l, k)] = 0.0);
        }
    }

    /// For a predictor `k` at whose end the family is a simpler one. Its information there vanishes
    /// as the square of its score, so its steps would grow without bound.
    fn damp(&mut self, k: usize, eta: f64) {
        self.stop(k, eta);
        let information = &mut self.information[packed(k, k)];
        *information = information.max(VANISHING_SCORE * information.max(0.0).sqrt());
    }
}

fn within_reach(eta: f64) -> f64 {
    eta.clamp(-REACH, REACH)
}

/// `1 / (1 + exp(-x))`.
fn logistic(x: f64) -> f64 {
    (1.0 + (-x).exp()).recip()
}

/// `log(1 + exp(x))`.
fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// A scale `floor + exp(eta)`, and the slope of its logarithm in `eta`.
fn floored_scale(eta: f64, floor: f64) -> (f64, f64) {
    let free = eta.exp();
    (floor + free, free / (floor + free))
}

const HALF_LOG_TAU: f64 = 0.918_938_533_204_672_8;
