//! Any family that the engine does not know. Its functions run on the host's thread.

use super::{Derivatives, Family};
use crate::runtime::call_host;

pub struct HostFamily;

impl Family for HostFamily {
    fn name(&self) -> &'static str {
        "host"
    }

    fn derivatives(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<Derivatives> {
        let [mean, variance, deviance, score, information] =
            call_host("derivatives", &[y, eta, theta]);
        let row = |k: usize| Derivatives {
            mean: mean[k],
            variance: variance[k],
            deviance: deviance[k],
            score: score[k],
            information: information[k],
        };
        (0..y.len()).map(row).collect()
    }

    fn log_densities(&self, y: &[f64], eta: &[f64], theta: &[f64]) -> Vec<(f64, f64)> {
        let [densities, information] = call_host("log_densities", &[y, eta, theta]);
        densities.into_iter().zip(information).collect()
    }
}
