//! The curve of one covariate.

use super::{Bandwidth, Columns, Kind, Prior, Scope, Term};
use crate::frame::Frame;
use crate::layout::Support;
use crate::linalg::{cross, Matrix};
use crate::smooth::{
    less_constants, Accuracy, Basis, Centring, Estimator, Kernel, Method, Polynomials, Smoother,
};

#[derive(Debug)]
pub struct CurveKind;

/// Bandwidths for one term: halvings of its standard deviation, down to what
/// the sample size and the ties can use.
fn halvings(support: &Support, tests_polynomial: bool, most_pieces: usize) -> Vec<f64> {
    // At four standard deviations the smoother is its polynomial.
    let mut steps: Vec<f64> = tests_polynomial
        .then_some(4.0 * support.sd)
        .into_iter()
        .collect();
    let (mut bandwidth, mut pieces_before, mut skipped) = (support.sd, 0, None);
    while pieces_before == 0 || support.admits(bandwidth, most_pieces) {
        let pieces = support
            .pieces(bandwidth, most_pieces)
            .map_or(most_pieces, |found| found.0);
        // Between a far outlier and the bulk, many halvings change nothing.
        if 10 * pieces >= 13 * pieces_before {
            steps.push(bandwidth);
            (pieces_before, skipped) = (pieces, None);
        } else {
            skipped = Some(bandwidth);
        }
        bandwidth /= 2.0;
    }
    steps.extend(skipped);
    steps
}

impl Kind for CurveKind {
    fn name(&self) -> &'static str {
        "curve"
    }

    /// At the accuracy of a search. A design builds its curves itself, since
    /// its models share their polynomials.
    fn columns(&self, frame: &Frame, term: &Term, method: Method) -> Columns {
        let axis = &frame.axes[term.covariate];
        let rows = axis.measure.nodes.len();
        let first = usize::from(axis.covariate.centred);
        let polynomials = Polynomials::of(&axis.measure, term.degree);
        let mut values = polynomials.values[first * rows..].to_vec();
        let prior = |power: usize| match power <= term.polynomial {
            true => Prior::Variance(0),
            false => Prior::FLAT,
        };
        let mut priors: Vec<Prior> = (first..polynomials.rank).map(prior).collect();
        let (measure, accuracy) = (&axis.measure, Accuracy::Likelihood);
        let basis = (term.fixed())
            .map(|h| Smoother::new(measure, method, h, term.degree, accuracy))
            .map(|smoother| Basis::new(smoother, term.degree));
        values.extend(basis.iter().flat_map(|basis| basis.left.iter()));
        priors.resize(values.len() / rows, Prior::Factor);
        let values = Matrix::from_vec(rows, priors.len(), values);
        let centred = (axis.covariate.reference.filter(|_| term.uses_reference)).map(|reference| {
            let centring = Centring { measure, reference };
            let mut means = centring.polynomial_means(&polynomials).split_off(first);
            means.extend(basis.iter().flat_map(|basis| centring.basis_means(basis)));
            less_constants(&values, measure, &means)
        });
        Columns {
            coefficients: axis.coefficients(centred.as_ref().unwrap_or(&values)),
            priors,
            gram: Some(cross(&values, &values)),
        }
    }

    fn reads(&self, _: usize, _: usize) -> bool {
        false
    }

    fn scan(&self, term: &Term, null: Option<&Term>, scope: &Scope) -> Vec<Term> {
        let budget = match (scope.method.kernel, scope.method.estimator) {
            (Kernel::Gaussian, Estimator::Simplified) => 256,
            _ => 64,
        };
        // A test sees a wave at twice the bandwidth that a fit needs to follow
        // it, so these are about half the pieces that a search can reach.
        let most_pieces = (scope.rows / 3 + 4)
            .min(budget)
            .min(3 * budget / (2 * scope.terms))
            .max(6);
        let line_is_null = null.is_some_and(|kept| {
            kept.polynomial >= term.polynomial || kept.bandwidths != [Bandwidth::Infinite]
        });
        let unit = scope.method.kernel.unit_bandwidth();
        let steps = halvings(
            &scope.layout.supports[term.covariate],
            !line_is_null,
            most_pieces,
        );
        let sd = scope.layout.supports[term.covariate].sd;
        let step = |h: f64| Term {
            is_rough: h < 0.2 * sd,
            ..term.at([unit * h])
        };
        steps.into_iter().map(step).collect()
    }
}
