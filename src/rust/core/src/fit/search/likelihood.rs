//! The search by marginal likelihood.
//!
//! The ridge regression is a mixed model. With `A` its matrix and `P` its
//! penalty, the criterion is
//!
//! `(RSS + penalty) / phi + (n - p) log phi + log det A - log det P`.
//!
//! One term moves at a time. The others are eliminated first, so a candidate
//! costs only a factorisation of its own size, and is still scored exactly. With many
//! terms and far more rows than columns, the others are held fixed instead.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::candidate::{Block, Built, Reduced};
use super::ladder::Ladder;
use super::line::minimise;
use super::request::{Descent, Request};
use super::responses::Responses;
use super::ridge::Ridge;
use crate::fit::Model;
use crate::rows::{Dependence, Frame};
use crate::smooth::Method;
use crate::terms::Term;
use crate::{Error, Result};

const MOST_SWEEPS: usize = 10;

/// Variances that trade off against each other settle slowly.
const MOST_VARIANCE_SWEEPS: usize = 80;

/// The logarithms between which a variance is searched.
const VARIANCES: (f64, f64) = (-18.0, 18.0);

fn positions(ladders: &[Ladder]) -> Vec<usize> {
    ladders.iter().map(|ladder| ladder.position).collect()
}

pub struct Search<'a> {
    /// It says what is free.
    pub model: &'a Model,
    pub method: Method,
    pub request: &'a Request<'a>,
    /// For each term, how many times the variance of its scores exceeds the model's.
    pub inflation: Vec<f64>,
    /// They outlast a descent.
    pub built: Built,
    /// Set until the variances have left their arbitrary start, which would
    /// mislead the first moves of the bandwidths.
    pub holds_bandwidths: bool,
}

