//! A random intercept or slope: a column for each level, with one variance.

use super::{Columns, Kind, Prior, Scope, Term};
use crate::frame::Frame;
use crate::linalg::Matrix;
use crate::smooth::Method;

#[derive(Debug)]
pub struct Random;

/// The variances that a scan tries. At one, a typical level is shrunk by half.
pub const SCANNED: [f64; 3] = [0.1, 1.0, 10.0];

impl Kind for Random {
    fn name(&self) -> &'static str {
        "random"
    }

    fn columns(&self, frame: &Frame, term: &Term, _: Method) -> Columns {
        // An absorbed effect has no raw functions, and so no columns.
        let levels = frame.span(term.covariate).len();
        let scale = (levels as f64 / frame.tensor_axes(term.covariate).mass).sqrt();
        Columns {
            coefficients: Matrix::from_diagonal_element(levels, levels, scale),
            priors: vec![Prior::Variance(0); levels],
            gram: None,
        }
    }

    fn reads(&self, levels: usize, numbers: usize) -> bool {
        (levels, numbers) == (1, 0)
    }

    fn scan(&self, term: &Term, _: Option<&Term>, _: &Scope) -> Vec<Term> {
        SCANNED
            .map(|variance| term.clone().with_variance(variance))
            .into()
    }

    fn is_random(&self) -> bool {
        true
    }
}
