//! The candidates for one bandwidth.

use crate::layout::Support;
use crate::tuning::{WIDEST, WIDEST_IN_PERIODS};

/// The ratio of neighbouring candidates; a parabola then interpolates.
pub const STEP: f64 = std::f64::consts::SQRT_2;

/// Gaussian bandwidths from the largest down, and the search's place among them.
#[derive(Clone)]
pub struct BandwidthGrid {
    pub bandwidths: Vec<f64>,
    pub position: usize,
    /// The offset of the interpolated minimum from `position`, in steps.
    offset: f64,
    /// How far the score there is below that of the step.
    pub dip: f64,
    /// Whether the next move looks at the whole grid, or only nearby.
    pub global: bool,
    /// The first step that such a look has not yet covered.
    pub unseen: usize,
}

/// Whether one score is above another by more than their rounding error.
fn exceeds(score: f64, other: f64) -> bool {
    score > other + 1e-11 * (1.0 + other.abs())
}

impl BandwidthGrid {
    /// The steps for one of a source's covariates, as far as they are `admitted`.
    pub fn new(support: &Support, admitted: impl Fn(f64) -> bool) -> Self {
        let mut grid = Self {
            bandwidths: vec![(support.period)
                .map_or(WIDEST * support.range, |period| WIDEST_IN_PERIODS * period)],
            position: 0,
            offset: 0.0,
            dip: 0.0,
            global: true,
            unseen: 0,
        };
        grid.extend(usize::MAX, admitted);
        grid
    }

    /// The step that would follow the last.
    pub fn next(&self) -> f64 {
        self.finest() / STEP
    }

    pub fn finest(&self) -> f64 {
        self.bandwidths[self.bandwidths.len() - 1]
    }

    /// Adds up to `count` steps that are `admitted`. Returns whether there were any.
    pub fn extend(&mut self, count: usize, admitted: impl Fn(f64) -> bool) -> bool {
        let before = self.bandwidths.len();
        while self.bandwidths.len() - before < count && admitted(self.next()) {
            self.bandwidths.push(self.next());
        }
        self.bandwidths.len() > before
    }

    /// Goes to the step nearest a bandwidth.
    pub fn move_to(&mut self, bandwidth: f64) {
        let above = self
            .bandwidths
            .partition_point(|&h| h / STEP.sqrt() > bandwidth);
        self.position = above.min(self.bandwidths.len() - 1);
    }

    pub fn at_end(&self) -> bool {
        self.position + 1 == self.bandwidths.len()
    }

    pub fn current(&self) -> f64 {
        self.bandwidths[self.position]
    }

    /// The bandwidth at the interpolated minimum.
    pub fn chosen(&self) -> f64 {
        self.current() * STEP.powf(-self.offset)
    }

    /// Moves to the smallest score; ties go to the larger bandwidth. A global
    /// move first tries every other step, and any move then walks downhill.
    pub fn choose(&mut self, mut score: impl FnMut(usize) -> f64) {
        let last = self.bandwidths.len() - 1;
        let mut known: Vec<Option<f64>> = vec![None; last + 1];
        let unseen = std::mem::take(&mut self.unseen);
        let mut tried: Vec<usize> = match std::mem::take(&mut self.global) {
            true => (0..=last)
                .filter(|&step| (step >= unseen && step % 2 == last % 2) || step == self.position)
                .collect(),
            false => (self.position.saturating_sub(1)..=last.min(self.position + 1)).collect(),
        };
        let mut found = Vec::new();
        for _ in 0..=last + 1 {
            found = tried
                .iter()
                .map(|&step| *known[step].get_or_insert_with(|| score(step)))
                .collect();
            let lower = |best: usize, k: usize| {
                if exceeds(found[best], found[k]) {
                    k
                } else {
                    best
                }
            };
            let best = tried[(0..tried.len()).fold(0, lower)];
            let around: Vec<usize> = (best.saturating_sub(1)..=last.min(best + 1)).collect();
            self.position = best;
            if around == tried {
                break;
            }
            tried = around;
        }
        (self.offset, self.dip) = match found[..] {
            [before, at, after]
                if (before + after).is_finite() && exceeds(before + after, 2.0 * at) =>
            {
                let bend = before - 2.0 * at + after;
                let offset = (0.5 * (before - after) / bend).clamp(-0.5, 0.5);
                (offset, 0.5 * bend * offset * offset)
            }
            _ => (0.0, 0.0),
        };
    }
}
