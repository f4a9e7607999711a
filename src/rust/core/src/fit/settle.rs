//! Settles all that a model leaves open: bandwidths, variances and its adjustment.

use super::budget::enforce;
use super::search::{select, Criterion, Request, Selection};
use super::{adjustment, Model, Settings};
use crate::error::require;
use crate::rows::{Data, Layout};
use crate::smooth::{Accuracy, Method};
use crate::terms::Term;
use crate::Result;

/// Chooses what is free within the budgets, and compresses the rows finely enough for it.
fn choose<'a>(
    data: &'a Data<'a>,
    layout: &Layout,
    model: &Model,
    (method, request): (Method, &Request),
    accuracy: Accuracy,
) -> Result<Selection<'a>> {
    let mut chosen = match model.is_fixed() {
        true => Selection {
            frame: Model::compress(&[model], data, layout, method, accuracy)?,
            model: model.clone(),
            limited: Vec::new(),
        },
        false => {
            let mut chosen = select(data, layout, model, method, request)?;
            Model::refine(
                &[&chosen.model],
                &mut chosen.frame,
                layout,
                method,
                accuracy,
            )?;
            chosen
        }
    };
    enforce(
        &mut chosen.frame,
        layout,
        &mut chosen.model,
        method,
        request.budgets,
    )?;
    Ok(chosen)
}

/// The fixed model, and a frame that serves it.
pub fn settle<'a>(
    data: &'a Data<'a>,
    layout: &Layout,
    model: &Model,
    settings: Settings,
    accuracy: Accuracy,
) -> Result<Selection<'a>> {
    let how @ (method, request) = (settings.method, &settings.search);
    let mut chosen = choose(data, layout, model, how, accuracy)?;
    let Some(protection) = settings
        .protection
        .filter(|_| request.criterion != Criterion::Start)
    else {
        return Ok(chosen);
    };
    require(
        protection.owners.len() == data.columns.len()
            && protection.confounders.len() == model.terms.len(),
        "The terms to protect do not match the model.",
    )?;
    // A later step of local scoring keeps the first one's adjustment.
    (chosen.frame, chosen.model.adjustment) = match request.start {
        Some(start) => (chosen.frame, start.adjustment.clone()),
        None => adjustment::find(chosen.frame, layout, &chosen.model, how, protection)?,
    };
    if chosen.model.adjustment.columns.is_empty() {
        return Ok(chosen);
    }
    Model::refine(
        &[&chosen.model],
        &mut chosen.frame,
        layout,
        method,
        Accuracy::Scan,
    )?;
    let (given, matters) = adjustment::coefficients(&chosen.frame, &chosen.model, how)?;
    let mut adjustment = std::mem::take(&mut chosen.model.adjustment);
    if !matters && request.start.is_none() {
        (adjustment.columns, adjustment.terms) = Default::default();
    } else if model.terms.iter().any(Term::has_free_bandwidths) {
        // The curves take back what the columns had. The random part stays as it was found.
        let mut rest = chosen.model.clone();
        for (term, free) in rest.terms.iter_mut().zip(&model.terms) {
            if !term.kind.is_random() {
                *term = free.clone();
            }
        }
        drop(chosen);
        chosen = choose(
            data,
            layout,
            &rest,
            (
                method,
                &Request {
                    given: &given,
                    ..*request
                },
            ),
            accuracy,
        )?;
    }
    for (finer, own) in adjustment.terms.iter_mut().zip(&chosen.model.terms) {
        *finer = finer.at_most(|margin| own.bandwidths[margin].fixed());
    }
    chosen.model.adjustment = adjustment;
    Model::refine(
        &[&chosen.model],
        &mut chosen.frame,
        layout,
        method,
        accuracy,
    )?;
    Ok(chosen)
}
