//! Functions that are products over margins: the levels of a factor, and splines of covariates.

use super::{Knots, Spline};
use crate::linalg::{Quartet, SparseRow};
use crate::sample::Tensor;

/// A factor of a [`TensorBasis`].
#[derive(Clone)]
pub enum MarginBasis {
    Levels(usize),
    Spline(Spline),
}

/// All products of one function from each side. The first side runs slowest, and has any levels.
#[derive(Clone)]
pub struct TensorBasis(pub Vec<MarginBasis>);

impl TensorBasis {
    pub fn new(tensor: &Tensor, knots: &[Knots]) -> Self {
        let levels = tensor.levels().map(|(_, count)| MarginBasis::Levels(count));
        let splines = knots
            .iter()
            .map(|knots| MarginBasis::Spline(knots.spline.clone()));
        Self(levels.into_iter().chain(splines).collect())
    }

    pub fn size(&self) -> usize {
        let size = |side: &MarginBasis| match side {
            MarginBasis::Levels(count) => *count,
            MarginBasis::Spline(spline) => spline.size(),
        };
        self.0.iter().map(size).product()
    }

    /// Its functions in the rows of a `tensor`.
    pub fn in_rows<'a>(&self, tensor: &Tensor<'a>) -> TensorRows<'a> {
        let splines = self.0.iter().filter_map(|side| match side {
            MarginBasis::Levels(_) => None,
            MarginBasis::Spline(spline) => Some(spline),
        });
        let margins: Vec<_> = (splines.zip(tensor.covariates()))
            .map(|(spline, (covariate, _))| SplineRows {
                x: covariate.x,
                intervals: (covariate.x.iter().map(|&x| spline.interval(x) as u16)).collect(),
                spline: spline.clone(),
            })
            .collect();
        let per_level: usize = margins.iter().map(|margin| margin.spline.size()).product();
        TensorRows {
            by: tensor.by,
            levels: (tensor.levels()).map(|(codes, _)| (codes, self.size() / per_level)),
            per_level,
            margins,
        }
    }
}

/// A covariate's splines, with the interval of each row.
pub struct SplineRows<'a> {
    pub spline: Spline,
    x: &'a [f64],
    pub intervals: Vec<u16>,
}

impl SplineRows<'_> {
    #[inline(always)]
    pub fn quartet(&self, row: usize) -> Quartet {
        self.spline
            .quartet(self.intervals[row] as usize, self.x[row])
    }

    /// A row's interval, and its share of the way along that.
    #[inline(always)]
    pub fn place(&self, row: usize) -> (usize, f64) {
        let interval = self.intervals[row] as usize;
        (interval, self.spline.share(interval, self.x[row]))
    }
}

/// A [`TensorBasis`], ready to be read in rows.
pub struct TensorRows<'a> {
    by: Option<&'a [f64]>,
    levels: Option<(&'a [usize], usize)>,
    per_level: usize,
    pub margins: Vec<SplineRows<'a>>,
}

impl TensorRows<'_> {
    /// Appends the functions that may not be zero in a row, numbered from `first`, with their
    /// values times `factor` and the row's multiplier.
    #[inline(always)]
    pub fn push(&self, row: usize, (first, factor): (usize, f64), target: &mut SparseRow) {
        let factor = self.by.map_or(factor, |by| factor * by[row]);
        if factor != 0.0 {
            self.push_plain(row, (first, factor), target);
        }
    }

    /// The same without the multiplier.
    #[inline(always)]
    pub fn push_plain(&self, row: usize, (first, factor): (usize, f64), target: &mut SparseRow) {
        let first = match self.levels {
            Some((codes, count)) if codes[row] >= count => return,
            Some((codes, _)) => first + codes[row] * self.per_level,
            None => first,
        };
        let Some((last, outer)) = self.margins.split_last() else {
            return target.push(Quartet::single(first, factor));
        };
        let (inner, size) = (last.quartet(row), last.spline.size());
        match outer {
            [] => last.spline.push(inner, (first, factor), target),
            [a] => {
                for (i, u) in a.spline.entries(a.quartet(row)) {
                    last.spline
                        .push(inner, (first + i * size, factor * u), target);
                }
            }
            [a, b, ..] => {
                let middle = b.quartet(row);
                for (i, u) in a.spline.entries(a.quartet(row)) {
                    for (j, v) in b.spline.entries(middle) {
                        let first = first + (i * b.spline.size() + j) * size;
                        last.spline.push(inner, (first, factor * u * v), target);
                    }
                }
            }
        }
    }
}
