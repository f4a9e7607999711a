//! The sample, borrowed from the host and checked once.

use crate::error::require;
use crate::Result;

/// The covariate of one smooth term.
#[derive(Clone, Copy)]
pub struct Covariate<'a> {
    pub x: &'a [f64],
    /// The multiplier of a varying coefficient. Rows where it is zero play no
    /// part in the term.
    pub by: Option<&'a [f64]>,
    /// Whether the term sums to zero, leaving its level to other terms.
    pub centred: bool,
}

impl Covariate<'_> {
    /// The multiplier in one row.
    #[inline(always)]
    pub fn multiplier(&self, row: usize) -> f64 {
        self.by.map_or(1.0, |by| by[row])
    }

    /// Multiplies consecutive rows, from `first` on, by their multipliers.
    #[inline(always)]
    pub fn multiply(&self, first: usize, values: &mut [f64]) {
        if let Some(by) = self.by {
            (values.iter_mut().zip(&by[first..])).for_each(|(value, by)| *value *= by);
        }
    }

    /// The values in the rows that take part.
    pub fn values(&self) -> Vec<f64> {
        let mut values = Vec::with_capacity(self.x.len());
        self.for_each(|x| values.push(x));
        values
    }

    /// Visits the values in the rows that take part.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(f64)) {
        match self.by {
            None => self.x.iter().for_each(|&x| visit(x)),
            Some(by) => (self.x.iter().zip(by))
                .filter(|(_, &by)| by != 0.0)
                .for_each(|(&x, _)| visit(x)),
        }
    }
}

/// A sample whose vectors are finite and equally long, with positive weights.
pub struct Data<'a> {
    pub(crate) response: &'a [f64],
    pub(crate) weights: Option<&'a [f64]>,
    pub(crate) columns: Vec<&'a [f64]>,
    pub(crate) covariates: Vec<Covariate<'a>>,
}

impl<'a> Data<'a> {
    /// `columns` are the parametric columns, without the intercept.
    pub fn new(
        response: &'a [f64],
        weights: Option<&'a [f64]>,
        columns: Vec<&'a [f64]>,
        covariates: Vec<Covariate<'a>>,
    ) -> Result<Self> {
        let mut vectors = vec![response];
        vectors.extend(weights);
        vectors.extend(&columns);
        vectors.extend(covariates.iter().flat_map(|c| [Some(c.x), c.by]).flatten());
        require(response.len() > 1, "The data need at least two rows.")?;
        require(
            vectors.iter().all(|v| v.len() == response.len()),
            "The variables differ in length.",
        )?;
        let bounded = |values: &&[f64]| values.iter().fold(true, |ok, v| ok & (v.abs() < 1e150));
        require(
            vectors.iter().all(bounded),
            "The data hold a value that is missing, infinite or beyond 1e150.",
        )?;
        require(
            weights.is_none_or(|w| w.iter().all(|&w| w > 0.0)),
            "The weights must be positive.",
        )?;
        Ok(Self {
            response,
            weights,
            columns,
            covariates,
        })
    }

    pub fn rows(&self) -> usize {
        self.response.len()
    }

    #[inline(always)]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }
}
