//! A shrunken curve for each level of a factor.
//!
//! The levels share one bandwidth, and three variances: of their intercepts,
//! their slopes and their curvature, whose prior is otherwise the pooled smoother's.

use std::cmp::Ordering;

use super::{Columns, Kind, Prior, Scope, Term, SCANNED};
use crate::frame::Frame;
use crate::linalg::Matrix;
use crate::smooth::{Method, Spectrum};

#[derive(Debug, PartialEq)]
pub enum Groups {
    Whole,
    /// Without the levels' intercepts.
    Centred,
    /// The levels' curves add up to zero everywhere.
    Deviations,
}

/// Orthonormal contrasts of some levels, as columns.
fn contrasts(levels: usize) -> Matrix {
    Matrix::from_fn(levels, levels - 1, |level, k| {
        let earlier = (k + 1) as f64;
        let value = match level.cmp(&(k + 1)) {
            Ordering::Less => 1.0,
            Ordering::Equal => -earlier,
            Ordering::Greater => 0.0,
        };
        value / (earlier * (earlier + 1.0)).sqrt()
    })
}

/// Every level repeats each eigenfunction, so only the larger ones are kept.
const LEAST_EIGENVALUE: f64 = 5e-3;

impl Kind for Groups {
    fn name(&self) -> &'static str {
        match self {
            Self::Whole => "groups",
            Self::Centred => "centred groups",
            Self::Deviations => "deviations",
        }
    }

    fn columns(&self, frame: &Frame, term: &Term, method: Method) -> Columns {
        let tensor_axes = frame.tensor_axes(term.covariate);
        let (knots, measure) = (&tensor_axes.knots[0], &tensor_axes.margins[0]);
        let mut spectrum = Spectrum::new(knots, measure, method, term.fixed(), term.degree);
        let reference = tensor_axes
            .tensor
            .covariates()
            .find_map(|own| own.0.reference);
        if let Some(reference) = reference.filter(|_| term.uses_reference) {
            spectrum.centre_on(reference, knots);
        }
        let Spectrum { functions, values } = spectrum;
        let kept = values
            .iter()
            .take_while(|&&value| value > LEAST_EIGENVALUE)
            .count();
        let levels = tensor_axes.grid.size() / functions.nrows();
        let mut own = functions.columns(0, kept) * (levels as f64 / tensor_axes.mass).sqrt();
        (own.column_iter_mut().zip(&values)).for_each(|(mut column, value)| column *= value.sqrt());
        let prior = |k: usize| match values[k] {
            1.0 => Prior::Variance(k),
            value => Prior::Eigenvalue(value),
        };
        let first = usize::from(*self == Self::Centred);
        let coding = match self {
            Self::Deviations => contrasts(levels),
            _ => Matrix::identity(levels, levels),
        };
        Columns {
            coefficients: coding.kronecker(&own.columns(first, kept - first)),
            priors: (0..coding.ncols())
                .flat_map(|_| (first..kept).map(prior))
                .collect(),
            gram: None,
        }
    }

    fn reads(&self, levels: usize, numbers: usize) -> bool {
        (levels, numbers) == (1, 1)
    }

    fn scan(&self, term: &Term, null: Option<&Term>, scope: &Scope) -> Vec<Term> {
        let sd = scope.layout.scales(term.covariate)[0].0 * scope.method.kernel.unit_bandwidth();
        let stiffest = if null.is_some() { 1.4 } else { 4.0 };
        let steps = [stiffest, 0.8, 0.4].into_iter().zip(SCANNED);
        steps
            .map(|(share, variance)| term.at([share * sd]).with_variance(variance))
            .collect()
    }

    fn is_random(&self) -> bool {
        true
    }
}
