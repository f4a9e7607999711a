//! What a search is asked for, and what each round of it finds.

use super::ladder::Ladder;
use crate::fit::Model;
use crate::smooth::Method;

/// What the search minimises.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Criterion<'a> {
    /// Minus twice the restricted marginal likelihood of the ridge regression.
    Likelihood,
    /// The corrected AIC of Hurvich, Simonoff and Tsai.
    Aicc,
    /// Cross-validation, with the fold of each row counted from zero.
    Folds(&'a [usize]),
    /// Nothing: the search's start is taken, which is a rather stiff fit.
    Start,
}

/// What is known of the errors' variance, times the weight.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scale {
    Estimated,
    One,
    /// One in theory, and often more in data, as with counts.
    AtLeastOne,
}

impl Scale {
    /// The variance to use, when the residuals suggest `found`.
    pub fn given(self, found: f64) -> f64 {
        match self {
            Self::Estimated => found,
            Self::One => 1.0,
            Self::AtLeastOne => found.max(1.0),
        }
    }
}

/// The degrees of freedom that a term may have.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Budget {
    Any,
    AtMost(f64),
    Exactly(f64),
}

impl Budget {
    /// A candidate's score. The first rung past a cap still competes, and the
    /// fit then brings it back to the cap.
    pub(super) fn score(self, criterion: f64, degrees: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Any => criterion,
            Self::AtMost(most) => match degrees() - (1.7 * most + 1.0) {
                // Rising, so that a search which starts too fine finds its way out.
                excess if excess > 0.0 => 1e200 * (1.0 + excess),
                _ => criterion,
            },
            Self::Exactly(wanted) => (degrees() - wanted).powi(2),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    pub criterion: Criterion<'a>,
    pub scale: Scale,
    /// Above one, asks for smoother fits, as if there were that many times fewer rows.
    pub gamma: f64,
    /// Whether the weights may not be the errors' precisions.
    pub distrusts_weights: bool,
    /// Above one if events are rare: the rows that tell as much as one ordinary row does.
    pub rarity: f64,
    /// The cluster of each row, if errors may be dependent within clusters.
    pub clusters: Option<&'a [usize]>,
    /// One for each term, or none.
    pub budgets: &'a [Budget],
    /// The outcome of a search on much the same data, to start from.
    pub start: Option<&'a Model>,
    /// Columns of the frame whose standardised coefficients a likelihood takes as given.
    pub given: &'a [(usize, f64)],
}

impl Request<'_> {
    /// A search by `criterion` with nothing else asked.
    pub fn by(criterion: Criterion) -> Request {
        Request {
            criterion,
            scale: Scale::Estimated,
            gamma: 1.0,
            distrusts_weights: false,
            rarity: 1.0,
            clusters: None,
            budgets: &[],
            start: None,
            given: &[],
        }
    }

    pub fn budget(&self, term: usize) -> Budget {
        self.budgets.get(term).copied().unwrap_or(Budget::Any)
    }
}

/// The fit at the rungs where a descent stopped.
#[derive(Clone)]
pub struct Descent {
    /// With its variances and parameter, but with the bandwidths still free.
    pub model: Model,
    /// The residuals, as [`crate::fit::Design::split`] gives them.
    pub factors: Vec<f64>,
    pub functions: Vec<Vec<f64>>,
    pub rss: f64,
    /// At least the number of unshrunk columns, and at most the hat matrix's trace.
    pub trace: f64,
}

/// The model with each free bandwidth at the value that `pick` takes from its ladder.
pub fn at_rungs(
    model: &Model,
    ladders: &[Vec<Ladder>],
    method: Method,
    pick: fn(&Ladder) -> f64,
) -> Model {
    let unit = method.kernel.unit_bandwidth();
    let terms = model.terms.iter().zip(ladders);
    Model {
        terms: terms
            .map(|(term, own)| term.at(own.iter().map(|l| unit * pick(l))))
            .collect(),
        ..model.clone()
    }
}
