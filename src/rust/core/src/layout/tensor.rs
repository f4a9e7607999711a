//! Functions that are products over margins: the levels of a factor, and splines of covariates.

use super::{Knots, Spline};
use crate::linalg::{add_sparse, column, column_mut, lanes, Matrix, OuterSums, Quartet, SparseRow};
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
        let levels = tensor
            .levels()
            .map(|(_, count)| MarginBasis::Levels(count * tensor.width()));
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
        let rows = TensorRows {
            by: tensor.by,
            levels: (tensor.levels())
                .map(|(codes, _)| (codes, self.size() / per_level / tensor.width())),
            effects: tensor.effects.clone(),
            margins,
            summed: None,
        };
        match tensor.further_lags {
            0 => rows,
            further => rows.summed_over(1 + further, self.size()),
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

    /// The Gram matrix of the splines, where each value has this `mass`.
    pub fn gram(&self, mass: impl Fn(usize) -> f64) -> Matrix {
        let (mut sums, mut entries) = (OuterSums::new(self.spline.size(), 0), SparseRow::new());
        for k in 0..self.x.len() {
            entries.clear();
            let root = (0, mass(k).sqrt());
            (self.spline).emit(self.quartet(k), root, |entry| entries.push(entry));
            sums.add(&entries);
        }
        sums.finish()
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
    effects: Vec<&'a [f64]>,
    pub margins: Vec<SplineRows<'a>>,
    /// With lags, few of a row's functions are zero, so all are kept (as a column).
    summed: Option<Matrix>,
}

impl TensorRows<'_> {
    /// The sums of its `size` functions over some `lags`.
    fn summed_over(self, lags: usize, size: usize) -> Self {
        let rows = self.margins[0].x.len() / lags;
        let mut sums = Matrix::zeros(size.next_multiple_of(4), rows);
        for row in 0..rows {
            let target = column_mut(&mut sums, row);
            let values = (0..lags).map(|lag| (lag * rows + row, 1.0));
            self.visit(values, |_, entry| add_sparse(target, &[entry]));
        }
        Self {
            by: None,
            summed: Some(sums),
            ..self
        }
    }

    /// For each of some `rows`, which comes with a factor: gives `visit` its position among them, and
    /// each quartet of functions that may not be zero there, times the factor and the row's multiplier.
    #[inline(always)]
    pub fn visit(
        &self,
        rows: impl Iterator<Item = (usize, f64)>,
        visit: impl FnMut(usize, Quartet),
    ) {
        self.visit_plain(
            rows.map(|(row, factor)| (row, self.by.map_or(factor, |by| factor * by[row]))),
            visit,
        )
    }

    /// The same without the multiplier.
    #[inline(always)]
    pub fn visit_plain(
        &self,
        rows: impl Iterator<Item = (usize, f64)>,
        mut visit: impl FnMut(usize, Quartet),
    ) {
        if let Some(sums) = &self.summed {
            for (k, (row, factor)) in rows.enumerate().filter(|(_, pair)| pair.1 != 0.0) {
                for (first, &values) in (0..).step_by(4).zip(lanes::<4>(column(sums, row)).0) {
                    visit(k, Quartet { first, values }.times(factor));
                }
            }
            return;
        }
        // Most sources are plain curves, which repay a loop of their own.
        if let (
            None,
            [SplineRows {
                spline,
                x,
                intervals,
            }],
        ) = (self.levels, &self.margins[..])
        {
            if let (Some(pieces), x, intervals) = (spline.straight_pieces(), *x, &intervals[..]) {
                for (k, (row, factor)) in rows.enumerate().filter(|(_, pair)| pair.1 != 0.0) {
                    visit(
                        k,
                        pieces[intervals[row] as usize]
                            .quartet(x[row])
                            .times(factor),
                    );
                }
                return;
            }
        }
        let margins = self.margins.split_last();
        // The products of the functions of all margins but the last.
        let mut products = [(0, 0.0); 16];
        for (k, (row, factor)) in rows.enumerate() {
            let (level, levels) = self
                .levels
                .map_or((0, 1), |(codes, count)| (codes[row], count));
            if factor == 0.0 || level >= levels {
                continue;
            }
            let Some((last, others)) = margins else {
                visit(
                    k,
                    Tensor::plain_loadings(&self.effects, level, row).times(factor),
                );
                continue;
            };
            let mut count = 1;
            products[0] = (level, factor);
            for margin in others {
                let (quartet, size) = (margin.quartet(row), margin.spline.size());
                for j in (0..4 * count).rev() {
                    let ((index, factor), function) = (products[j / 4], quartet.first + j % 4);
                    let function = if function < size {
                        function
                    } else {
                        function % size
                    };
                    products[j] = (index * size + function, factor * quartet.values[j % 4]);
                }
                count *= 4;
            }
            let quartet = last.quartet(row);
            for &(index, factor) in products[..count].iter().filter(|pair| pair.1 != 0.0) {
                last.spline.emit(
                    quartet,
                    (index * last.spline.size(), factor),
                    #[inline(always)]
                    |entry| visit(k, entry),
                );
            }
        }
    }

    /// Appends the functions in one `row`.
    pub fn push(&self, row: usize, entries: &mut SparseRow) {
        self.visit([(row, 1.0)].into_iter(), |_, entry| entries.push(entry));
    }
}
