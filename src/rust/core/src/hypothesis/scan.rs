//! A scan: the alternatives of a test, at bandwidths that ignore the response.

use crate::design::Model;
use crate::term::{Scope, Term};
use crate::tuning::SCAN_WEIGHTS;

/// The share of the level, up to a factor, of the alternative at this position from the stiffest.
/// Smooth effects are the commonest, and neighbouring fine ones overlap less, so they cost more.
pub fn weight_at(position: usize) -> f64 {
    let last = SCAN_WEIGHTS.len() - 1;
    SCAN_WEIGHTS[position.min(last)] * 0.5f64.powi(position.saturating_sub(last) as i32)
}

/// The fuller model at each alternative. It also takes in all that the null has, so
/// that no alternative is stiffer than the null and mistakes its own bias for an effect.
pub fn alternatives(null: &Model, mut full: Model, scope: Scope) -> Vec<Model> {
    let extra: Vec<usize> = null
        .columns
        .iter()
        .copied()
        .filter(|column| !full.columns.contains(column))
        .collect();
    full.columns.extend(extra);
    for kept in &null.terms {
        let overlaps = |term: &&mut Term| {
            term.covariate == kept.covariate
                && (term.effects == kept.effects || term.effects & kept.effects != 0)
        };
        match full.terms.iter_mut().find(overlaps) {
            Some(term) => term.polynomial = term.polynomial.max(kept.polynomial),
            None => full.terms.push(kept.clone()),
        }
    }
    let free = full.free_terms();
    // Several terms share the room.
    let scope = Scope {
        most_pieces: scope
            .most_pieces
            .min(3 * scope.most_pieces / (2 * free.len().max(1))),
        ..scope
    };
    let scans: Vec<Vec<Term>> = (free.iter().map(|&index| &full.terms[index]))
        .map(|term| term.kind.scan(term, null.term_on(term.covariate), &scope))
        .collect();
    let at_step = |step: usize| {
        let mut model = full.clone();
        for (&index, scan) in free.iter().zip(&scans) {
            model.terms[index] = scan[step.min(scan.len() - 1)].clone();
        }
        model
    };
    (0..scans.iter().map(Vec::len).max().unwrap_or(1))
        .map(at_step)
        .collect()
}
