//! The intervals into which a covariate is cut.

use serde::{Deserialize, Serialize};

/// An interval whose ends are data values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Cell {
    pub lower: f64,
    pub upper: f64,
    pub rows: usize,
}

impl Cell {
    /// One for each distinct value among `sorted` ones.
    pub fn of_ties(sorted: &[f64]) -> Vec<Self> {
        let cell = |ties: &[f64]| Self {
            lower: ties[0],
            upper: ties[0],
            rows: ties.len(),
        };
        sorted.chunk_by(|a, b| a == b).map(cell).collect()
    }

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
