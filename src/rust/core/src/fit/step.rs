//! Whether a step of local scoring, or a fraction of it, may be taken.

use super::Point;
use crate::likelihood::Totals;
use crate::tuning::{OVERSHOT_GROWTH, OVERSHOT_SHORTFALL, STALLED};

/// What the rows say at the two ends of a whole step.
#[derive(Clone, Copy)]
pub struct Step {
    pub before: Point,
    pub whole: Point,
    /// The squares that noise adds up to at the start, and the rows that it does so over.
    pub noise: f64,
    pub rows: usize,
}

impl Step {
    /// In units of the noise.
    pub fn length(&self) -> f64 {
        (self.whole.moved / self.noise).sqrt()
    }

    /// The most that the penalised deviance rises over a `fraction` of the step, which `reaches`
    /// these totals. The penalty is convex, so it grows by at most its derivative at the step's end
    /// times the fraction. That holds for any smoother.
    fn rise(&self, fraction: f64, reaches: Totals) -> f64 {
        reaches.deviance - self.before.totals.deviance + 2.0 * fraction * self.whole.penalty_slope
    }

    /// By how much that fraction falls short of half the gain that it promises.
    pub fn shortfall(&self, fraction: f64, reaches: Totals) -> f64 {
        self.rise(fraction, reaches) + 0.5 * fraction * self.whole.moved
    }

    /// The deviance's curvature along the step, over that which the information supposes.
    pub fn curvature(&self) -> f64 {
        2.0 + self.rise(1.0, self.whole.totals) / self.whole.moved
    }

    /// The step to any other point that `reaches` these totals, along which the penalty has at most
    /// twice this `slope`.
    pub fn aside(self, reaches: Totals, slope: f64) -> Self {
        let whole = Point {
            totals: reaches,
            penalty_slope: slope,
            ..self.whole
        };
        Self { whole, ..self }
    }

    /// Whether it does not raise the penalised deviance. A short step always passes.
    pub fn descends(&self, fraction: f64, reaches: Totals) -> bool {
        let negligible = self.whole.rounding + STALLED.powi(2) * self.noise;
        !reaches.deviance.is_nan()
            && (self.rise(fraction, reaches) <= negligible || self.before.totals.deviance.is_nan())
    }

    /// Whether it has thrown some rows far past their responses. The deviance can fall even so, but
    /// the next search would take the least bandwidth to fit them.
    pub fn overshoots(&self, fraction: f64, reaches: Totals) -> bool {
        reaches.fourth > OVERSHOT_GROWTH * self.before.totals.fourth
            || self.shortfall(fraction, reaches)
                > OVERSHOT_SHORTFALL * self.noise / self.rows as f64
    }
}
