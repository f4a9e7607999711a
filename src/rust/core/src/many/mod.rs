//! Many responses on one design, each with its own smoothness, dispersion and tests.
//!
//! An ordinary fit builds its smoothers under its own working weights. Here they are built once,
//! under the prior weights, and held as dense columns. Each term then has a list of *priors* on its
//! columns, and a response costs a few weighted Gram matrices.

mod analysis;
mod choice;
mod prior;
mod regression;
mod response;
mod scores;
mod shared;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub use self::analysis::Analysis;
pub use self::prior::Prior;
use self::response::Response;
pub use self::shared::Shared;
use crate::design::Model;
use crate::runtime::{advance, expect_steps};
use crate::term::Term;

type Outcome<T> = Result<T, Remark>;

/// A null, and what it lacks: a term, whose free bandwidths are scanned, or the `columns` of one.
#[derive(Clone)]
pub struct Question {
    /// Where the model's bandwidths are free, these are the widest that it may have.
    pub null: Model,
    pub term: Option<Term>,
    pub columns: Vec<usize>,
    /// The number of units, if the term is constant within them. They limit its scan as rows would.
    pub units: Option<usize>,
}

/// What is to be said of a response.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Remark {
    Missing,
    Finest,
    /// These leave it without a fit and without tests.
    TooFew,
    Constant,
    Outside,
    Unsettled,
    /// A null leaves no noise, so there is no test of it.
    Noiseless,
}

impl Shared<'_> {
    /// Fits and tests each response, which is a run of `values`. NaN stands for a missing one.
    pub fn analyse(&self, values: &[f64]) -> Vec<Analysis> {
        let responses = values.par_chunks_exact(self.sample.rows());
        expect_steps(responses.len());
        let analyse = |y: &[f64]| {
            let found = Response::new(self, y).and_then(Response::analyse);
            advance();
            found.unwrap_or_else(|remark| Analysis {
                remarks: vec![remark],
                ..Analysis::default()
            })
        };
        responses.with_max_len(1).map(analyse).collect()
    }
}
