//! The Gaussian family with the identity link.

use super::{by_row, Derivatives, Family};

pub struct Gaussian;

impl Family for Gaussian {
    fn name(&self) -> &'static str {
        "gaussian"
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], _: &[f64]) -> Vec<Derivatives> {
        by_row(y, eta, |y, mean| Derivatives {
            mean,
            variance: 1.0,
            deviance: (y - mean).powi(2),
            score: y - mean,
            information: 1.0,
        })
    }

    fn is_quadratic(&self) -> bool {
        true
    }
}
