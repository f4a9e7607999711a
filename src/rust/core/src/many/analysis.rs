//! All that is found of one response.

use super::regression::{degrees_of, Regression};
use super::response::{Point, Response};
use super::{Outcome, Remark};
use crate::linalg::{column, product, solve_transposed};
use crate::search::Scale;

#[derive(Default)]
pub struct Analysis {
    pub remarks: Vec<Remark>,
    /// The intercept, and the coefficient of each parametric column.
    pub coefficients: Vec<f64>,
    /// For each smooth term: the position of its prior, and the coefficients of that one's functions.
    pub smooths: Vec<(usize, Vec<f64>)>,
    /// Of each parametric term, and then of each smooth one.
    pub degrees: Vec<f64>,
    pub dispersion: f64,
    pub theta: Vec<f64>,
    /// For each question, or NaN if there is nothing to test.
    pub p_values: Vec<f64>,
}

impl Response<'_> {
    /// The fit that one more step from a `point` gives.
    fn describe(&self, point: &Point, positions: &[usize]) -> Outcome<Analysis> {
        let (shared, priors) = (self.shared, self.priors(positions));
        let regression = Regression::new(&point.sums, &priors).ok_or(Remark::Unsettled)?;
        let half = regression.half(&point.sums.scores, 0..1);
        let (total, solution) = (
            point.sums.total - half.norm_squared(),
            solve_transposed(&regression.lower, half),
        );
        let (degrees, standardised) = (
            degrees_of(&regression.lower),
            product(&regression.root, &solution),
        );
        let mut coefficients: Vec<f64> = shared
            .scaling
            .iter()
            .zip(&standardised)
            .map(|(own, value)| value / own.1)
            .collect();
        coefficients[0] += self.level
            - shared
                .scaling
                .iter()
                .zip(&coefficients)
                .map(|(own, slope)| own.0 * slope)
                .sum::<f64>();
        let smooth = |k: usize| {
            let (own, weight) = (
                &column(&solution, 0)[regression.places[k].clone()],
                point.sums.weight_of(priors[k]),
            );
            (
                positions[k],
                own.iter().map(|value| value / weight.sqrt()).collect(),
            )
        };
        let smooths = priors.len() - shared.functions.len()..priors.len();
        let is_finest = |k: usize| {
            !priors[k].is_random
                && positions[k] > 2
                && positions[k] + 1 == shared.terms[k].priors.len()
        };
        let remarks = [
            (self.rows < self.y.len(), Remark::Missing),
            (smooths.clone().any(is_finest), Remark::Finest),
        ];
        Ok(Analysis {
            remarks: remarks
                .into_iter()
                .filter(|own| own.0)
                .map(|own| own.1)
                .collect(),
            coefficients,
            smooths: smooths.map(smooth).collect(),
            degrees: regression.places[1..]
                .iter()
                .map(|own| degrees[own.clone()].iter().sum())
                .collect(),
            dispersion: match shared.request.scale {
                Scale::Estimated => {
                    (total - solution.norm_squared()).max(0.0)
                        / (self.rows as f64 - degrees.iter().sum::<f64>())
                }
                _ => 1.0,
            },
            theta: self.theta.clone(),
            p_values: Vec::new(),
        })
    }

    pub fn analyse(mut self) -> Outcome<Analysis> {
        let mut positions: Vec<usize> = self.shared.terms.iter().map(|own| own.first).collect();
        let fit = self.settle(&mut positions)?;
        let mut analysis = self.describe(&fit, &positions)?;
        for test in &self.shared.tests {
            let (priors, owners) = self.null_priors(test, &fit.sums, &positions)?;
            let found = self.p_value(
                self.point_under(&priors, &fit, &mut None)?,
                (&priors, &owners),
                &test.alternatives,
            );
            analysis
                .remarks
                .extend(found.err().filter(|own| !analysis.remarks.contains(own)));
            analysis.p_values.push(found.unwrap_or(f64::NAN));
        }
        Ok(analysis)
    }
}
