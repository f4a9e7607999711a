//! Counts, with the log link.

use super::{by_row, log_ratio, Derivatives, Family};

pub struct Poisson;

impl Family for Poisson {
    fn name(&self) -> &'static str {
        "poisson"
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], _: &[f64]) -> Vec<Derivatives> {
        by_row(y, eta, |y, eta| {
            // R's link keeps the means off zero in the same way.
            let mean = eta.exp().max(f64::EPSILON);
            Derivatives {
                mean,
                variance: mean,
                deviance: 2.0 * (log_ratio(y, mean) - (y - mean)),
                score: y - mean,
                information: mean,
            }
        })
    }
}
