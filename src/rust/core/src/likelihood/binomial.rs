//! Proportions of successes, with the logit link.

use super::{by_row, log_ratio, Derivatives, Family};

pub struct Binomial;

impl Family for Binomial {
    fn name(&self) -> &'static str {
        "binomial"
    }

    fn link(&self, mean: f64) -> f64 {
        (mean / (1.0 - mean)).ln()
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], _: &[f64]) -> Vec<Derivatives> {
        by_row(y, eta, |y, eta| {
            // R's link keeps the means off zero and one in the same way.
            let odds = match eta {
                ..-30.0 => f64::EPSILON,
                30.0.. => 1.0 / f64::EPSILON,
                _ => eta.exp(),
            };
            let failure = 1.0 / (1.0 + odds);
            let mean = odds * failure;
            // Taking the commoner outcome first spares a binary row a branch.
            let outcomes = [(y, mean), (1.0 - y, failure)];
            let [first, second] = [y < 0.5, y >= 0.5].map(|k| outcomes[usize::from(k)]);
            Derivatives {
                mean,
                variance: mean * failure,
                deviance: 2.0 * (log_ratio(first.0, first.1) + log_ratio(second.0, second.1)),
                score: y - mean,
                information: mean * failure,
            }
        })
    }
}
