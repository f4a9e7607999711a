//! The variables that the smooth terms read.

use super::Tally;
use crate::error::require;
use crate::linalg::Quartet;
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
#[derive(Clone, Default)]
pub struct Tensor<'a> {
    pub margins: Vec<Margin<'a>>,
    pub by: Option<&'a [f64]>,
    /// Whether the term sums to zero, leaving its level to other terms.
    pub centred: bool,
    /// If each level has several effects: what each multiplies in the rows. There are at most four.
    pub effects: Vec<&'a [f64]>,
    /// If the levels' effects are correlated: a root of their covariance, column after column.
    pub root: &'a [f64],
    /// The margins and `by` hold this many further values for each row, lag after lag. A row's
    /// functions are the sums over those.
    pub further_lags: usize,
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
            ..Self::default()
        }
    }

    #[inline(always)]
    pub fn multiplier(&self, row: usize) -> f64 {
        self.by.map_or(1.0, |by| by[row])
    }

    /// The number of each level's effects.
    pub fn width(&self) -> usize {
        self.effects.len().max(1)
    }

    /// What the effects of this `level` multiply in one `row`, without `by`.
    #[inline(always)]
    pub fn plain_loadings(effects: &[&[f64]], level: usize, row: usize) -> Quartet {
        match effects.len() {
            0 => Quartet::single(level, 1.0),
            width => Quartet {
                first: width * level,
                values: std::array::from_fn(|k| effects.get(k).map_or(0.0, |values| values[row])),
            },
        }
    }

    /// The same with `by`.
    #[inline(always)]
    pub fn loadings(&self, level: usize, row: usize) -> Quartet {
        Self::plain_loadings(&self.effects, level, row).times(self.multiplier(row))
    }

    /// The sum of their squares.
    #[inline(always)]
    pub fn mass(&self, row: usize) -> f64 {
        self.loadings(0, row).values.iter().map(|v| v * v).sum()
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
        let (values, levels) = (rows * (1 + self.further_lags), self.levels());
        let is_plain = self.effects.is_empty() && self.root.is_empty();
        require(
            (1..=3).contains(&self.margins.len())
                && self.margins.iter().all(|margin| length(margin) == values)
                && self.by.is_none_or(|by| by.len() == values)
                && self.effects.len() <= 4
                && self.effects.iter().all(|effect| effect.len() == rows)
                && (is_plain || (self.margins.len() == 1 && levels.is_some()))
                && levels.is_none_or(|(_, count)| {
                    self.further_lags == 0 && self.root.len() % count.max(1) == 0
                }),
            "The variables differ in length.",
        )
    }
}
