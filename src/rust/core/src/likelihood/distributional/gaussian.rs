//! The normal law: its mean, and the logarithm of its standard deviation above a floor.

use super::{floored_scale, Distributional, Row, HALF_LOG_TAU};
use crate::likelihood::parameters;

pub struct GaussianScale;

impl Distributional for GaussianScale {
    fn name(&self) -> &'static str {
        "gaulss"
    }

    fn takes(&self, predictors: usize) -> bool {
        predictors == 2
    }

    fn spread_power(&self) -> Option<f64> {
        Some(2.0)
    }

    fn evaluate(&self, y: f64, eta: &[f64], constants: &[f64], row: &mut Row) -> f64 {
        let [floor] = parameters(constants);
        let (scale, slope) = floored_scale(eta[1], floor);
        let z = (y - eta[0]) / scale;
        row.set(
            &[z / scale, slope * (z * z - 1.0)],
            &[(scale * scale).recip(), 0.0, 2.0 * slope * slope],
        );
        -0.5 * z * z - scale.ln() - HALF_LOG_TAU
    }
}
