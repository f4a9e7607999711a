//! The knots of a covariate's splines, which lie on data values and evenly on the warped axis.

use serde::{Deserialize, Serialize};

use super::{place, Spline, Support, Warp};
use crate::sample::Cell;
use crate::tuning::{BANDWIDTHS_PER_SPACING, BULK_RANGES};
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
    /// The distance at which they were laid, or zero if every value has one.
    pub spacing: f64,
}

/// The positions of those `runs` that are nearest to some multiple of `spacing`, from the first on.
fn nearest_runs(runs: &[Cell], warp: Option<&Warp>, spacing: f64) -> Vec<usize> {
    let origin = place(warp, runs[0].lower);
    // The offset keeps gridded data from lying midway between two multiples.
    let steps = |run: &Cell| (place(warp, run.lower) - origin) / spacing - 1e-8;
    let mut chosen = vec![0];
    while let Some([last, next, ..]) = runs.get(chosen[chosen.len() - 1]..) {
        let (first, target) = (chosen[chosen.len() - 1], 0.5 * (steps(last) + steps(next)));
        let target = target.floor() + 1.0;
        let above = first + 1 + runs[first + 1..].partition_point(|run| steps(run) < target);
        let is_below = above > first + 1
            && (runs.get(above))
                .is_none_or(|run| target - steps(&runs[above - 1]) < steps(run) - target);
        chosen.push(above - usize::from(is_below));
    }
    chosen
}

impl Knots {
    /// Lays about `count` knots. With `follows_bulk`, the middle half of the distinct values gets at
    /// least a quarter of them, however far the others lie.
    pub(super) fn new(support: &Support, count: usize, follows_bulk: bool) -> Result<Self> {
        let (runs, warp, period) = (support.runs(), support.warp.as_ref(), support.period);
        let steps = (count - usize::from(period.is_none())) as f64;
        let middle = support.distance(runs[runs.len() / 4].lower, runs[3 * runs.len() / 4].lower);
        let bulk = if follows_bulk {
            BULK_RANGES * middle
        } else {
            f64::INFINITY
        };
        let mut spacing = support.range.min(bulk.max(1e-14 * support.range)) / steps;
        let mut starts = nearest_runs(runs, warp, spacing);
        while 2 * starts.len() > 3 * count {
            spacing *= 1.25;
            starts = nearest_runs(runs, warp, spacing);
        }
        // Three values that nearly coincide would make the roughness of a spline ill-conditioned.
        let is_spread =
            |three: &[Cell]| support.distance(three[0].lower, three[2].lower) > spacing / 64.0;
        if runs.len() <= count && (!follows_bulk || runs.windows(3).all(is_spread)) {
            starts = (0..runs.len()).collect();
        } else if period.is_some() {
            // The last value would lie next to the first.
            starts.truncate(count);
        }
        let knots = starts.iter().map(|&run| runs[run].lower).collect();
        let spacing = if starts.len() == runs.len() {
            0.0
        } else {
            spacing
        };
        starts.push(runs.len());
        let cell = |ends: &[usize]| Cell {
            lower: runs[ends[0]].lower,
            upper: runs[ends[1] - 1].upper,
            rows: runs[ends[0]..ends[1]].iter().map(|run| run.rows).sum(),
        };
        let (sd, range) = support.scales();
        Ok(Self {
            spline: Spline::new(knots, period)?,
            cells: starts.windows(2).map(cell).collect(),
            warp: support.warp.clone(),
            range,
            sd,
            spacing,
        })
    }

    /// The length of each interval between knots, on the warped axis.
    pub fn lengths(&self) -> Vec<f64> {
        let Spline { knots, period, .. } = &self.spline;
        let ends = knots
            .iter()
            .copied()
            .chain(period.map(|period| knots[0] + period));
        let places: Vec<f64> = ends.map(|knot| place(self.warp.as_ref(), knot)).collect();
        places.windows(2).map(|ends| ends[1] - ends[0]).collect()
    }

    /// The smallest Gaussian bandwidth that a tensor's fit can follow on them.
    pub fn finest(&self) -> f64 {
        self.range / (BANDWIDTHS_PER_SPACING * self.spline.size() as f64)
    }
}
