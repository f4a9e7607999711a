//! How the covariates are spread, which decides where cells and knots go.

mod knots;
mod spline;
mod support;
#[cfg(test)]
mod tests;
mod warp;

use rayon::prelude::*;

pub use self::knots::{Knots, MarginBasis, TensorBasis};
pub use self::spline::Spline;
pub use self::support::{Cut, Support};
pub use self::warp::{place, Warp};
use crate::sample::Sample;
use crate::Result;

pub struct Layout<'a> {
    /// One for each curve's covariate.
    pub supports: Vec<Support<'a>>,
    /// For each tensor, one for each of its covariates.
    pub knots: Vec<Vec<Knots>>,
}

impl<'a> Layout<'a> {
    pub fn new(sample: &Sample<'a>) -> Result<Self> {
        let supports = sample.covariates.par_iter().map(|&c| Support::new(c));
        let knots = sample.tensors.par_iter().map(|t| t.knots(sample.count()));
        Ok(Self {
            supports: supports.collect::<Result<_>>()?,
            knots: knots.collect::<Result<_>>()?,
        })
    }

    /// Whether a Gaussian bandwidth is worth trying on one of a source's covariates. A curve may
    /// cut its own into at `most` this many pieces.
    pub fn admits(&self, (source, margin): (usize, usize), bandwidth: f64, most: usize) -> bool {
        match self.supports.get(source) {
            Some(support) => support.admits(bandwidth, most),
            None => bandwidth >= self.knots_of(source)[margin].finest(),
        }
    }

    /// The knots of a source that is a tensor.
    pub fn knots_of(&self, source: usize) -> &[Knots] {
        &self.knots[source - self.supports.len()]
    }

    /// The standard deviation and the range of each of a source's covariates.
    pub fn scales(&self, source: usize) -> Vec<(f64, f64)> {
        match self.supports.get(source) {
            Some(support) => vec![(support.sd, support.range)],
            None => (self.knots_of(source).iter())
                .map(|knots| (knots.sd, knots.range))
                .collect(),
        }
    }
}
