//! Terms whose functions are products over margins: the levels of a factor, and
//! splines of covariates.

use rayon::prelude::*;

use serde::{Deserialize, Serialize};

use super::{place, Spline, Support, Warp};
use crate::sample::{Cell, Covariate, Margin, Tensor};
use crate::Result;

/// The splines of one covariate, and how its data lie among them.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Knots {
    pub spline: Spline,
    /// One from each knot up to the next.
    pub cells: Vec<Cell>,
    pub warp: Option<Warp>,
    /// On the warped axis. If the covariate wraps, those of a whole period.
    pub range: f64,
    pub sd: f64,
}

impl Knots {
    /// Lays at most `most` knots on data values, evenly on the warped axis.
    pub(super) fn new(covariate: Covariate, period: Option<f64>, most: usize) -> Result<Self> {
        let support = Support::new(covariate)?;
        let (runs, warp) = (support.runs(), support.warp.as_ref());
        let steps = most - usize::from(period.is_none());
        let nearest = |step: usize| {
            // The offset keeps gridded data from lying midway between two values.
            let share = step as f64 / steps as f64 + 1e-9;
            let target = place(warp, runs[0].lower) + support.range * share;
            let next = runs.partition_point(|run| place(warp, run.lower) < target);
            let (below, above) = (next.max(1) - 1, next.min(runs.len() - 1));
            let off = |run: usize| (place(warp, runs[run].lower) - target).abs();
            if off(below) < off(above) {
                below
            } else {
                above
            }
        };
        let mut starts: Vec<usize> = match runs.len() <= most {
            true => (0..runs.len()).collect(),
            false => (0..most).map(nearest).collect(),
        };
        starts.dedup();
        let knots = starts.iter().map(|&run| runs[run].lower).collect();
        starts.push(runs.len());
        let cell = |ends: &[usize]| Cell {
            lower: runs[ends[0]].lower,
            upper: runs[ends[1] - 1].upper,
            rows: runs[ends[0]..ends[1]].iter().map(|run| run.rows).sum(),
        };
        Ok(Self {
            spline: Spline::new(knots, period)?,
            cells: starts.windows(2).map(cell).collect(),
            range: period.unwrap_or(support.range),
            sd: period.map_or(support.sd, |period| period / 12f64.sqrt()),
            warp: support.warp.clone(),
        })
    }

    /// The fewest of them that leave no new gap above `width`, or above a ninth of the range.
    pub fn thinned(&self, width: f64) -> Result<Self> {
        let (width, mut cells) = (width.min(self.range / 9.0), vec![self.cells[0]]);
        let at = |cell: &Cell| place(self.warp.as_ref(), cell.lower);
        for (k, cell) in self.cells.iter().enumerate().skip(1) {
            let last = cells.len() - 1;
            match self.cells.get(k + 1) {
                Some(next) if at(next) - at(&cells[last]) <= width => {
                    cells[last].upper = cell.upper;
                    cells[last].rows += cell.rows;
                }
                _ => cells.push(*cell),
            }
        }
        Ok(Self {
            spline: Spline::new(
                cells.iter().map(|cell| cell.lower).collect(),
                self.spline.period,
            )?,
            cells,
            warp: self.warp.clone(),
            ..*self
        })
    }

    /// The smallest Gaussian bandwidth that the splines can follow.
    pub fn finest(&self) -> f64 {
        self.range / (2.2 * self.spline.size() as f64)
    }
}

/// A factor of a [`TensorBasis`].
#[derive(Clone)]
pub enum MarginBasis {
    Levels(usize),
    Spline(Spline),
}

impl MarginBasis {
    pub fn size(&self) -> usize {
        match self {
            Self::Levels(count) => *count,
            Self::Spline(spline) => spline.size(),
        }
    }
}

/// All products of one function from each side. The first side runs slowest.
#[derive(Clone)]
pub struct TensorBasis(pub Vec<MarginBasis>);

impl TensorBasis {
    pub fn size(&self) -> usize {
        self.0.iter().map(MarginBasis::size).product()
    }

    /// Appends the functions that may not be zero in a row, numbered from
    /// `first`, with their values times `factor`.
    #[inline]
    pub fn push_row(
        &self,
        tensor: &Tensor,
        row: usize,
        (first, factor): (usize, f64),
        entries: &mut Vec<(usize, f64)>,
    ) {
        let (start, factor) = (entries.len(), factor * tensor.multiplier(row));
        if factor == 0.0 {
            return;
        }
        if let (
            [MarginBasis::Spline(a), MarginBasis::Spline(b)],
            [Margin::Numbers { covariate: x, .. }, Margin::Numbers { covariate: z, .. }],
        ) = (&self.0[..], &tensor.margins[..])
        {
            let (outer, inner) = (a.at(x.x[row]), b.at(z.x[row]));
            let mut products = [(0, 0.0); 16];
            for (k, product) in products.iter_mut().enumerate() {
                let ((i, u), (j, v)) = (outer[k / 4], inner[k % 4]);
                *product = (first + i * b.size() + j, factor * v * u);
            }
            return entries.extend_from_slice(&products);
        }
        entries.push((first, factor));
        let mut stride = 1;
        for (side, margin) in self.0.iter().zip(&tensor.margins).rev() {
            let end = entries.len();
            match (side, margin) {
                (MarginBasis::Spline(spline), Margin::Numbers { covariate, .. }) => {
                    let values = spline.at(covariate.x[row]);
                    let times = |(k, own): (usize, f64), (index, value): (usize, f64)| {
                        (k + stride * index, own * value)
                    };
                    for &value in &values[1..] {
                        (start..end).for_each(|k| entries.push(times(entries[k], value)));
                    }
                    (entries[start..end].iter_mut()).for_each(|own| *own = times(*own, values[0]));
                }
                (MarginBasis::Levels(count), Margin::Levels { codes, .. })
                    if codes[row] < *count =>
                {
                    (entries[start..].iter_mut()).for_each(|entry| entry.0 += stride * codes[row]);
                }
                _ => return entries.truncate(start),
            }
            stride *= side.size();
        }
    }
}

impl<'a> Tensor<'a> {
    /// Knots for each covariate, as fine as `rows` rows can use.
    pub fn knots(&self, rows: usize) -> Result<Vec<Knots>> {
        let root = (rows as f64).sqrt() as usize;
        let most = match (self.levels(), self.covariates().count()) {
            (Some(_), _) => 10,
            (None, 1) => (rows / 3).clamp(12, 64),
            (None, 2) => root.clamp(10, 24),
            (None, _) => 8,
        };
        (self.covariates().collect::<Vec<_>>().into_par_iter())
            .map(|(covariate, period)| Knots::new(covariate, period, most))
            .collect()
    }

    pub fn grid(&self, knots: &[Knots]) -> TensorBasis {
        let mut splines = knots
            .iter()
            .map(|knots| MarginBasis::Spline(knots.spline.clone()));
        let side = |margin: &Margin| match margin {
            Margin::Levels { count, .. } => Some(MarginBasis::Levels(*count)),
            Margin::Numbers { .. } => splines.next(),
        };
        TensorBasis(self.margins.iter().filter_map(side).collect())
    }
}
