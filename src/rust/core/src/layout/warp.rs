//! The axis on which an adaptive kernel is laid.
//!
//! H* keeps its properties for any weights that integrate to one, so the kernel
//! may measure distance on a warped axis `u(x)` while the local polynomials
//! stay in `x`. The warp is built from the covariate alone.

use serde::{Deserialize, Serialize};

use crate::sample::Quantile;

/// An increasing function with a continuous slope: the rational quadratic of
/// Gregory and Delbourgo. Unlike a cubic, it stays increasing whatever the
/// slopes at its knots, so a long tail need not flatten the bulk beside it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Warp {
    pub knots: Vec<f64>,
    /// Its values and slopes at the knots.
    pub places: Vec<f64>,
    pub slopes: Vec<f64>,
}

impl Warp {
    /// Between distinct `quantiles`, grows as `share^adapt length^(1 - adapt)`.
    /// Its slope has a geometric mean of one over the rows, so that a bandwidth
    /// keeps the covariate's units at a typical row.
    pub fn new(quantiles: &[Quantile], adapt: f64) -> Self {
        let pairs = || quantiles.windows(2);
        let shares: Vec<f64> = pairs().map(|q| q[1].rank - q[0].rank).collect();
        let lengths: Vec<f64> = pairs().map(|q| q[1].value - q[0].value).collect();
        let logs = || (shares.iter().zip(&lengths)).map(|(share, length)| share.ln() - length.ln());
        let mean = logs()
            .zip(&shares)
            .map(|(log, share)| log * share)
            .sum::<f64>()
            / shares.iter().sum::<f64>();
        let chords: Vec<f64> = logs().map(|log| (adapt * (log - mean)).exp()).collect();

        let last = chords.len() - 1;
        let mut slopes = vec![chords[0]; last + 2];
        for k in 1..=last {
            slopes[k] = (chords[k - 1] * chords[k]).sqrt();
        }
        if last > 0 {
            slopes[0] = chords[0].powi(2) / slopes[1];
            slopes[last + 1] = chords[last].powi(2) / slopes[last];
        }
        // From the middle outwards, so that a far outlier costs the bulk no digits.
        let (middle, mut places) = (chords.len() / 2, vec![0.0; last + 2]);
        for k in middle..=last {
            places[k + 1] = places[k] + chords[k] * lengths[k];
        }
        for k in (0..middle).rev() {
            places[k] = places[k + 1] - chords[k] * lengths[k];
        }
        Self {
            knots: quantiles.iter().map(|quantile| quantile.value).collect(),
            places,
            slopes,
        }
    }

    /// The same warp for values counted from `origin`, and zero there.
    pub fn from(&self, origin: f64) -> Self {
        let start = self.at(origin);
        Self {
            knots: self.knots.iter().map(|knot| knot - origin).collect(),
            places: self.places.iter().map(|place| place - start).collect(),
            slopes: self.slopes.clone(),
        }
    }

    /// Whether a stored warp can be evaluated.
    pub fn is_sound(&self) -> bool {
        let rising = |values: &[f64]| {
            values.len() == self.slopes.len()
                && values.is_sorted()
                && values.iter().all(|value| value.is_finite())
        };
        self.slopes.len() > 1
            && rising(&self.knots)
            && rising(&self.places)
            && self.slopes.iter().all(|s| s.is_finite() && *s > 0.0)
    }

    /// The stretch between knots that holds `x`, or the nearest one.
    pub fn stretch(&self, x: f64) -> usize {
        self.knots[1..self.knots.len() - 1].partition_point(|&knot| knot <= x)
    }

    /// The value and the slope at `x`. Beyond the knots the warp is straight.
    pub fn with_slope(&self, x: f64) -> (f64, f64) {
        let k = self.stretch(x);
        let (from, to) = (self.knots[k], self.knots[k + 1]);
        if x <= from || x >= to {
            let end = k + usize::from(x >= to);
            let slope = self.slopes[end];
            return (self.places[end] + slope * (x - self.knots[end]), slope);
        }
        let rise = self.places[k + 1] - self.places[k];
        let (t, s) = ((x - from) / (to - from), (to - x) / (to - from));
        let chord = (rise / (to - from)).max(f64::MIN_POSITIVE);
        let (left, right) = (self.slopes[k] / chord, self.slopes[k + 1] / chord);
        let (before, after) = (t * (t + left * s), s * (s + right * t));
        let total = before + after;
        let place = match before < after {
            true => self.places[k] + rise * before / total,
            false => self.places[k + 1] - rise * after / total,
        };
        let slope = chord * (right * t * t + 2.0 * t * s + left * s * s) / (total * total);
        (place, slope)
    }

    pub fn at(&self, x: f64) -> f64 {
        self.with_slope(x).0
    }

    /// How far the warp is from straight between two values.
    pub fn bend(&self, from: f64, to: f64) -> f64 {
        let (start, end) = (self.at(from), self.at(to));
        let off = |share: f64| self.at(from + share * (to - from)) - start - share * (end - start);
        off(0.25).abs().max(off(0.75).abs())
    }
}

/// The place of `x` on an axis that may be warped.
#[inline]
pub fn place(warp: Option<&Warp>, x: f64) -> f64 {
    warp.map_or(x, |warp| warp.at(x))
}
