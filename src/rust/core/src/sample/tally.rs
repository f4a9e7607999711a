//! A covariate's values, counted in bins. It stands for them when the rows are elsewhere.

use super::Cell;
use crate::error::require;
use crate::thresholds::TALLY_BINS;
use crate::tuning::WARP_STEPS;
use crate::Result;

#[derive(Default)]
pub struct Tally {
    /// In increasing order, and apart.
    pub bins: Vec<Cell>,
    /// Those that a warp joins, if they were taken from finer bins than these.
    pub quantiles: Vec<Quantile>,
    /// The rows of the sample, with those that the term leaves out.
    pub length: usize,
}

/// The bits of a number, as a whole number in the same order.
pub fn sorting_key(value: f64) -> i64 {
    let bits = (value + 0.0).to_bits() as i64;
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

impl Tally {
    pub fn of_values(values: &[f64]) -> Self {
        // Numbers sort faster than bins do.
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by_key(|&value| sorting_key(value));
        Self::new(Cell::of_ties(&sorted))
    }

    /// Merges bins whose values agree in their leading bits, keeping as many bits as
    /// the limit allows. Such bins nest, so the result is the same however the values
    /// were split and merged before.
    pub fn new(mut bins: Vec<Cell>) -> Self {
        bins.sort_unstable_by_key(|bin| sorting_key(bin.lower));
        let spanned = |from: f64, to: f64| {
            64 - (sorting_key(from) ^ sorting_key(to)).leading_zeros() as usize
        };
        // How many neighbours are one bin once this many bits are dropped.
        let mut joined = [0; 65];
        (bins.windows(2)).for_each(|pair| joined[spanned(pair[0].lower, pair[1].lower)] += 1);
        let least = bins.iter().map(|bin| spanned(bin.lower, bin.upper)).max();
        let (mut count, mut dropped) = (bins.len() - joined[0], 0);
        while count > TALLY_BINS.get() || Some(dropped) < least {
            dropped += 1;
            count -= joined[dropped];
        }
        let merge = |run: &[Cell]| Cell {
            lower: run[0].lower,
            upper: run.iter().map(|bin| bin.upper).fold(run[0].upper, f64::max),
            rows: run.iter().map(|bin| bin.rows).sum(),
        };
        Self {
            bins: (bins
                .chunk_by(|a, b| spanned(a.lower, b.lower) <= dropped)
                .map(merge))
            .collect(),
            ..Self::default()
        }
    }

    /// Checks a tally that comes back from storage.
    pub fn check(&self) -> Result<()> {
        let ends = || self.bins.iter().flat_map(|bin| [bin.lower, bin.upper]);
        let rises =
            |pair: &[Quantile]| pair[0].value < pair[1].value && pair[0].rank < pair[1].rank;
        require(
            self.bins.iter().all(|bin| bin.rows > 0)
                && ends().all(|end| end.abs() < 1e150)
                && ends().is_sorted()
                && self.quantiles.len() != 1
                && self.quantiles.windows(2).all(rises),
            "The fit is damaged: the counts of a covariate are not valid.",
        )
    }

    pub fn extremes(&self) -> (f64, f64) {
        let ends = self.bins.first().zip(self.bins.last());
        ends.map_or((0.0, 0.0), |(first, last)| (first.lower, last.upper))
    }

    fn rows(&self) -> usize {
        self.bins.iter().map(|bin| bin.rows).sum()
    }

    /// The distinct quantiles that a warp joins. A bin's rows count as evenly spread.
    pub fn quantiles(&self) -> Vec<Quantile> {
        if !self.quantiles.is_empty() {
            return self.quantiles.clone();
        }
        let (mut index, mut before) = (0, 0);
        let quantile = |rank: usize| {
            while before + self.bins[index].rows <= rank {
                (index, before) = (index + 1, before + self.bins[index].rows);
            }
            let bin = self.bins[index];
            if bin.width() == 0.0 {
                return Quantile {
                    value: bin.lower,
                    rank: before as f64 + 0.5 * bin.rows as f64,
                };
            }
            let share = (rank - before) as f64 / (bin.rows - 1).max(1) as f64;
            Quantile {
                value: bin.upper.min(bin.lower + share * bin.width()),
                rank: rank as f64 + 0.5,
            }
        };
        let mut quantiles: Vec<Quantile> = Quantile::ranks(self.rows())
            .into_iter()
            .map(quantile)
            .collect();
        quantiles.dedup_by_key(|quantile| quantile.value);
        quantiles
    }
}

/// A quantile, and the mean rank of the rows that equal it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Quantile {
    pub value: f64,
    pub rank: f64,
}

impl Quantile {
    /// The ranks, from zero, of the quantiles to join in a sample of `rows`. An
    /// odd number of steps keeps them the same when the covariate is reversed.
    pub fn ranks(rows: usize) -> Vec<usize> {
        let steps = (rows / 8).clamp(1, WARP_STEPS) | 1;
        (0..=steps)
            .map(|step| (2 * step * (rows - 1) + steps) / (2 * steps))
            .collect()
    }
}
