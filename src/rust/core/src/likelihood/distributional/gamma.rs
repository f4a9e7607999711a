//! The gamma law: the logarithms of its mean and of its dispersion.
//!
//! With a finite floor `b`, the second is `b + log(1 + exp(eta - shift))`, as in mgcv.

use statrs::function::gamma::{digamma, ln_gamma};

use super::{logistic, softplus, Distributional, Row};
use crate::likelihood::{parameters, trigamma};

pub struct GammaScale;

/// For a `shape` a: `a log a - a - log Gamma(a)`, and `a` times its first derivative, and minus `a^2`
/// times its second. For a large shape their terms would cancel.
fn of_shape(shape: f64) -> [f64; 3] {
    let inverse = shape.recip();
    match shape > 1e3 {
        true => [
            0.5 * shape.ln() - super::HALF_LOG_TAU - inverse / 12.0,
            0.5 + inverse / 12.0,
            0.5 + inverse / 6.0,
        ],
        false => [
            shape * (shape.ln() - 1.0) - ln_gamma(shape),
            shape * (shape.ln() - digamma(shape)),
            shape * (shape * trigamma(shape) - 1.0),
        ],
    }
}

impl Distributional for GammaScale {
    fn name(&self) -> &'static str {
        "gammals"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 2
    }

    fn spread_power(&self) -> Option<f64> {
        Some(1.0)
    }

    fn evaluate(&self, y: f64, eta: &[f64], constants: &[f64], row: &mut Row) -> f64 {
        let [floor, shift] = parameters(constants);
        let (log_dispersion, slope) = match floor.is_finite() {
            true => (floor + softplus(eta[1] - shift), logistic(eta[1] - shift)),
            false => (eta[1], 1.0),
        };
        let shape = (-log_dispersion).exp();
        let [constant, expected, information] = row.remembered([shape, 0.0], || of_shape(shape));
        let log_ratio = y.ln() - eta[0];
        let excess = log_ratio.exp_m1();
        let half_deviance = shape * (excess - log_ratio);
        row.set(
            &[shape * excess, slope * (half_deviance - expected)],
            &[shape, 0.0, slope * slope * information],
        );
        constant - half_deviance - y.ln()
    }
}
