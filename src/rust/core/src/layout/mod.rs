//! How the covariates are spread, which decides where cells and knots go.

mod knots;
mod spline;
mod support;
mod tensor;
#[cfg(test)]
mod tests;
mod warp;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

pub use self::knots::Knots;
pub use self::spline::Spline;
pub use self::support::{Cut, Support};
pub use self::tensor::{MarginBasis, TensorBasis, TensorRows};
pub use self::warp::{place, Warp};
use crate::runtime::locked;
use crate::sample::{Sample, Tensor};
use crate::smooth::Spectrum;
use crate::thresholds::MEDIUM_CELLS;
use crate::tuning::{
    FIRST_KNOTS, MARGIN_KNOTS, MOST_KNOTS, MOST_MARGIN_KNOTS, ROWS_PER_FUNCTION, SOLID_KNOTS,
};
use crate::Result;

pub struct Layout<'a> {
    /// One for each curve's covariate.
    pub supports: Vec<Support<'a>>,
    /// For each tensor, one for each of its covariates.
    margins: Vec<Vec<Support<'a>>>,
    /// Those of the tensors' fits.
    pub knots: Vec<Vec<Knots>>,
    /// For each source, the knots on a margin with which its basis starts, and the most that it gets.
    pub knot_counts: Vec<[usize; 2]>,
    /// The knots that have been laid for a basis, by source and count.
    laid: Mutex<Laid>,
    /// The ordered functions that have been found on those, by a hash of their Gram matrix and degree.
    pub spectra: Mutex<HashMap<u64, Spectrum>>,
}

type Laid = HashMap<(usize, [usize; 3]), Arc<Vec<Knots>>>;

/// A tensor's [`Layout::knot_counts`]. Its fit has the most, which are as many as `rows` rows can use.
fn knot_counts(tensor: &Tensor, rows: usize) -> [usize; 2] {
    match (tensor.levels(), tensor.covariates().count()) {
        (Some(_), _) => [MARGIN_KNOTS; 2],
        // The rows of a surface over lags are dense, so they cost the fourth power of its knots.
        (None, 2) if tensor.further_lags > 0 => [MARGIN_KNOTS; 2],
        (None, 1) => [FIRST_KNOTS, 2 * FIRST_KNOTS]
            .map(|most| (rows / ROWS_PER_FUNCTION).clamp(MARGIN_KNOTS + 2, most)),
        (None, 2) => [
            MARGIN_KNOTS,
            rows.isqrt().clamp(MARGIN_KNOTS, MOST_MARGIN_KNOTS),
        ],
        (None, _) => [SOLID_KNOTS - 2, SOLID_KNOTS],
    }
}

impl<'a> Layout<'a> {
    pub fn new(sample: &Sample<'a>) -> Result<Self> {
        let supports = sample
            .covariates
            .par_iter()
            .map(|&curve| Support::new(curve, None));
        let of_tensor = |tensor: &Tensor<'a>| -> Result<(Vec<_>, Vec<_>)> {
            let most = knot_counts(tensor, sample.observations())[1];
            let of_margin = |(covariate, period)| {
                let support = Support::new(covariate, period)?;
                Ok((Knots::new(&support, most, false)?, support))
            };
            tensor
                .covariates()
                .collect::<Vec<_>>()
                .into_par_iter()
                .map(of_margin)
                .collect()
        };
        let supports = supports.collect::<Result<_>>()?;
        let (knots, margins) = sample
            .tensors
            .par_iter()
            .map(of_tensor)
            .collect::<Result<_>>()?;
        // A long sample starts finer, to be read once.
        let first = FIRST_KNOTS << usize::from(sample.observations() > MEDIUM_CELLS.get());
        let curves = sample.covariates.iter().map(|_| [first, MOST_KNOTS]);
        let tensors = sample
            .tensors
            .iter()
            .map(|tensor| knot_counts(tensor, sample.observations()));
        Ok(Self {
            supports,
            margins,
            knots,
            knot_counts: curves.chain(tensors).collect(),
            laid: Mutex::default(),
            spectra: Mutex::default(),
        })
    }

    /// Those of each of a source's covariates.
    pub fn supports_of(&self, source: usize) -> &[Support<'a>] {
        match self.supports.get(source) {
            Some(support) => std::slice::from_ref(support),
            None => &self.margins[source - self.supports.len()],
        }
    }

    /// About `counts` knots on a source's covariates, and at least three, for its basis.
    pub fn basis_knots(&self, source: usize, counts: [usize; 3]) -> Result<Arc<Vec<Knots>>> {
        if let Some(knots) = locked(&self.laid).get(&(source, counts)) {
            return Ok(Arc::clone(knots));
        }
        let knots = |(support, count): (_, usize)| {
            Knots::new(support, count.max(3), source < self.supports.len())
        };
        let knots = Arc::new(
            self.supports_of(source)
                .iter()
                .zip(counts)
                .map(knots)
                .collect::<Result<_>>()?,
        );
        Ok(Arc::clone(
            locked(&self.laid).entry((source, counts)).or_insert(knots),
        ))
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
        self.supports_of(source)
            .iter()
            .map(Support::scales)
            .collect()
    }
}
