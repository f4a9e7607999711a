//! The search by marginal likelihood.
//!
//! The ridge regression is a mixed model. With `A` its matrix and `P` its
//! penalty, the criterion is
//!
//! `(RSS + penalty) / phi + (n - p) log phi + log det A - log det P`.
//!
//! One term moves at a time, with the others eliminated.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::{
    minimise, BandwidthGrid, Candidate, Descent, Misfit, Reduced, Responses, Rest, Ridge, Search,
};
use crate::frame::Frame;
use crate::runtime::add_step;
use crate::term::Term;
use crate::Result;

const MOST_SWEEPS: usize = 10;

/// Variances that trade off against each other settle slowly.
const MOST_VARIANCE_SWEEPS: usize = 80;

/// The logarithms between which a variance is searched.
const VARIANCES: (f64, f64) = (-18.0, 18.0);

fn positions(grids: &[BandwidthGrid]) -> Vec<usize> {
    grids.iter().map(|grid| grid.position).collect()
}

impl Search<'_> {
    /// The candidate of a `term` at these positions on the grids of the model's `index`th.
    pub(super) fn candidate_of(
        &self,
        frame: &Frame,
        term: &Term,
        index: usize,
        positions: &[usize],
    ) -> Arc<Candidate> {
        let (method, grids) = (self.request.method, self.grids[index].iter().zip(positions));
        let bandwidths =
            grids.map(|(grid, &k)| method.kernel.unit_bandwidth() * grid.bandwidths[k]);
        (self.candidates).get(frame, method, &term.at(bandwidths))
    }

    fn candidate(&self, frame: &Frame, index: usize, positions: &[usize]) -> Arc<Candidate> {
        self.candidate_of(frame, &self.current.terms[index], index, positions)
    }

    /// The regression as the search stands.
    pub(super) fn ridge(&self, frame: &Frame) -> Result<Ridge> {
        let terms = self.grids.par_iter().enumerate();
        let candidates = terms.map(|(index, own)| self.candidate(frame, index, &positions(own)));
        let response = Responses::observed(frame, self.request.given);
        Ridge::new(frame, &self.current, candidates.collect(), &response)
    }

    /// Variances are found precisely only when no bandwidth blurs the criterion.
    fn tolerance(&self) -> f64 {
        match self.model.terms.iter().any(Term::has_free_bandwidths) {
            true => 1e-2,
            false => 1e-6,
        }
    }

    pub(super) fn criterion(&self, frame: &Frame, misfit: &Misfit, design_effect: f64) -> f64 {
        // Below this share of the response, the sum of squares is rounding error.
        let total = misfit.totals[0].max(1e-12) * frame.response(0).scale.powi(2);
        let scale = self.request.scale.given(total / misfit.free);
        (total / scale + misfit.free * scale.ln()) / (design_effect * self.request.gamma)
            + misfit.log_determinant
    }

    /// Moves each of a term's bandwidths to its best, and returns the candidate there.
    fn move_bandwidths(&mut self, frame: &Frame, rest: &Rest, index: usize) -> Option<Reduced> {
        let (term, mut grids) = (&self.current.terms[index], self.grids[index].clone());
        let mut known: HashMap<Vec<usize>, (Reduced, f64)> = HashMap::new();
        let evaluate = |positions: Vec<usize>| {
            let reduced = rest.reduce(frame, self.candidate(frame, index, &positions));
            let score = reduced
                .solve(&rest.misfit, term)
                .map_or(f64::INFINITY, |solved| {
                    let criterion =
                        self.criterion(frame, &solved.misfit, self.design_effects[index]);
                    term.budget.score(criterion, || solved.degrees())
                });
            (positions, (reduced, score))
        };
        for margin in 0..grids.len() {
            let start = positions(&grids);
            let with = |&position: &usize| {
                let mut positions = start.clone();
                positions[margin] = position;
                positions
            };
            grids[margin].choose(|tried| {
                let new = (tried.par_iter().with_max_len(1).map(with))
                    .filter(|own| !known.contains_key(own));
                known.extend(new.map(evaluate).collect::<Vec<_>>());
                tried
                    .iter()
                    .map(|position| known[&with(position)].1)
                    .collect()
            });
        }
        let best = known.remove(&positions(&grids));
        self.grids[index] = grids;
        best.map(|best| best.0)
    }

    /// Moves each of a term's free variances to its best. Returns how far they went.
    fn move_variances(
        &mut self,
        frame: &Frame,
        (reduced, rest): (&Reduced, &Misfit),
        index: usize,
        step: f64,
    ) -> f64 {
        let (free, mut moved) = (&self.model.terms[index].variances, 0.0);
        for k in (0..free.len()).filter(|&k| free[k].is_none()) {
            let mut trial = self.current.terms[index].clone();
            let start = trial.variances[k].unwrap_or(1.0);
            let at = |log: f64| {
                trial.variances[k] = Some(log.exp());
                (reduced.solve(rest, &trial)).map_or(f64::INFINITY, |solved| {
                    self.criterion(frame, &solved.misfit, self.design_effects[index])
                })
            };
            // Near zero the criterion is flat, so a wide move starts above that.
            let from = start.ln().max(if step >= 1.0 { -3.0 } else { VARIANCES.0 });
            let found = minimise(at, from, step, VARIANCES, self.tolerance()).exp();
            moved = (found.ln_1p() - start.ln_1p()).abs().max(moved);
            self.current.terms[index].variances[k] = Some(found);
        }
        moved
    }

    /// Moves one term's variances, and first its bandwidths if they `may_move`. Returns how far
    /// they went.
    fn visit(
        &mut self,
        frame: &Frame,
        ridge: &mut Ridge,
        index: usize,
        may_move: bool,
        step: f64,
    ) -> Result<f64> {
        add_step();
        let source = self.model.terms[index].covariate;
        // The factor's update takes one thread, so the others get the links ready.
        let mut others = rayon::join(|| ridge.without(index), || ridge.links(frame, source)).0?;
        let (rest, before) = (others.beside(frame, source), positions(&self.grids[index]));
        let best = may_move.then(|| self.move_bandwidths(frame, &rest, index));
        let after = positions(&self.grids[index]);
        let reduced = (best.flatten())
            .unwrap_or_else(|| rest.reduce(frame, self.candidate(frame, index, &after)));
        let moved = self.move_variances(frame, (&reduced, &rest.misfit), index, step);
        if after != before {
            self.candidate(frame, index, &before).release();
        }
        if moved > 0.0 || after != before {
            others.insert(frame, index, &self.current.terms[index], reduced)?;
            *ridge = others;
        }
        Ok(moved.max(f64::from(u8::from(after != before))))
    }

    /// Moves the errors' correlation, if that is free. Returns how far it went.
    fn move_correlation(&self, frame: &mut Frame, ridge: &mut Ridge, step: f64) -> Result<f64> {
        let Some(correlation) = frame
            .sample
            .correlation
            .filter(|_| self.model.parameter.is_none())
        else {
            return Ok(0.0);
        };
        let start = correlation.position_of(frame.parameter);
        let at = |position: f64| {
            frame.whiten(correlation.parameter_at(position));
            (self.ridge(frame)).map_or(f64::INFINITY, |own| {
                self.criterion(frame, &own.misfit(frame), 1.0)
            })
        };
        let tolerance = self.tolerance().min(1e-3);
        let found = minimise(at, start, 0.5 * step, correlation.bounds(), tolerance);
        frame.whiten(correlation.parameter_at(found));
        *ridge = self.ridge(frame)?;
        Ok((found.exp().ln_1p() - start.exp().ln_1p()).abs())
    }

    /// A stiff curve with a high correlation, and a close one with a low correlation, can each
    /// be best nearby. So the terms are first moved at each of several, and the best is kept.
    /// The first two are the extremes, and the others are needless if those agree.
    fn choose_start(&mut self, frame: &mut Frame, starts: &[f64]) -> Result<()> {
        let mut found: Vec<(f64, f64, _, _)> = Vec::new();
        for &start in starts {
            if matches!(&found[..], [low, high] if (low.1.atanh() - high.1.atanh()).abs() < 0.1) {
                break;
            }
            frame.whiten(start);
            let mut ridge = self.ridge(frame)?;
            for index in self.turns(frame) {
                let is_curve = self.model.terms[index].is_curve();
                (self.grids[index].iter_mut()).for_each(|grid| grid.global |= is_curve);
                self.visit(frame, &mut ridge, index, true, 1.0)?;
            }
            self.move_correlation(frame, &mut ridge, 0.5)?;
            let score = self.criterion(frame, &ridge.misfit(frame), 1.0);
            found.push((
                score,
                frame.parameter,
                self.current.clone(),
                self.grids.clone(),
            ));
        }
        if let Some(best) = found.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
            frame.whiten(best.1);
            (self.current, self.grids) = (best.2, best.3);
        }
        Ok(())
    }

    /// Moves the variances off their arbitrary start, which would mislead the bandwidths.
    pub(crate) fn start_variances(&mut self, frame: &Frame) -> Result<()> {
        let mut free = self.turns(frame);
        free.retain(|&index| self.model.terms[index].variances.contains(&None));
        if !free.is_empty() {
            let mut ridge = self.ridge(frame)?;
            for index in free {
                self.visit(frame, &mut ridge, index, false, 1.0)?;
            }
        }
        Ok(())
    }

    /// Sweeps over the terms until none moves.
    pub(crate) fn descend_likelihood(&mut self, frame: &mut Frame) -> Result<Descent> {
        let (model, free) = (self.model, self.turns(frame));
        if model.parameter.is_none() && self.request.start.is_none() {
            self.choose_start(
                frame,
                frame.sample.correlation.map_or(&[], |own| own.starts()),
            )?;
        }
        let has_variances = model
            .terms
            .iter()
            .any(|term| term.variances.contains(&None));
        let is_slow = model.parameter.is_none() || has_variances;
        let (mut ridge, tolerance) = (self.ridge(frame)?, 3.0 * self.tolerance());
        // The visits since anything last moved. A term needs no second look until then.
        let (mut still, mut step) = (0, 1.0);
        'sweeps: for _ in 0..if is_slow {
            MOST_VARIANCE_SWEEPS
        } else {
            MOST_SWEEPS
        } {
            let mut largest = self.move_correlation(frame, &mut ridge, step)?;
            for &index in &free {
                let moved = self.visit(frame, &mut ridge, index, true, step)?;
                let is_settled = self.grids[index].len() + model.terms[index].variances.len() == 1;
                still = if moved > tolerance {
                    usize::from(is_settled)
                } else {
                    still + 1
                };
                largest = largest.max(moved);
                if still >= free.len() && model.parameter.is_some() {
                    break 'sweeps;
                }
            }
            if largest <= tolerance || free.is_empty() {
                break;
            }
            step = largest.clamp(1e-3, 0.5);
        }
        self.current.parameter = Some(frame.parameter);
        Ok(ridge.fits(frame, &self.current.terms).remove(0))
    }
}
