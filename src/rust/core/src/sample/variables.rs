//! The variables that the smooth terms read.

use super::Tally;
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

/// A distribution of a covariate. Curves that are centred on the same one are
/// compared at the same values.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub x: &'a [f64],
    /// They add up to one.
    pub weights: &'a [f64],
}

impl Reference<'_> {
    pub fn mean(&self, function: impl Fn(f64) -> f64) -> f64 {
        (self.x.iter().zip(self.weights))
            .map(|(&x, weight)| weight * function(x))
            .sum()
    }
}

/// One margin's value in each row.
#[derive(Clone, Copy)]
pub enum Margin<'a> {
    /// Levels counted from zero. A code beyond `count` belongs to none.
    Levels { codes: &'a [usize], count: usize },
    /// A covariate, which wraps around if it has a `period`.
    Numbers {
        covariate: Covariate<'a>,
        period: Option<f64>,
    },
}

/// The variables of one such term.
#[derive(Clone)]
pub struct Tensor<'a> {
    pub margins: Vec<Margin<'a>>,
    pub by: Option<&'a [f64]>,
    /// Whether the term sums to zero, leaving its level to other terms.
    pub centred: bool,
}

impl<'a> Tensor<'a> {
    /// A curve's covariate as its one margin.
    pub fn of_curve(covariate: Covariate<'a>) -> Self {
        Self {
            margins: vec![Margin::Numbers {
                covariate,
                period: None,
            }],
            by: covariate.by,
            centred: covariate.centred,
        }
    }

    #[inline(always)]
    pub fn multiplier(&self, row: usize) -> f64 {
        self.by.map_or(1.0, |by| by[row])
    }

    /// The margins that are covariates, with their periods.
    pub fn covariates(&self) -> impl Iterator<Item = (Covariate<'a>, Option<f64>)> + '_ {
        self.margins.iter().filter_map(|margin| match *margin {
            Margin::Numbers { covariate, period } => Some((covariate, period)),
            Margin::Levels { .. } => None,
        })
    }

    pub fn has_reference(&self) -> bool {
        self.covariates().any(|margin| margin.0.reference.is_some())
    }

    /// The level of each row, and the number of levels, if a margin is a factor.
    pub fn levels(&self) -> Option<(&'a [usize], usize)> {
        self.margins.iter().find_map(|margin| match *margin {
            Margin::Levels { codes, count } => Some((codes, count)),
            Margin::Numbers { .. } => None,
        })
    }

    /// Checks that every margin has `rows` values.
    pub fn check(&self, rows: usize) -> Result<()> {
        let length = |margin: &Margin| match margin {
            Margin::Levels { codes, .. } => codes.len(),
            Margin::Numbers { covariate, .. } => covariate.x.len(),
        };
        require(
            (1..=3).contains(&self.margins.len())
                && self.margins.iter().all(|margin| length(margin) == rows)
                && self.by.is_none_or(|by| by.len() == rows),
            "The variables differ in length.",
        )
    }
}
