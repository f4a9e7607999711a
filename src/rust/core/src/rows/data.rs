//! The sample, borrowed from the host and checked once.

use super::{Dependence, Elsewhere, Tally, Tensor};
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
    /// The values over which it does so, if they are not those of its own rows.
    pub reference: Option<Reference<'a>>,
    /// How closely the bandwidth follows the density, from zero to one.
    pub adapt: f64,
    /// The values in all the rows that take part, if those are elsewhere.
    pub tally: Option<&'a Tally>,
}

/// A distribution of a covariate. Curves that are centred on the same one are
/// compared at the same values.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub x: &'a [f64],
    /// They add up to one.
    pub shares: &'a [f64],
}

impl Reference<'_> {
    pub fn mean(&self, function: impl Fn(f64) -> f64) -> f64 {
        (self.x.iter().zip(self.shares))
            .map(|(&x, share)| share * function(x))
            .sum()
    }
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
    /// The sources of the smooth terms are numbered through these two.
    pub(crate) covariates: Vec<Covariate<'a>>,
    pub(crate) tensors: Vec<Tensor<'a>>,
    pub(crate) dependence: Option<Dependence<'a>>,
    extent: Extent<'a>,
}

/// How the rows at hand stand to the sample.
pub enum Extent<'a> {
    Whole,
    /// They are one part of this many.
    Part(usize),
    /// There are none, and this many are elsewhere.
    Elsewhere(usize, Elsewhere<'a>),
}

fn check_bounded<'a>(mut vectors: impl Iterator<Item = &'a [f64]>) -> Result<()> {
    require(
        vectors.all(|values| values.iter().fold(true, |ok, v| ok & (v.abs() < 1e150))),
        "The data hold a value that is missing, infinite or beyond 1e150.",
    )
}

impl<'a> Data<'a> {
    /// `columns` are the parametric columns, without the intercept.
    pub fn new(
        response: &'a [f64],
        weights: Option<&'a [f64]>,
        columns: Vec<&'a [f64]>,
        covariates: Vec<Covariate<'a>>,
        extent: Extent<'a>,
    ) -> Result<Self> {
        let mut vectors = vec![response];
        vectors.extend(weights);
        vectors.extend(&columns);
        vectors.extend(covariates.iter().flat_map(|c| [Some(c.x), c.by]).flatten());

        require(
            vectors.iter().all(|v| v.len() == response.len()),
            "The variables differ in length.",
        )?;
        check_bounded(vectors.into_iter())?;
        require(
            covariates.iter().all(|c| (0.0..=1.0).contains(&c.adapt)),
            "`adapt` must lie between 0 and 1.",
        )?;
        require(
            weights.is_none_or(|w| w.iter().all(|&w| w > 0.0)),
            "The weights must be positive.",
        )?;
        let data = Self {
            response,
            weights,
            columns,
            covariates,
            tensors: Vec::new(),
            dependence: None,
            extent,
        };
        require(data.count() > 1, "The data need at least two rows.")?;
        Ok(data)
    }

    /// Adds the terms that are not curves, and any dependence between the rows.
    pub fn with(
        mut self,
        tensors: Vec<Tensor<'a>>,
        dependence: Option<Dependence<'a>>,
    ) -> Result<Self> {
        for tensor in &tensors {
            tensor.check(self.rows())?;
            check_bounded(tensor.covariates().map(|(c, _)| c.x).chain(tensor.by))?;
            require(
                (tensor.levels())
                    .is_none_or(|(codes, count)| codes.iter().all(|&code| code < count)),
                "A factor has a level that the model does not know.",
            )?;
        }
        dependence.map_or(Ok(()), |dependence| dependence.check(self.rows()))?;
        if let Some(Dependence::Absorbed { tensor }) = dependence {
            require(
                (tensors.get(tensor)).is_some_and(|t| t.margins.len() == 1 && t.levels().is_some()),
                "Only a random effect can be absorbed.",
            )?;
        }
        (self.tensors, self.dependence) = (tensors, dependence);
        Ok(self)
    }

    /// Checks the labels of the rows' clusters.
    pub fn check_labels(&self, labels: &[usize]) -> Result<()> {
        require(
            labels.len() == self.rows() && labels.iter().all(|&label| label < self.rows()),
            "The clusters do not suit the data.",
        )
    }

    /// The number of rows at hand.
    pub fn rows(&self) -> usize {
        self.response.len()
    }

    /// The size of the sample.
    pub fn count(&self) -> usize {
        match self.extent {
            Extent::Whole => self.rows(),
            Extent::Part(count) | Extent::Elsewhere(count, _) => count,
        }
    }

    pub fn is_part(&self) -> bool {
        matches!(self.extent, Extent::Part(_))
    }

    /// Where to ask for sums, if the rows are not at hand.
    pub fn elsewhere(&self) -> Option<&Elsewhere<'a>> {
        match &self.extent {
            Extent::Elsewhere(_, elsewhere) => Some(elsewhere),
            _ => None,
        }
    }

    /// The number of curves' covariates, and of tensors.
    pub fn sources(&self) -> usize {
        self.covariates.len() + self.tensors.len()
    }

    /// The tensor that a source is, if it is one.
    pub fn tensor(&self, source: usize) -> Option<&Tensor<'a>> {
        self.tensors.get(source.checked_sub(self.covariates.len())?)
    }

    /// The source that is taken into the errors.
    pub fn absorbed(&self) -> Option<usize> {
        match self.dependence {
            Some(Dependence::Absorbed { tensor }) => Some(self.covariates.len() + tensor),
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }
}
