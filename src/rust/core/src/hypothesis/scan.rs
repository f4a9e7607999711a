//! A scan: the alternatives of a test, at bandwidths that ignore the response.

use super::Hypothesis;
use crate::design::Model;
use crate::layout::Layout;
use crate::search::{finest_candidate, most_pieces, pieces_for_rows};
use crate::smooth::Method;
use crate::term::{Scope, Term};
use crate::thresholds::CHEAP_PIECES;

/// The alternatives' parts of the level, from the stiffest down. Smooth effects are the
/// commonest, and neighbouring fine ones overlap less, so they cost more.
const WEIGHTS: [f64; 7] = [4.0, 4.0, 2.0, 1.0, 1.0, 0.5, 0.25];

/// That of the last alternative, at the finest bandwidths that a search has tried or chosen. It
/// stands for all those between, whose shares together are a few thousandths of the level.
const FINEST_WEIGHT: f64 = 0.005;

/// The weight of the alternative at this position among those that are kept.
pub fn weight_at(position: usize) -> f64 {
    WEIGHTS[position.min(WEIGHTS.len() - 1)]
}

/// The models that a test compares with its null.
pub struct Scan {
    /// They ignore the response.
    pub models: Vec<Model>,
    /// The last of them at the finest bandwidths of a search, if those are finer.
    pub finest: Option<Model>,
}

impl Scan {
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
        let units = hypothesis.units;
        let models = models(null, full, layout, method, units.unwrap_or(rows));
        let free = units.map_or(full.free_terms(), |_| Vec::new());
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

    /// The weight of the `model` that stands at this position among those that are kept.
    pub fn weight(&self, position: usize, model: &Model) -> f64 {
        match self.finest.as_ref() == Some(model) {
            true => FINEST_WEIGHT,
            false => weight_at(position),
        }
    }

    /// The number of its stiff alternatives, which end with the first that has a rough term.
    pub fn stiff_count(&self) -> usize {
        let is_rough = |model: &Model| model.terms.iter().any(|term| term.is_rough);
        self.models
            .iter()
            .position(is_rough)
            .map_or(self.all().count(), |last| last + 1)
    }

    /// The number of its alternatives that it takes to reach the bandwidths that a fit chose.
    pub fn fitted_count(&self, Hypothesis { full, fitted, .. }: &Hypothesis) -> usize {
        let free = full.free_terms();
        let is_stiffer = |model: &&Model| {
            let pair = |&k: &usize| model.terms[k].fixed().zip(fitted.get(k)?.first());
            free.iter()
                .filter_map(pair)
                .any(|(own, &chosen)| 0.8 * own > chosen)
        };
        (1 + self.all().take_while(is_stiffer).count()).min(self.all().count())
    }

    pub fn all(&self) -> impl Iterator<Item = &Model> {
        self.models.iter().chain(&self.finest)
    }
}

/// The fuller model at each alternative. It also takes in all that the null has, so
/// that no alternative is stiffer than the null and mistakes its own bias for an effect.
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
    let scans: Vec<Vec<Term>> = (free.iter().map(|&index| &full.terms[index]))
        .map(|term| term.kind.scan(term, null.term_on(term.covariate), &scope))
        .collect();
    let at_rung = |alternative: usize| {
        let mut model = full.clone();
        for (&index, scan) in free.iter().zip(&scans) {
            model.terms[index] = scan[alternative.min(scan.len() - 1)].clone();
        }
        model
    };
    (0..scans.iter().map(Vec::len).max().unwrap_or(0))
        .map(at_rung)
        .collect()
}
