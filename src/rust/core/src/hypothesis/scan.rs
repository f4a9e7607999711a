//! The scan: a ladder of bandwidths that ignores the response, and one p-value
//! for the whole ladder.

use super::Hypothesis;
use crate::fit::{finest_candidate, most_pieces, pieces_for_rows, Model};
use crate::rows::Layout;
use crate::smooth::Method;
use crate::terms::{Scope, Term};
use crate::thresholds::CHEAP_PIECES;

/// A rung's share of the level, from the stiffest down. Smooth effects are the
/// commonest, and neighbouring fine rungs overlap less, so they cost more.
pub fn weight(rung: usize) -> f64 {
    [4.0, 4.0, 2.0, 1.0, 1.0, 0.5]
        .get(rung)
        .copied()
        .unwrap_or(0.25)
}

/// That of the last rung, at the finest bandwidths that a search has tried or chosen. It
/// stands for all those between, whose shares together are a few thousandths of the level.
pub const FINEST_WEIGHT: f64 = 0.005;

/// The models that a test compares with its null.
pub struct Ladder {
    /// They ignore the response.
    pub models: Vec<Model>,
    /// The last of them at the finest bandwidths of a search, if those are finer.
    pub finest: Option<Model>,
}

impl Ladder {
    pub fn new(hypothesis: &Hypothesis, layout: &Layout, method: Method, rows: usize) -> Self {
        let Hypothesis {
            null, full, fitted, ..
        } = hypothesis;
        if !hypothesis.is_scan() {
            return Self {
                models: vec![full.clone()],
                finest: None,
            };
        }
        let (models, free) = (models(null, full, layout, method, rows), full.free_terms());
        let most = pieces_for_rows(rows);
        let is_cheap = most * free.len() <= CHEAP_PIECES.get() && most <= most_pieces(method, 4);
        let (mut finest, mut is_finer) = (models[models.len() - 1].clone(), false);
        for index in free {
            let last = &finest.terms[index];
            let support = layout.supports.get(last.covariate).filter(|_| is_cheap);
            let tried =
                support.map(|own| method.kernel.unit_bandwidth() * finest_candidate(own, most));
            let term = last
                .at_most(|_| tried)
                .at_most(|k| fitted.get(index)?.get(k).copied());
            let mut pairs = term.bandwidths.iter().zip(&last.bandwidths);
            is_finer |= pairs.any(|(new, old)| new.fixed() < old.fixed().map(|old| 0.8 * old));
            finest.terms[index] = term;
        }
        Self {
            finest: is_finer.then_some(finest),
            models,
        }
    }

    /// Its first `count` rungs.
    pub fn first(&self, count: usize) -> Self {
        Self {
            models: self.models[..count].to_vec(),
            finest: None,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &Model> {
        self.models.iter().chain(&self.finest)
    }
}

/// The fuller model at each rung. It also takes in all that the null has, so
/// that no rung is stiffer than the null and mistakes its own bias for an effect.
fn models(null: &Model, full: &Model, layout: &Layout, method: Method, rows: usize) -> Vec<Model> {
    let mut full = full.clone();
    let extra_columns = null
        .columns
        .iter()
        .filter(|column| !full.columns.contains(column));
    full.columns
        .extend(extra_columns.copied().collect::<Vec<_>>());
    for kept in &null.terms {
        match full.terms.iter_mut().find(|t| {
            t.covariate == kept.covariate
                && (t.effects == kept.effects || t.effects & kept.effects != 0)
        }) {
            Some(term) => term.polynomial = term.polynomial.max(kept.polynomial),
            None => full.terms.push(kept.clone()),
        }
    }
    let free = full.free_terms();
    let scope = Scope {
        layout,
        method,
        rows,
        terms: free.len(),
    };
    let ladders: Vec<Vec<Term>> = (free.iter().map(|&index| &full.terms[index]))
        .map(|term| term.kind.scan(term, null.term_on(term.covariate), &scope))
        .collect();
    let at_rung = |rung: usize| {
        let mut model = full.clone();
        for (&index, ladder) in free.iter().zip(&ladders) {
            model.terms[index] = ladder[rung.min(ladder.len() - 1)].clone();
        }
        model
    };
    (0..ladders.iter().map(Vec::len).max().unwrap_or(0))
        .map(at_rung)
        .collect()
}

/// The logarithm of the share of `values` at or above each one.
///
/// The largest is given less than its share, by an exponential tail fitted to
/// the next few. Otherwise a huge effect at a rung of low weight could never
/// outrank the replicates that happen to top the other rungs. Every value is
/// treated alike, so the data stay exchangeable with the replicates.
fn log_tail_shares(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_unstable_by(|&a, &b| values[b].total_cmp(&values[a]));
    let count = values.len() as f64;
    let mut logs = vec![0.0; values.len()];
    let mut rank = 0;
    for ties in order.chunk_by(|&a, &b| values[a] == values[b]) {
        rank += ties.len();
        ties.iter()
            .for_each(|&index| logs[index] = (rank as f64 / count).ln());
    }
    let tail: Vec<f64> = order[1..]
        .iter()
        .take(21)
        .map(|&index| values[index])
        .collect();
    let excess = tail
        .iter()
        .map(|value| value - tail[tail.len() - 1])
        .sum::<f64>();
    if excess > 0.0 && values[order[0]] > tail[0] {
        let scale = excess / (tail.len() - 1) as f64;
        logs[order[0]] = (2.0 / count).ln() - (values[order[0]] - tail[0]) / scale;
    }
    logs
}

/// The evidence of the data and of each replicate: minus the logarithm of the
/// smallest weighted p-value. `statistics` has, for each rung, the data's value
/// and then the replicates'. Also returns the rung of the data's evidence.
pub fn evidence(statistics: &[Vec<f64>], weights: &[f64]) -> (Vec<f64>, usize) {
    let total: f64 = weights.iter().sum();
    let mut evidence = vec![f64::NEG_INFINITY; statistics[0].len()];
    let mut best = 0;
    for (rung, values) in statistics.iter().enumerate() {
        let (logs, bonus) = (log_tail_shares(values), (weights[rung] / total).ln());
        if bonus - logs[0] > evidence[0] {
            best = rung;
        }
        for (evidence, log) in evidence.iter_mut().zip(logs) {
            *evidence = evidence.max(bonus - log);
        }
    }
    (evidence, best)
}
