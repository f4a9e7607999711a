//! The corrected AIC by which one response chooses the size of a nuisance term.

use crate::tuning::{AIC_SLACK, LEAST_FREE_SHARE};

/// How one response judges a term's candidates.
pub struct Criterion {
    /// The residual degrees of freedom, over the design effect.
    pub rows: f64,
    /// The number of columns of which the response is the best predicted combination.
    pub choices: usize,
    /// What a degree of freedom costs.
    pub penalty: f64,
}

impl Criterion {
    /// For candidates with these degrees of freedom and residual sums of squares: the position of
    /// the first that is nearly the best, and how far the best lies below the first of all. The
    /// finest of several noisy choices would otherwise cost power where there is no confounding.
    pub fn choose(&self, candidates: impl Iterator<Item = (f64, f64)>) -> (usize, f64) {
        // The last part is about what noise gains in the best of several directions.
        let score = |(df, total): (f64, f64)| {
            self.rows * total.max(1e-12).ln()
                + self.penalty * df / (1.0 - df / self.rows).max(LEAST_FREE_SHARE)
                + 2.0 * ((self.choices - 1) as f64 * df).sqrt()
        };
        let scores: Vec<f64> = candidates.map(score).collect();
        let best = scores.iter().copied().fold(f64::INFINITY, f64::min);
        match scores.iter().position(|&score| score <= best + AIC_SLACK) {
            Some(enough) if enough > 0 => (enough, scores[0] - best),
            _ => (0, 0.0),
        }
    }
}
