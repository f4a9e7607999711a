//! The product of its margins' smoothers. With one margin that wraps around, it
//! is a cyclic curve.
//!
//! A product of the margins' eigenfunctions has the product of their
//! eigenvalues. The margins whose factor is not the constant name its effect.

use super::{Columns, Kind, Prior, Scope, Term};
use crate::frame::Frame;
use crate::layout::Knots;
use crate::linalg::{column, column_mut, cross, Matrix};
use crate::smooth::{Method, Spectrum};

#[derive(Debug)]
pub struct Surface;

/// Interactions are many, and those with a smaller eigenvalue are left out.
const LEAST_INTERACTION: f64 = 3e-3;

/// A product of one eigenfunction from each of the first margins.
struct Product {
    coefficients: Vec<f64>,
    value: f64,
    effect: u8,
}

impl Product {
    fn times<'a>(
        &'a self,
        margin: usize,
        spectrum: &'a Spectrum,
    ) -> impl Iterator<Item = Self> + 'a {
        spectrum
            .values
            .iter()
            .enumerate()
            .filter_map(move |(k, value)| {
                let (value, effect) = (self.value * value, self.effect | u8::from(k > 0) << margin);
                let function = column(&spectrum.functions, k);
                (effect.count_ones() < 2 || value > LEAST_INTERACTION).then(|| Self {
                    coefficients: (self.coefficients.iter())
                        .flat_map(|a| function.iter().map(move |b| a * b))
                        .collect(),
                    value,
                    effect,
                })
            })
    }
}

impl Kind for Surface {
    fn name(&self) -> &'static str {
        "surface"
    }

    fn columns(&self, frame: &Frame, term: &Term, method: Method) -> Columns {
        let tensor_axes = frame.tensor_axes(term.covariate);
        let mut products = vec![Product {
            coefficients: vec![tensor_axes.mass.powf(-0.5)],
            value: 1.0,
            effect: 0,
        }];
        let references: Vec<_> = (tensor_axes.tensor.covariates())
            .map(|own| own.0.reference.filter(|_| term.uses_reference))
            .collect();
        for (margin, ((knots, measure), h)) in tensor_axes
            .knots
            .iter()
            .zip(&tensor_axes.margins)
            .zip(&term.bandwidths)
            .enumerate()
        {
            let mut spectrum = Spectrum::new(knots, measure, method, h.fixed(), term.degree);
            // A pure interaction has no sum of its own to centre, only margins.
            if let Some(reference) = references[margin].filter(|_| !tensor_axes.tensor.centred) {
                spectrum.centre_on(reference, knots);
            }
            products = products
                .iter()
                .flat_map(|p| p.times(margin, &spectrum))
                .collect();
        }
        products.retain(|product| term.effects >> product.effect & 1 == 1);
        let scaled =
            (products.iter()).flat_map(|p| p.coefficients.iter().map(|c| c * p.value.sqrt()));
        let mut coefficients =
            Matrix::from_iterator(tensor_axes.grid.size(), products.len(), scaled);
        if tensor_axes.tensor.centred {
            // The splines sum to one, so a constant is taken from every coefficient.
            let on_reference =
                (tensor_axes.reference_means.as_ref()).filter(|_| term.uses_reference);
            let means = cross(&coefficients, on_reference.unwrap_or(&tensor_axes.means));
            for (k, mean) in means.iter().enumerate() {
                column_mut(&mut coefficients, k)
                    .iter_mut()
                    .for_each(|c| *c -= mean);
            }
        }
        let prior = |product: &Product| match product.value {
            1.0 => Prior::Variance(0),
            value => Prior::Eigenvalue(value),
        };
        Columns {
            coefficients,
            priors: products.iter().map(prior).collect(),
            gram: None,
        }
    }

    fn reads(&self, levels: usize, _: usize) -> bool {
        levels == 0
    }

    fn scan(&self, term: &Term, _: Option<&Term>, scope: &Scope) -> Vec<Term> {
        let knots = scope.layout.knots_of(term.covariate);
        let unit = scope.method.kernel.unit_bandwidth();
        // About as many columns as the fit gives degrees of freedom to, at most.
        let size = |share: f64| -> f64 {
            let pieces = |knots: &Knots| 1.0 + 0.6 * knots.range / (share * knots.sd);
            knots
                .iter()
                .map(|knots| pieces(knots).min(knots.spline.size() as f64))
                .product()
        };
        let most = (scope.rows as f64 / 3.0).min(150.0) / scope.terms as f64;
        let resolved = |share: f64| knots.iter().any(|knots| share * knots.sd >= knots.finest());
        let finer = (1..8)
            .map(|k| 0.5f64.powi(k))
            .take_while(|&s| resolved(s) && size(s) <= most);
        let step =
            |share: f64| term.at(knots.iter().map(|m| unit * (share * m.sd).max(m.finest())));
        [4.0, 1.0].into_iter().chain(finer).map(step).collect()
    }
}
