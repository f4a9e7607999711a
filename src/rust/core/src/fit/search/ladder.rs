//! The candidates for one bandwidth.

use crate::rows::{Mesh, Support};

/// The ratio of neighbouring candidates; a parabola then interpolates.
pub const STEP: f64 = std::f64::consts::SQRT_2;

/// The largest candidate, in ranges. There a term is its polynomial to within
/// a few hundredths of a degree of freedom. It is not a round number, so that
/// no candidate ties with the spacing of gridded data.
pub const WIDEST: f64 = 2.0137;

/// Gaussian bandwidths from the largest down, and the search's place among them.
#[derive(Clone)]
pub struct Ladder {
    pub rungs: Vec<f64>,
    pub position: usize,
    /// The offset of the interpolated minimum from `position`, in rungs.
    offset: f64,
    /// Whether the next move looks at the whole ladder, or only nearby.
    pub global: bool,
    /// The first rung that such a look has not yet covered.
    pub unseen: usize,
}

impl Ladder {
    fn new(widest: f64) -> Self {
        Self {
            rungs: vec![widest],
            position: 0,
            offset: 0.0,
            global: true,
            unseen: 0,
        }
    }

    /// A curve's rungs down to `most` pieces, with a start at `start` pieces.
    pub fn of_curve(support: &Support, start: usize, most: usize) -> Self {
        let mut ladder = Self::new(WIDEST * support.range);
        ladder.extend(support, usize::MAX, most);
        let flexible = ladder
            .rungs
            .iter()
            .take_while(|&&h| support.admits(h, start));
        ladder.position = flexible.count().saturating_sub(1);
        ladder
    }

    /// The rungs that a margin's splines can follow.
    pub fn of_margin(mesh: &Mesh) -> Self {
        let mut ladder = Self::new(mesh.spline.period.map_or(WIDEST * mesh.range, |p| 0.7 * p));
        while ladder.next() > mesh.finest() {
            ladder.rungs.push(ladder.next());
        }
        let rows: usize = mesh.cells.iter().map(|cell| cell.rows).sum();
        ladder.move_to(0.55 * mesh.sd * (rows as f64 / 2000.0).max(1.0).powf(-0.2));
        ladder
    }

    /// The rung that would follow the last.
    pub fn next(&self) -> f64 {
        self.finest() / STEP
    }

    pub fn finest(&self) -> f64 {
        self.rungs[self.rungs.len() - 1]
    }

    /// Adds up to `count` rungs that cover the data in at most `most` pieces.
    pub fn extend(&mut self, support: &Support, count: usize, most: usize) -> bool {
        let before = self.rungs.len();
        while self.rungs.len() - before < count && support.admits(self.next(), most) {
            self.rungs.push(self.next());
        }
        self.rungs.len() > before
    }

    /// Goes to the rung nearest a bandwidth.
    pub fn move_to(&mut self, bandwidth: f64) {
        let above = self.rungs.partition_point(|&h| h / STEP.sqrt() > bandwidth);
        self.position = above.min(self.rungs.len() - 1);
    }

    pub fn at_end(&self) -> bool {
        self.position + 1 == self.rungs.len()
    }

    pub fn current(&self) -> f64 {
        self.rungs[self.position]
    }

    /// The bandwidth at the interpolated minimum.
    pub fn chosen(&self) -> f64 {
        self.current() * STEP.powf(-self.offset)
    }

    /// Moves to the smallest score; ties go to the larger bandwidth. A global
    /// move first tries every other rung, and any move then walks downhill.
    pub fn choose(&mut self, mut scores: impl FnMut(&[usize]) -> Vec<f64>) {
        let last = self.rungs.len() - 1;
        let mut known: Vec<Option<f64>> = vec![None; last + 1];
        let unseen = std::mem::take(&mut self.unseen);
        let mut tried: Vec<usize> = match std::mem::take(&mut self.global) {
            true => (0..=last)
                .filter(|&rung| (rung >= unseen && rung % 2 == last % 2) || rung == self.position)
                .collect(),
            false => (self.position.saturating_sub(1)..=last.min(self.position + 1)).collect(),
        };
        let mut found = Vec::new();
        for _ in 0..=last + 1 {
            // The finest first, since they take longest.
            let new = tried.iter().rev().filter(|&&rung| known[rung].is_none());
            let new: Vec<usize> = new.copied().collect();
            for (&rung, score) in new.iter().zip(scores(&new)) {
                known[rung] = Some(score);
            }
            found = tried.iter().filter_map(|&rung| known[rung]).collect();
            let lower = |best: usize, k: usize| {
                if found[k] < found[best] - 1e-12 {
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
        self.offset = match found[..] {
            [before, at, after]
                if before.is_finite() && after.is_finite() && before + after > 2.0 * at =>
            {
                (0.5 * (before - after) / (before - 2.0 * at + after)).clamp(-0.5, 0.5)
            }
            _ => 0.0,
        };
    }
}
