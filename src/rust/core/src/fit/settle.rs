//! Settles all that a model leaves open: bandwidths, variances and its adjustment.

use super::{enforce, Settings};
use crate::confounding::{adjusted_coefficients, find_adjustment};
use crate::design::Model;
use crate::error::require;
use crate::layout::Layout;
use crate::sample::Sample;
use crate::search::{choose_free, Criterion, Request, Selection};
use crate::smooth::{Accuracy, Method};
use crate::term::Term;
use crate::Result;

/// Makes the frame fine enough for the model that was `chosen`.
fn refine(
    chosen: &mut Selection,
    layout: &Layout,
    method: Method,
    accuracy: Accuracy,
) -> Result<()> {
    Model::refine(
        &[&chosen.model],
        &mut chosen.frame,
        layout,
        method,
        accuracy,
    )
    .map(drop)
}

/// Chooses what is free within the budgets, and compresses the rows finely enough for it.
fn choose<'a>(
    sample: &'a Sample<'a>,
    layout: &Layout,
    model: &Model,
    request: &Request,
    accuracy: Accuracy,
) -> Result<Selection<'a>> {
    let method = request.method;
    let mut chosen = match model.is_fixed() {
        true => Selection {
            frame: Model::compress(&[model], sample, layout, method, accuracy)?,
            model: model.clone(),
            limited: Vec::new(),
        },
        false => {
            let mut chosen = choose_free(sample, layout, model, request)?;
            refine(&mut chosen, layout, method, accuracy)?;
            chosen
        }
    };
    enforce(&mut chosen.frame, layout, &mut chosen.model, method)?;
    Ok(chosen)
}

/// The fixed model, and a frame that serves it.
pub fn settle<'a>(
    sample: &'a Sample<'a>,
    layout: &Layout,
    model: &Model,
    settings: Settings,
    accuracy: Accuracy,
) -> Result<Selection<'a>> {
    let (method, request) = (settings.search.method, &settings.search);
    let mut chosen = choose(sample, layout, model, request, accuracy)?;
    let Some(owners) = settings
        .owners
        .filter(|_| request.criterion != Criterion::Start)
    else {
        return Ok(chosen);
    };
    require(
        owners.len() == sample.columns.len(),
        "The terms to protect do not match the model.",
    )?;
    // A later step of local scoring keeps the first one's adjustment.
    (chosen.frame, chosen.model.adjustment) = match request.start {
        Some(start) => (chosen.frame, start.adjustment.clone()),
        None => find_adjustment(chosen.frame, layout, &chosen.model, request, owners)?,
    };
    if chosen.model.adjustment.columns.is_empty() {
        refine(&mut chosen, layout, method, accuracy)?;
        return Ok(chosen);
    }
    refine(&mut chosen, layout, method, Accuracy::Scan)?;
    let (given, matters) = adjusted_coefficients(&chosen.frame, &chosen.model, request)?;
    let mut adjustment = std::mem::take(&mut chosen.model.adjustment);
    if !matters && request.start.is_none() {
        (adjustment.columns, adjustment.terms) = Default::default();
    } else if model.terms.iter().any(Term::has_free_bandwidths) {
        // The curves take back what the columns had. The random part stays as it was found.
        let mut rest = chosen.model.clone();
        for (term, free) in rest.terms.iter_mut().zip(&model.terms) {
            if !term.kind.is_random() {
                *term = Term {
                    degree: term.degree,
                    may_raise: false,
                    ..free.clone()
                };
            }
        }
        drop(chosen);
        chosen = choose(
            sample,
            layout,
            &rest,
            &Request {
                given: &given,
                ..*request
            },
            accuracy,
        )?;
    }
    for (finer, own) in adjustment.terms.iter_mut().zip(&chosen.model.terms) {
        *finer = finer.at_most(|margin| own.bandwidths[margin].fixed());
    }
    chosen.model.adjustment = adjustment;
    refine(&mut chosen, layout, method, accuracy)?;
    Ok(chosen)
}
