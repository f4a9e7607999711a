//! Whether what is tested is nearly a function of another term, which then keeps its bandwidths.

use std::sync::Arc;

use super::sweep::Sweep;
use super::Fitted;
use crate::frame::ResidualSums;
use crate::linalg::{as_matrix, column, Matrix};
use crate::search::{Descent, Responses, Ridge};
use crate::Result;

/// A target is nearly a function of a term if less than this share of it is left.
pub const EXACT: f64 = 1e-3;

/// So is one of which least squares on the term's finest columns leaves as little, or this
/// share of what the smoother does. That is a cycle at the edge of what the rows resolve.
const SUDDEN: f64 = 0.03;

/// So is a single column whose residuals there lie in a few rows, as a step's do: they are less
/// than `JUMPS` of it, and their median size is below `CLOSE` of their root mean square, and
/// below `SMALL` standard deviations. A covariate that merely wanders does not pass.
const JUMPS: f64 = 0.2;
const CLOSE: f64 = 0.25;
const SMALL: f64 = 0.05;

/// That is tried only if the last bandwidth leaves less than `FOLLOWED` of the target, and has
/// fewer than `SATURATED` columns to a row.
pub const FOLLOWED: f64 = 0.75;
const SATURATED: f64 = 0.8;

impl Sweep<'_> {
    /// A target or a tested column, as weights on those columns, that least squares on a
    /// candidate's columns all but reproduces.
    pub(super) fn reproduced(&self, index: usize, candidate: &Fitted) -> Result<Option<Matrix>> {
        let (context, model) = (self.context, &self.result.model);
        let (frame, rows) = (context.frame, context.frame.sample.count() as f64);
        let mut blocks: Vec<_> = model
            .terms
            .iter()
            .map(|term| context.candidate(term))
            .collect();
        let finest = context.candidate(&self.grids[index].terms[candidate.position]);
        blocks[index] = Arc::new(finest.unpenalised());
        // So many columns would give anything.
        if finest.width() as f64 > SATURATED * rows {
            return Ok(None);
        }
        let weights = &self.targets.suspects;
        let responses = Responses::observed(frame, &[]).beside(&self.columns.times(weights));
        let fits = Ridge::new(frame, model, blocks, &responses)?.fits(frame, &model.terms);
        let fits: Vec<_> = fits.into_iter().skip(1).collect();
        let free = 1.0 - finest.width() as f64 / rows;
        let closest = (0..fits.len()).min_by(|&a, &b| fits[a].rss.total_cmp(&fits[b].rss));
        let smoothed = candidate.totals[1..].iter().copied().fold(1.0, f64::min);
        let least = EXACT.max(SUDDEN * smoothed) * free;
        if let Some(k) = closest.filter(|&k| fits[k].rss < least) {
            return Ok(Some(as_matrix(column(weights, k))));
        }
        let share = |(k, fit): (usize, Descent)| {
            let tolerance = SMALL.min(CLOSE * fit.rss.sqrt()) / rows.sqrt();
            let residuals = fit.residuals;
            Ok((
                k,
                frame
                    .sum(&ResidualSums {
                        residuals,
                        tolerance,
                    })?
                    .1
                    / rows,
            ))
        };
        let singles = fits
            .into_iter()
            .enumerate()
            .skip(self.targets.weights.ncols());
        // All are asked first, so that they share a pass.
        let shares: Vec<_> = singles.filter(|own| own.1.rss < JUMPS).map(share).collect();
        let shares = shares.into_iter().collect::<Result<Vec<_>>>()?;
        let best =
            (shares.into_iter().filter(|own| own.1 > 0.5)).max_by(|a, b| a.1.total_cmp(&b.1));
        Ok(best.map(|(k, _)| as_matrix(column(weights, k))))
    }

    /// Puts a term back at its own bandwidths, since this combination of the tested
    /// columns is nearly a function of it.
    pub(super) fn hold(&mut self, index: usize, weights: &[f64]) {
        let columns = self.tested.columns.iter().zip(weights);
        let blamed = columns.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        self.result
            .inseparable
            .push((index, blamed.map(|own| *own.0)));
        (self.positions[index], self.result.gains[index]) = (0, 0.0);
        self.deeper[index] = None;
    }
}
