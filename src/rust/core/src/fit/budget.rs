//! Holds terms to the degrees of freedom that the user allows them.

use crate::design::{Design, Model, System};
use crate::frame::Frame;
use crate::layout::Layout;
use crate::search::most_pieces;
use crate::smooth::{Accuracy, Method};
use crate::term::{Bandwidth, Budget, Term};
use crate::Result;

/// A term ends at most this far below its budget, and not above it.
const SLACK: f64 = 2e-3;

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

/// Rescales the bandwidths of the terms that miss their budgets, by secants in
/// the logarithms. A term that the data cannot give its budget stops short.
pub fn enforce(
    frame: &mut Frame,
    layout: &Layout,
    model: &mut Model,
    method: Method,
) -> Result<()> {
    let most = most_pieces(method, model.terms.len());
    // For each term that has been moved: its last shift, and its miss before that.
    let mut history: Vec<Option<(f64, f64)>> = vec![None; model.terms.len()];
    if model.terms.iter().all(|term| term.budget == Budget::Any) {
        return Ok(());
    }
    for _ in 0..20 {
        let design = Design::new(frame, &[model], method, Accuracy::Fit)?;
        let degrees = System::new(&design, model)?.term_degrees(&design, model.terms.len());
        let before = model.clone();
        for ((term, found), last) in (model.terms.iter_mut().zip(degrees)).zip(&mut history) {
            let wanted = match term.budget {
                Budget::AtMost(most) if found > most || last.is_some() => most,
                Budget::Exactly(wanted) => wanted,
                _ => continue,
            };
            if (wanted - SLACK..=wanted + 1e-9).contains(&found) {
                continue;
            }
            let miss = (found.max(1e-9) / (wanted - 0.5 * SLACK)).ln();
            let slope = last.map_or(0.8, |(shift, earlier)| (earlier - miss) / shift);
            let shift = (miss / slope.max(1e-4)).clamp(-0.7, 1.5);
            *term = rescaled(term, shift, layout, method, most);
            *last = Some((shift, miss));
        }
        if *model == before {
            break;
        }
        Model::refine(&[model], frame, layout, method, Accuracy::Fit)?;
    }
    Ok(())
}
