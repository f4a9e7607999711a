//! Overdispersed counts, with the log link. The one parameter is the size.

use statrs::function::gamma::ln_gamma;

use super::{by_row, log_ratio, parameters, Derivatives, Family};
use crate::runtime::checkpoint;

pub struct NegativeBinomial;

/// The counts whose part of the density is looked up.
const SMALL_COUNTS: usize = 64;

impl Family for NegativeBinomial {
    fn name(&self) -> &'static str {
        "nb"
    }

    fn link(&self, mean: f64) -> f64 {
        mean.ln()
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<Derivatives> {
        let [size] = parameters(theta);
        by_row(y, eta, |y, eta| {
            let mean = eta.exp().max(f64::EPSILON);
            let kept = size / (size + mean);
            Derivatives {
                mean,
                variance: mean / kept,
                deviance: 2.0
                    * (log_ratio(y, mean) - (y + size) * ((y + size) / (mean + size)).ln()),
                score: (y - mean) * kept,
                information: mean * kept,
            }
        })
    }

    fn log_densities(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<(f64, f64)> {
        checkpoint();
        let [size] = parameters(theta);
        let mut rising = [0.0; SMALL_COUNTS];
        (1..SMALL_COUNTS).for_each(|k| rising[k] = rising[k - 1] + ((k - 1) as f64 / size).ln_1p());
        let row = |(&y, eta): (&f64, &f64)| {
            let counts = match rising.get(y as usize).filter(|_| (y as usize) as f64 == y) {
                Some(&known) => known,
                None => ln_gamma(y + size) - ln_gamma(size) - y * size.ln(),
            };
            let excess = (eta.exp() / size).ln_1p();
            (counts - (y + size) * excess, -excess)
        };
        y.iter().zip(eta).map(row).collect()
    }
}
