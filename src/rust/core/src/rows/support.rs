//! Where a covariate has data, at any resolution.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::{Covariate, Data};
use crate::error::require;
use crate::linalg::extremes;
use crate::{limits, Result};

/// Bins of the histogram that stands in for sorting a long covariate.
const BINS: usize = 4096;

/// An interval whose ends are data values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cell {
    pub lower: f64,
    pub upper: f64,
    pub rows: usize,
}

impl Cell {
    pub fn width(&self) -> f64 {
        self.upper - self.lower
    }

    /// The factor that maps the cell onto [-1, 1]; a single point goes to -1.
    pub fn scale(&self) -> f64 {
        if self.width() > f64::MIN_POSITIVE {
            2.0 / self.width()
        } else {
            0.0
        }
    }
}

/// The distribution of one covariate, without weights.
pub struct Support<'a> {
    covariate: Covariate<'a>,
    /// The occupied bins of a histogram; a short covariate has only one.
    bins: Vec<Cell>,
    widest_bin: f64,
    /// The sorted values, for when the bins are too coarse.
    sorted: OnceLock<Vec<f64>>,
    pub range: f64,
    pub sd: f64,
}

impl<'a> Support<'a> {
    /// The supports of all covariates.
    pub fn all(data: &Data<'a>) -> Result<Vec<Self>> {
        data.covariates.par_iter().map(|&c| Self::new(c)).collect()
    }

    pub fn new(covariate: Covariate<'a>) -> Result<Self> {
        let (min, max) = match covariate.by {
            None => extremes(covariate.x),
            Some(_) => extremes(&covariate.values()),
        };
        let range = max - min;
        require(range > 1e-150, "A smooth term's covariate is constant.")?;
        let count = if covariate.x.len() > BINS / 4 {
            BINS
        } else {
            1
        };
        let empty = Cell {
            lower: max,
            upper: min,
            rows: 0,
        };
        let mut bins = vec![empty; count];
        let (mut sum, mut squares, inverse) = (0.0, 0.0, 1.0 / range);
        covariate.for_each(|x| {
            let share = (x - min) * inverse;
            let bin = &mut bins[((share * count as f64) as u32 as usize).min(count - 1)];
            bin.lower = if x < bin.lower { x } else { bin.lower };
            bin.upper = if x > bin.upper { x } else { bin.upper };
            bin.rows += 1;
            sum += share;
            squares += share * share;
        });
        bins.retain(|bin| bin.rows > 0);
        let rows = bins.iter().map(|bin| bin.rows).sum::<usize>() as f64;
        Ok(Self {
            covariate,
            widest_bin: bins.iter().map(Cell::width).fold(0.0, f64::max),
            bins,
            sorted: OnceLock::new(),
            range,
            sd: range * ((squares - sum * sum / rows) / (rows - 1.0)).sqrt(),
        })
    }

    /// The values in increasing order.
    pub fn sorted(&self) -> &[f64] {
        self.sorted.get_or_init(|| {
            let mut values = self.covariate.values();
            values.sort_unstable_by(f64::total_cmp);
            values
        })
    }

    /// Covers the data from the left with cells no wider than `width`, and
    /// gives up beyond `most` cells.
    pub fn cells(&self, width: f64, most: usize) -> Option<Vec<Cell>> {
        let mut cells = Vec::with_capacity(most.min(64) + 1);
        if self.widest_bin <= width / 4.0 {
            let mut rest = self.bins.as_slice();
            while !rest.is_empty() && cells.len() <= most {
                let lower = rest[0].lower;
                let taken = rest.partition_point(|bin| bin.upper - lower <= width);
                let upper = rest[taken - 1].upper;
                let rows = rest[..taken].iter().map(|bin| bin.rows).sum();
                cells.push(Cell { lower, upper, rows });
                rest = &rest[taken..];
            }
        } else {
            let mut rest = self.sorted();
            while !rest.is_empty() && cells.len() <= most {
                let lower = rest[0];
                let rows = rest.partition_point(|x| x - lower <= width);
                let upper = rest[rows - 1];
                cells.push(Cell { lower, upper, rows });
                rest = &rest[rows..];
            }
        }
        (cells.len() <= most).then_some(cells)
    }

    /// False if the covariate is known to have more than `most` distinct values.
    fn may_be_discrete(&self, most: usize) -> bool {
        self.bins.len() <= most
    }

    /// Whether a Gaussian bandwidth is worth trying: stretches of that length
    /// cover the data in at most `most` pieces, and it still joins some
    /// distinct values.
    pub fn admits(&self, bandwidth: f64, most: usize) -> bool {
        let separates_all = |cells: Vec<Cell>| cells.iter().all(|cell| cell.width() == 0.0);
        bandwidth * limits::RANGE_OVER_BANDWIDTH > 10.0 * self.range
            && self.cells(bandwidth, most).is_some()
            && !(self.may_be_discrete(most)
                && self.cells(3.0 * bandwidth, most).is_some_and(separates_all))
    }
}

/// Finds the cell of a value in nearly constant time.
pub struct Locator {
    uppers: Vec<f64>,
    min: f64,
    scale: f64,
    /// For each bucket, the first cell that ends in it or later.
    first: Vec<u16>,
}

impl Locator {
    const BUCKETS: usize = 2048;

    pub fn new(cells: &[Cell]) -> Self {
        let min = cells[0].lower;
        let mut locator = Self {
            uppers: cells.iter().map(|cell| cell.upper).collect(),
            min,
            scale: Self::BUCKETS as f64 / (cells[cells.len() - 1].upper - min),
            first: Vec::with_capacity(Self::BUCKETS + 1),
        };
        for (index, cell) in cells.iter().enumerate() {
            let bucket = locator.bucket(cell.upper);
            locator.first.resize(bucket + 1, index as u16);
        }
        let last = (cells.len() - 1) as u16;
        locator.first.resize(Self::BUCKETS + 1, last);
        locator
    }

    #[inline(always)]
    fn bucket(&self, x: f64) -> usize {
        (((x - self.min) * self.scale) as u32 as usize).min(Self::BUCKETS - 1)
    }

    /// The first cell that ends at or after `x`, or else the last cell.
    #[inline(always)]
    pub fn locate(&self, x: f64) -> usize {
        let bucket = self.bucket(x);
        let (from, to) = (self.first[bucket] as usize, self.first[bucket + 1] as usize);
        if from == to {
            return from;
        }
        from + self.uppers[from..to].partition_point(|&upper| upper < x)
    }
}
