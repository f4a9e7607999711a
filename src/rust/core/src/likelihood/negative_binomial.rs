//! Overdispersed counts, with the log link. The one parameter is the size.

use statrs::function::factorial::ln_factorial;
use statrs::function::gamma::ln_gamma;

use super::{by_row, log_ratio, parameters, Derivatives, Family};
use crate::runtime::checkpoint;

pub struct NegativeBinomial;

/// The counts whose part of the density is looked up.
const SMALL_COUNTS: usize = 64;

/// `log(a / b)`, given the `difference` `a - b` without the rounding of either.
fn log_quotient(a: f64, b: f64, difference: f64) -> f64 {
    match a > 0.5 * b {
        true => (difference / b).ln_1p(),
        false => (a / b).ln(),
    }
}

fn half_deviance(y: f64, mean: f64, size: f64) -> f64 {
    let counts = match y > 0.0 {
        true => y * log_quotient(y * (mean + size), mean * (y + size), size * (y - mean)),
        false => 0.0,
    };
    counts - size * log_quotient(y + size, mean + size, y - mean)
}

/// What Stirling's formula leaves of the log gamma function.
fn stirling_error(x: f64) -> f64 {
    match x > 100.0 {
        true => (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * x * x)) / (x * x)) / x,
        false => ln_gamma(x) - (x - 0.5) * x.ln() + x - 0.5 * std::f64::consts::TAU.ln(),
    }
}

/// The log density less `y log(y) - y - log(y!)`, in which no large terms cancel. The `size` has this
/// `stirling` error.
fn relative_density(y: f64, mean: f64, (size, stirling): (f64, f64)) -> f64 {
    stirling_error(y + size) - stirling - 0.5 * (y / size).ln_1p() - half_deviance(y, mean, size)
}

pub fn log_density(y: f64, mean: f64, size: f64) -> f64 {
    relative_density(y, mean, (size, stirling_error(size))) + log_ratio(y, 1.0)
        - y
        - ln_factorial(y as u64)
}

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
                deviance: 2.0 * half_deviance(y, mean, size),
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
        let of_size = stirling_error(size);
        let row = |(&y, eta): (&f64, &f64)| {
            let excess = (eta.exp() / size).ln_1p();
            let density = match rising.get(y as usize).filter(|_| (y as usize) as f64 == y) {
                Some(&known) => known - (y + size) * excess,
                None => relative_density(y, eta.exp(), (size, of_size)),
            };
            (density, -excess)
        };
        y.iter().zip(eta).map(row).collect()
    }
}
