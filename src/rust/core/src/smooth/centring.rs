//! Curves that are centred on a reference, and not on their own rows.

use super::{Basis, Curve, Polynomials};
use crate::frame::Measure;
use crate::linalg::{as_matrix, outer, product, Matrix};
use crate::sample::Reference;

/// The means of a curve's columns over a reference. Beyond the curve's own rows they follow
/// their tangents, as its standard errors do.
pub struct Centring<'a> {
    pub measure: &'a Measure,
    pub reference: Reference<'a>,
}

impl Centring<'_> {
    /// With zero for the constant, which stays as it is.
    pub fn polynomial_means(&self, polynomials: &Polynomials) -> Vec<f64> {
        let (min, max) = self.measure.ends();
        let mean = |power: usize| {
            self.reference.mean(|x| {
                let position = x - self.measure.origin;
                let end = position.clamp(min, max);
                let [value, slope, ..] = polynomials.expand(power, end);
                value + slope * (position - end)
            })
        };
        (0..polynomials.rank)
            .map(|power| if power == 0 { 0.0 } else { mean(power) })
            .collect()
    }

    pub fn basis_means(&self, basis: &Basis) -> Vec<f64> {
        if basis.left.is_empty() {
            return Vec::new();
        }
        let curve = Curve::new(&basis.smoother, &basis.sources()).along_tangents();
        let values = curve.evaluate(self.reference.x);
        product(&values, &as_matrix(self.reference.weights))
            .data
            .into()
    }
}

/// Columns of node values, less a constant for each.
pub fn less_constants(values: &Matrix, measure: &Measure, constants: &[f64]) -> Matrix {
    values - outer(&as_matrix(&measure.roots), &as_matrix(constants))
}
