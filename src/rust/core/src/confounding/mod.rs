//! The nuisance terms, for inference on some of a model's terms.
//!
//! With `A` the tested columns and `m` the true mean, the score `A'(I - W0) y` has the bias
//! `A'(I - W0) m`, which is small if the null's smoother fits either. So each nuisance term gets
//! as many of its leading functions as predict the response under the null, or the tested columns
//! (double selection). The criterion is a corrected AIC: a marginal likelihood passes over a weak
//! wave, and two weak waves make a large bias.

mod adjustment;
mod choice;
mod growth;
mod selection;
mod targets;
#[cfg(test)]
mod tests;

use std::ops::ControlFlow;

pub use self::adjustment::{adjusted_coefficients, find_adjustment};
pub use self::growth::{Analysis, Context, Job};
pub use self::selection::{select, OrderedSums, Purpose};
pub use self::targets::SmallResiduals;
use crate::design::Model;
use crate::error::require;
use crate::term::Term;
use crate::Result;

/// What is tested, and beside what.
#[derive(Debug, Clone)]
pub struct Tested {
    /// With the bandwidths to start from. Its terms say whether they are confounders.
    pub null: Model,
    /// What the null lacks: smooth terms, at any bandwidths, and parametric columns.
    pub terms: Vec<Term>,
    pub columns: Vec<usize>,
}

#[derive(Debug, Clone)]
pub struct Adjusted {
    /// The null, with its confounders refined.
    pub model: Model,
    /// For each term, by how much that lowers the criterion.
    pub gains: Vec<f64>,
    /// The terms along which what is tested follows a curve.
    pub followed: Vec<usize>,
    /// The terms that keep their bandwidths, since only smoothness tells them from what is
    /// tested. Each has the tested column that is most to blame, if columns are tested.
    pub inseparable: Vec<(usize, Option<usize>)>,
}

impl Tested {
    /// Whether any term could be refined for it.
    pub fn has_confounders(&self) -> bool {
        self.null.terms.iter().any(|term| term.confounder.is_some())
            && (!self.columns.is_empty() || self.terms.iter().any(|term| !term.kind.is_random()))
    }

    /// The null as it is.
    pub fn unadjusted(&self) -> Adjusted {
        Adjusted {
            model: self.null.clone(),
            gains: vec![0.0; self.null.terms.len()],
            followed: Vec::new(),
            inseparable: Vec::new(),
        }
    }
}

/// The bandwidths of the paper's smoothers at which each null holds its confounders.
pub fn refine_confounders(analysis: &Analysis, all: &[Tested]) -> Result<Vec<Adjusted>> {
    for Tested {
        null,
        terms,
        columns,
    } in all
    {
        null.check(analysis.sample)?;
        Model {
            columns: columns.clone(),
            ..null.with_terms(terms.iter().cloned())
        }
        .check(analysis.sample)?;
        require(null.is_fixed(), "The null's bandwidths must be given.")?;
    }
    let jobs = all.iter().map(|tested| analysis.job(tested)).collect();
    let work = |context: &Context, k: usize| -> Result<ControlFlow<_, _>> {
        select(context, &all[k], Purpose::Smoothers)
    };
    analysis.run(jobs, work)?.into_iter().collect()
}
