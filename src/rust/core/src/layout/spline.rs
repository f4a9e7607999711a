//! Cubic B-splines with a knot at some of a covariate's values.
//!
//! They carry the functions of terms that span several covariates, or wrap
//! around. A row touches four of them, which keeps the pass over the rows short.

use serde::{Deserialize, Serialize};

use crate::error::require;
use crate::linalg::horner;
use crate::Result;

type Cubic = [f64; 4];

/// A natural spline, straight beyond its knots, or a periodic one. There is one
/// function for each knot, and they sum to one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Spline {
    pub knots: Vec<f64>,
    pub period: Option<f64>,
    /// After each knot: the functions that are not zero there, as cubics in the
    /// share of the way to the next knot.
    pieces: Vec<[(usize, Cubic); 4]>,
}

/// The four B-splines on the middle one of seven intervals, by Cox and de Boor.
fn middle_piece(knots: [f64; 8]) -> [Cubic; 4] {
    let t = knots.map(|knot| (knot - knots[3]) / (knots[4] - knots[3]));
    // `cubic` times the line that is zero at `zero` and one at `one`.
    let ramp = |cubic: Cubic, zero: f64, one: f64| -> Cubic {
        let lower = |k: usize| k.checked_sub(1).map_or(0.0, |k| cubic[k]);
        std::array::from_fn(|k| (lower(k) - zero * cubic[k]) / (one - zero))
    };
    let mut splines = [[0.0; 4]; 5];
    splines[3][0] = 1.0;
    for degree in 1..4 {
        for i in 0..4 {
            let rising = ramp(splines[i], t[i], t[i + degree]);
            let falling = ramp(splines[i + 1], t[i + degree + 1], t[i + 1]);
            splines[i] = std::array::from_fn(|k| rising[k] + falling[k]);
        }
    }
    [splines[0], splines[1], splines[2], splines[3]]
}

/// Shares out the function beyond an end, so that no other is curved at `end`.
fn straighten(piece: &mut [(usize, Cubic); 4], outer: usize, end: f64) {
    let curvature = |cubic: Cubic| cubic[2] + 3.0 * end * cubic[3];
    let beyond = piece[outer].1;
    for (_, cubic) in piece.iter_mut() {
        let factor = curvature(*cubic) / curvature(beyond);
        *cubic = std::array::from_fn(|k| cubic[k] - factor * beyond[k]);
    }
}

impl Spline {
    pub fn new(knots: Vec<f64>, period: Option<f64>) -> Result<Self> {
        let count = knots.len() as isize;
        require(
            count > 1
                && knots
                    .windows(2)
                    .all(|k| k[0] < k[1] && (k[1] - k[0]).is_finite())
                && period.is_none_or(|p| p.is_finite() && knots[0] + p > knots[knots.len() - 1]),
            "The fit is damaged: a stored term has invalid knots.",
        )?;
        let knot = |i: isize| match period {
            Some(period) => {
                knots[i.rem_euclid(count) as usize] + period * i.div_euclid(count) as f64
            }
            None => {
                let end = i.clamp(0, count - 1);
                let near = end.min(count - 2) as usize;
                knots[end as usize] + (i - end) as f64 * (knots[near + 1] - knots[near])
            }
        };
        let piece = |i: isize| {
            let cubics = middle_piece(std::array::from_fn(|k| knot(i + k as isize - 3)));
            std::array::from_fn(|k| ((i + k as isize - 1).rem_euclid(count) as usize, cubics[k]))
        };
        let mut pieces: Vec<_> = (0..count - isize::from(period.is_none()))
            .map(piece)
            .collect();
        if period.is_none() {
            straighten(&mut pieces[0], 0, 0.0);
            straighten(&mut pieces[knots.len() - 2], 3, 1.0);
        }
        Ok(Self {
            knots,
            period,
            pieces,
        })
    }

    pub fn size(&self) -> usize {
        self.knots.len()
    }

    /// The functions that may not be zero at `x`, and their values. One can be
    /// named twice.
    #[inline(always)]
    pub fn at(&self, mut x: f64) -> [(usize, f64); 4] {
        let first = self.knots[0];
        if let Some(period) = self.period {
            // A remainder takes longer than all the rest.
            x = match x - first {
                offset if (0.0..period).contains(&offset) => first + offset,
                offset => first + offset.rem_euclid(period),
            };
        }
        let index = self.knots[1..self.pieces.len()].partition_point(|&knot| knot <= x);
        let next = self.knots.get(index + 1).copied();
        let length = next.unwrap_or(first + self.period.unwrap_or(0.0)) - self.knots[index];
        let t = (x - self.knots[index]) / length;
        let inside = t.clamp(0.0, 1.0);
        let mut values = [(0, 0.0); 4];
        for (value, (function, c)) in values.iter_mut().zip(&self.pieces[index]) {
            let slope = c[1] + inside * (2.0 * c[2] + 3.0 * inside * c[3]);
            *value = (*function, horner(c, inside) + (t - inside) * slope);
        }
        values
    }
}