impl Search<'_> {
    /// A term's block, at these rungs of its ladders.
    fn block(&self, frame: &Frame, term: &Term, ladders: &[Ladder], rungs: &[usize]) -> Arc<Block> {
        let unit = self.method.kernel.unit_bandwidth();
        let term = term.at((ladders.iter().zip(rungs)).map(|(l, &rung)| unit * l.rungs[rung]));
        self.built.get(frame, self.method, &term)
    }

    /// Variances are found precisely only when no bandwidth blurs the criterion.
    fn tolerance(&self) -> f64 {
        match self.model.terms.iter().any(Term::has_free_bandwidths) {
            true => 1e-2,
            false => 1e-6,
        }
    }

    /// The criterion, from the standardised response's `total` of squares and
    /// penalty, its residual degrees of freedom and the log determinants.
    fn criterion(
        &self,
        frame: &Frame,
        (total, free, determinants): (f64, f64, f64),
        inflation: f64,
    ) -> f64 {
        // Below this share of the response, the sum of squares is rounding error.
        let total = total.max(1e-12) * frame.columns[frame.response()].scale.powi(2);
        let scale = self.request.scale.given(total / free);
        (total / scale + free * scale.ln()) / (inflation * self.request.gamma) + determinants
    }

    /// Moves one term's bandwidths and variances. Returns how far they went.
    fn visit(
        &self,
        frame: &Frame,
        ridge: &mut Ridge,
        index: usize,
        ladders: &mut [Ladder],
        step: f64,
    ) -> Result<f64> {
        let (free, before) = (&self.model.terms[index], positions(ladders));
        let rest = ridge.without(frame, index).ok_or(Error::Singular)?;
        let mut term = ridge.terms[index].clone();
        let mut reduced: HashMap<Vec<usize>, (Reduced, f64)> = HashMap::new();
        let all = ladders.to_vec();
        let reduce = |rungs: &[usize]| rest.reduce(frame, self.block(frame, free, &all, rungs));
        let score = |reduced: &Reduced, term: &Term| match rest.solve(reduced, term) {
            None => f64::INFINITY,
            Some(solved) => {
                let criterion = self.criterion(frame, solved.parts, self.inflation[index]);
                self.request
                    .budget(index)
                    .score(criterion, || solved.degrees())
            }
        };
        for margin in (0..ladders.len()).filter(|_| !self.holds_bandwidths) {
            let start = positions(ladders);
            let with = |&rung: &usize| {
                let mut rungs = start.clone();
                rungs[margin] = rung;
                rungs
            };
            ladders[margin].choose(|tried| {
                let new = (tried.par_iter().with_max_len(1).map(with))
                    .filter(|rungs| !reduced.contains_key(rungs))
                    .map(|rungs| {
                        let candidate = reduce(&rungs);
                        let score = score(&candidate, &term);
                        (rungs, (candidate, score))
                    });
                reduced.extend(new.collect::<Vec<_>>());
                tried.iter().map(|rung| reduced[&with(rung)].1).collect()
            });
        }
        let chosen = (reduced.remove(&positions(ladders)))
            .map_or_else(|| reduce(&positions(ladders)), |found| found.0);
        let mut moved = f64::from(u8::from(positions(ladders) != before));
        for k in (0..free.variances.len()).filter(|&k| free.variances[k].is_none()) {
            let (start, mut trial) = (term.variances[k].unwrap_or(1.0), term.clone());
            let at = |log: f64| {
                trial.variances[k] = Some(log.exp());
                (rest.solve(&chosen, &trial)).map_or(f64::INFINITY, |solved| {
                    self.criterion(frame, solved.parts, self.inflation[index])
                })
            };
            // Near zero the criterion is flat, so a wide move starts above that.
            let from = start.ln().max(if step >= 1.0 { -3.0 } else { VARIANCES.0 });
            let found = minimise(at, from, step, VARIANCES, self.tolerance()).exp();
            moved = moved.max((found.ln_1p() - start.ln_1p()).abs());
            term.variances[k] = Some(found);
        }
        ridge.replace(index, term, &rest, &chosen);

        Ok(moved)
    }

    /// Moves the parameter of the dependence, with the terms as they stand.
    fn whiten(&self, frame: &mut Frame, ridge: &mut Ridge, step: f64) -> f64 {
        let Some(dependence) = frame
            .data
            .dependence
            .filter(|_| self.model.parameter.is_none())
        else {
            return 0.0;
        };
        let start = dependence.position_of(frame.parameter);
        let mut set = |position: f64| {
            frame.whiten(dependence.parameter_at(position));
            ridge.refresh(frame);
            (ridge.whole(frame)).map_or(f64::INFINITY, |(parts, _)| {
                self.criterion(frame, parts, 1.0)
            })
        };
        let found = minimise(
            &mut set,
            start,
            0.5 * step,
            dependence.bounds(),
            self.tolerance().min(1e-3),
        );
        set(found);
        (found.exp().ln_1p() - start.exp().ln_1p()).abs()
    }

    /// A stiff curve with a high correlation, and a close one with a low
    /// correlation, can each be best nearby. So the terms are first moved at each
    /// of several correlations, and the search goes on from the best.
    fn best_start(
        &self,
        frame: &mut Frame,
        mut ridge: Ridge,
        ladders: &mut [Vec<Ladder>],
    ) -> Result<Ridge> {
        let mut best: Option<(f64, f64, Ridge, Vec<Vec<Ladder>>)> = None;
        for correlation in [0.0, 0.5, 0.8, 0.95] {
            frame.whiten(correlation);
            ridge.refresh(frame);
            for index in self.model.free_terms() {
                let is_curve = self.model.terms[index].is_curve();
                ladders[index]
                    .iter_mut()
                    .for_each(|ladder| ladder.global |= is_curve);
                self.visit(frame, &mut ridge, index, &mut ladders[index], 1.0)?;
            }
            self.whiten(frame, &mut ridge, 0.5);
            let score = ridge.whole(frame).map_or(f64::INFINITY, |(parts, _)| {
                self.criterion(frame, parts, 1.0)
            });
            if best.as_ref().is_none_or(|best| score < best.0) {
                best = Some((score, frame.parameter, ridge.clone(), ladders.to_vec()));
            }
        }
        let (_, correlation, ridge, positions) = best.ok_or(Error::Singular)?;
        frame.whiten(correlation);
        ladders.clone_from_slice(&positions);
        Ok(ridge)
    }

    /// Sweeps over the terms until none moves. `current` has the variances to
    /// start from.
    pub fn descend(
        &mut self,
        frame: &mut Frame,
        current: &Model,
        ladders: &mut [Vec<Ladder>],
    ) -> Result<Descent> {
        let terms = self.model.terms.par_iter().zip(&*ladders);
        let blocks = terms.map(|(term, own)| self.block(frame, term, own, &positions(own)));
        let response = Responses::observed(frame, self.request.given);
        let mut ridge = Ridge::new(frame, current, blocks.collect(), &response)?;
        for index in self.model.free_terms() {
            if self.holds_bandwidths && self.model.terms[index].variances.contains(&None) {
                self.visit(frame, &mut ridge, index, &mut ladders[index], 1.0)?;
            }
        }
        self.holds_bandwidths = false;
        let is_series = matches!(frame.data.dependence, Some(Dependence::Serial { .. }));
        if is_series && self.model.parameter.is_none() && self.request.start.is_none() {
            ridge = self.best_start(frame, ridge, ladders)?;
        }
        let free = self.model.free_terms();
        let settles = |term: &Term| term.variances.contains(&None);
        let is_slow = self.model.parameter.is_none() || self.model.terms.iter().any(settles);
        // The visits since anything last moved. A term needs no second look until then.
        let (mut still, mut step) = (0, 1.0);
        let tolerance = 3.0 * self.tolerance();
        'sweeps: for _ in 0..if is_slow {
            MOST_VARIANCE_SWEEPS
        } else {
            MOST_SWEEPS
        } {
            let mut largest = self.whiten(frame, &mut ridge, step);
            ridge.start_sweep(frame).ok_or(Error::Singular)?;
            if largest > tolerance {
                still = 0;
            }
            for &index in &free {
                let moved = self.visit(frame, &mut ridge, index, &mut ladders[index], step)?;
                let is_settled =
                    ladders[index].len() + self.model.terms[index].variances.len() == 1;
                still = if moved > tolerance {
                    usize::from(is_settled)
                } else {
                    still + 1
                };
                largest = largest.max(moved);
                if still >= free.len() && self.model.parameter.is_some() {
                    break 'sweeps;
                }
            }
            if largest <= tolerance || free.is_empty() {
                break;
            }
            step = largest.clamp(1e-3, 0.5);
        }
        ridge.descent(frame).ok_or(Error::Singular)
    }
}
