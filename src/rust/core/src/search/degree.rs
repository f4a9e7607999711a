//! Local parabolas in place of local lines, for a curve whose likelihood clearly prefers them.
//!
//! A very smooth curve is then fitted with fewer degrees of freedom, which tells in a long sample.
//! Each term is judged beside the others' lines, so that their order plays no part.

use rayon::prelude::*;

use super::{BandwidthGrid, Misfit, Ridge, Search};
use crate::frame::Frame;
use crate::term::{Prior, Term};
use crate::Result;

/// The fall in the criterion that is taken for a clear preference.
const CLEAR: f64 = 4.0;

/// A curve that is stiffer than this step of its grid spends too little for such a fall.
const FIRST_STEP: usize = 10;

/// Nothing would hold a parabola of which the other terms leave less than this.
const IDENTIFIED: f64 = 0.03;

/// Lines and parabolas differ by one column that is not shrunk. A likelihood compares them only
/// if that has a prior, which here is wide enough to explain all that the `others` leave.
fn with_wide_prior(mut misfit: Misfit, others: &Misfit) -> Misfit {
    let ratio = others.totals[0].max(1e-12) / misfit.totals[0].max(1e-12);
    misfit.log_determinant += (misfit.free * ratio).ln();
    misfit.free += 1.0;
    misfit
}

impl Search<'_> {
    /// A term's grid at the best bandwidth for the next degree, if that is clearly the better.
    fn raised(&self, frame: &Frame, ridge: &Ridge, index: usize) -> Result<Option<BandwidthGrid>> {
        let lower = &self.current.terms[index];
        let term = Term {
            degree: lower.degree + 1,
            ..lower.clone()
        };
        let others = ridge.without(index)?;
        let rest = others.beside(frame, term.covariate);
        let criterion = |misfit: &Misfit| self.criterion(frame, misfit, self.design_effects[index]);
        let score = |&position: &usize| {
            let candidate = self.candidate_of(frame, &term, index, &[position]);
            let parabola = (candidate.shape.priors.iter()).position(|&own| own == Prior::FLAT);
            let solved = rest.reduce(frame, candidate).solve(&rest.misfit, &term);
            let solved = solved.filter(|own| parabola.is_some_and(|k| own.pivot(k) > IDENTIFIED));
            solved.map_or(f64::INFINITY, |own| {
                let misfit = with_wide_prior(own.misfit.clone(), &rest.misfit);
                term.budget.score(criterion(&misfit), || own.degrees())
            })
        };
        let (mut grid, mut best) = (self.grids[index][0].clone(), f64::INFINITY);
        grid.position -= 2;
        grid.choose(|tried| {
            let scores: Vec<f64> = tried.par_iter().map(score).collect();
            best = scores.iter().copied().fold(best, f64::min);
            scores
        });
        let present = criterion(&ridge.misfit(frame)) - self.grids[index][0].dip;
        Ok((best - grid.dip + CLEAR < present).then_some(grid))
    }

    pub(super) fn raise_degrees(&mut self, frame: &Frame) -> Result<()> {
        let is_open = |&index: &usize| {
            self.model.terms[index].may_raise
                && matches!(&self.grids[index][..], [grid] if grid.position >= FIRST_STEP)
        };
        let open: Vec<usize> = (0..self.grids.len()).filter(is_open).collect();
        if open.is_empty() {
            return Ok(());
        }
        let ridge = self.ridge(frame)?;
        let found: Vec<_> = (open
            .par_iter()
            .map(|&index| self.raised(frame, &ridge, index)))
        .collect();
        for (index, grid) in open.into_iter().zip(found) {
            if let Some(grid) = grid? {
                self.grids[index][0] = grid;
                self.current.terms[index].degree += 1;
            }
        }
        Ok(())
    }
}
