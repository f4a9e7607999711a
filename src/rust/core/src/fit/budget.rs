//! Holds terms to the degrees of freedom that the user allows them.

use crate::design::{Design, Model, System};
use crate::layout::Layout;
use crate::search::most_pieces;
use crate::smooth::Method;
use crate::term::{Bandwidth, Budget, Term};

/// The term with its bandwidths multiplied by `exp(shift)`, or by as near that
/// as the data allow.
fn rescaled(term: &Term, shift: f64, layout: &Layout, method: Method, most: usize) -> Term {
    let (mut result, unit) = (term.clone(), method.kernel.unit_bandwidth());
    let scales = layout.scales(term.covariate);
    for (margin, (h, (_, range))) in result.bandwidths.iter_mut().zip(scales).enumerate() {
        let Some(old) = h.fixed() else { continue };
        let new = (old * shift.exp()).min(1e3 * unit * range);
        let is_allowed = layout.admits((term.covariate, margin), new / unit, most);
        *h = Bandwidth::Fixed(if is_allowed || new > old { new } else { old });
    }
    result
}

/// Brings terms to their budgets, by secants in the logarithms of the bandwidths and of the degrees
/// of freedom. A term that the data cannot give its budget stops short.
pub struct Secants {
    /// A term ends at most this far below its budget, and not above it.
    slack: f64,
    /// For each term that has been moved: its last shift, and its miss before that.
    history: Vec<Option<(f64, f64)>>,
    steps: usize,
}

impl Secants {
    pub fn new(model: &Model, slack: f64) -> Self {
        Self {
            slack,
            history: vec![None; model.terms.len()],
            steps: 0,
        }
    }

    /// The model to try after one with this `system`, unless that will do.
    pub fn next(
        &mut self,
        (design, system): (&Design, &System),
        model: &Model,
        layout: &Layout,
        method: Method,
    ) -> Option<Model> {
        self.steps += 1;
        if model.terms.iter().all(|term| term.budget == Budget::Any) || self.steps > 20 {
            return None;
        }
        let (mut next, most) = (model.clone(), most_pieces(method, model.terms.len()));
        let degrees = system.term_degrees(design, model.terms.len());
        for ((term, found), last) in (next.terms.iter_mut().zip(degrees)).zip(&mut self.history) {
            let wanted = match term.budget {
                Budget::AtMost(most) if found > most => most,
                Budget::Exactly(wanted) => wanted,
                _ => continue,
            };
            if (wanted - self.slack..=wanted + 1e-9).contains(&found) {
                continue;
            }
            let miss = (found.max(1e-9) / (wanted - 0.5 * self.slack)).ln();
            let slope = last.map_or(0.8, |(shift, earlier)| (earlier - miss) / shift);
            let shift = (miss / slope.max(1e-4)).clamp(-0.7, 1.5);
            *term = rescaled(term, shift, layout, method, most);
            (term.budget, *last) = (Budget::Exactly(wanted), Some((shift, miss)));
        }
        let has_moved = |(new, old): (&Term, &Term)| new.bandwidths != old.bandwidths;
        (next.terms.iter().zip(&model.terms).any(has_moved)).then_some(next)
    }
}
