//! The choice of bandwidths and variances.
//!
//! A search starts on coarse cells, and refines them only for a curve that ends
//! at its smallest candidate or leaves a pattern in its residuals.

mod candidate;
mod choice;
mod confounding;
mod folds;
mod grid;
mod inflation;
mod ladder;
mod likelihood;
mod line;
mod partial;
mod request;
mod responses;
mod ridge;
mod sweep;
mod targets;

use rayon::prelude::*;

pub use self::confounding::{adjust, double_selection, Adjusted, Confounder, Tested};
pub use self::inflation::Excess;
use self::ladder::Ladder;
use self::request::{at_rungs, Descent};
pub use self::request::{Budget, Criterion, Request, Scale};
pub use self::targets::Reproduced;
use super::Model;
use crate::error::require;
use crate::linalg::squared_distance;
use crate::rows::{copies, Data, Frame, Layout, Support};
use crate::smooth::{Accuracy, Estimator, Kernel, Method};
use crate::terms::Term;
use crate::thresholds::FEW_TERMS;
use crate::Result;

/// The outcome of a search.
pub struct Selection<'a> {
    pub model: Model,
    /// The frame of the search, which the fit keeps where it is fine enough.
    pub frame: Frame<'a>,
    /// The terms that would have taken a bandwidth below the search's limit.
    pub limited: Vec<usize>,
}

/// The most stretches of one bandwidth into which a search cuts a curve's covariate.
pub fn most_pieces(method: Method, terms: usize) -> usize {
    match (method.kernel, method.estimator) {
        (Kernel::Gaussian, Estimator::Simplified) => (2400 / terms.max(1)).clamp(16, 512),
        _ => (600 / terms.max(1)).clamp(8, 200),
    }
}

/// Whether the residuals hold more of what a curve's cells can express than
/// noise would, and at least this `share` of their squares. A wave too fine for every
/// rung so far shows this way.
fn leaves_pattern(
    frame: &Frame,
    descent: &Descent,
    axis: usize,
    inflation: f64,
    share: f64,
) -> bool {
    let Descent {
        factors,
        functions,
        rss,
        trace,
        ..
    } = descent;
    let component: Vec<f64> = frame
        .node_values(axis, &functions[axis])
        .iter()
        .map(|v| -v)
        .collect();
    let inside = squared_distance(&frame.project(axis, factors, functions), &component);
    let nodes = component.len() as f64;
    let others = (frame.data.count() as f64 - trace - nodes).max(1.0);
    let ratio = (inside / nodes) / ((rss - inside).max(1e-13) / others) / inflation;
    inside > share * rss && ratio.ln() > 3.0 * (2.0 / nodes + 2.0 / others).sqrt()
}

/// The pieces down to which a curve is searched at first, beside this many `terms`.
fn first_pieces(data: &Data, terms: usize) -> usize {
    // A long sample starts finer, to be read once.
    let growth = (data.count() as f64).powf(0.2);
    // With many terms a second reading costs far more than a further candidate.
    let per_growth = if terms > FEW_TERMS.get() && growth > 7.0 {
        7.0
    } else {
        6.0
    };
    (8.0 * growth).clamp(32.0, 58.0).max(per_growth * growth) as usize
}

/// A curve that interpolates the rows is itself a model of independent noise, which a
/// likelihood may prefer. So it keeps about two rows to a piece.
pub fn pieces_for_rows(rows: usize) -> usize {
    rows / 2 + 2
}

/// The smallest Gaussian bandwidth that a search tries, within `most` pieces.
pub fn finest_candidate(support: &Support, most: usize) -> f64 {
    Ladder::of_curve(support, 0, most).finest()
}

fn first_ladders(
    data: &Data,
    layout: &Layout,
    model: &Model,
    method: Method,
    request: &Request,
    most: usize,
) -> Vec<Vec<Ladder>> {
    let first = first_pieces(data, model.terms.len()).min(most);
    // Starting too stiff would pass one term's curvature to its neighbours.
    let start = (data.count() / (8 * model.terms.len().max(1))).min(8);
    let of_term = |(index, term): (usize, &Term)| {
        if !term.has_free_bandwidths() {
            return Vec::new();
        }
        let support = layout.supports.get(term.covariate);
        let mut ladders: Vec<Ladder> = match support {
            Some(support) => vec![Ladder::of_curve(support, start, first)],
            None => layout
                .meshes_of(term.covariate)
                .iter()
                .map(Ladder::of_margin)
                .collect(),
        };
        let earlier = request.start.and_then(|model| model.terms.get(index));
        for (ladder, h) in ladders
            .iter_mut()
            .zip(earlier.iter().flat_map(|t| &t.bandwidths))
        {
            let h = h.fixed().unwrap_or(f64::INFINITY) / method.kernel.unit_bandwidth();
            while support.is_some_and(|s| ladder.finest() > 0.6 * h && ladder.extend(s, 1, most)) {}
            ladder.move_to(h);
            ladder.global = false;
        }
        // A surface's candidates are dear, and its criterion seldom has two dips.
        let is_single = ladders.len() == 1 && !term.kind.is_random();
        ladders
            .iter_mut()
            .for_each(|ladder| ladder.global &= is_single);
        ladders
    };
    model.terms.par_iter().enumerate().map(of_term).collect()
}

/// `model` with a start for each free variance and for the dependence.
fn first_variances(model: &Model, start: Option<&Model>) -> Model {
    let mut model = model.clone();
    for (index, term) in model.terms.iter_mut().enumerate() {
        let earlier = start.and_then(|model| model.terms.get(index));
        for (k, variance) in term.variances.iter_mut().enumerate() {
            *variance = variance
                .or(earlier.and_then(|t| *t.variances.get(k)?))
                .or(Some(1.0));
        }
    }
    model.parameter = model.parameter.or(start.and_then(|start| start.parameter));
    model
}

/// Chooses all that is free in `model`.
pub fn select<'a>(
    data: &'a Data<'a>,
    layout: &Layout,
    model: &Model,
    method: Method,
    request: &Request,
) -> Result<Selection<'a>> {
    let by_partials = matches!(request.criterion, Criterion::Aicc | Criterion::Folds(_));
    let is_plain = |term: &Term| term.is_curve() && term.variances.is_empty();
    require(
        match by_partials {
            true => data.dependence.is_none() && model.terms.iter().all(is_plain),
            false => {
                method.estimator == Estimator::Simplified || request.criterion == Criterion::Start
            }
        },
        "This rule for the bandwidths does not suit the model or the estimator.",
    )?;
    request
        .clusters
        .map_or(Ok(()), |labels| data.check_labels(labels))?;
    let limit = most_pieces(method, model.free_terms().len());
    let most = if by_partials {
        limit
    } else {
        limit.min(pieces_for_rows(data.count()))
    };
    let mut ladders = first_ladders(data, layout, model, method, request, most);
    let mut current = first_variances(model, request.start);
    let finest = at_rungs(&current, &ladders, method, Ladder::finest);
    // Asked before the sums, so that the parts answer both at once. Copies within a
    // cluster are part of its dependence.
    let looks = request.criterion == Criterion::Likelihood && request.clusters.is_none();
    let repeats = if looks { copies(data) } else { Ok(1.0) };
    let mut frame = match request.criterion {
        Criterion::Start => {
            let model = at_rungs(&current, &ladders, method, Ladder::current);
            let frame = Model::compress(&[&model], data, layout, method, Accuracy::Scan)?;
            let model = Model {
                parameter: Some(frame.parameter),
                ..model
            };
            return Ok(Selection {
                model,
                frame,
                limited: Vec::new(),
            });
        }
        _ => Model::compress(&[&finest], data, layout, method, Accuracy::Search)?,
    };
    let mut search = likelihood::Search {
        model,
        method,
        request,
        inflation: vec![1.0; model.terms.len()],
        built: Default::default(),
        holds_bandwidths: request.start.is_none(),
    };
    if !by_partials {
        let stiff = match request.start {
            None => ladders.clone(),
            Some(_) => first_ladders(
                data,
                layout,
                model,
                method,
                &Request::by(request.criterion),
                most,
            ),
        };
        let pilot = at_rungs(&current, &stiff, method, Ladder::current);
        search.inflation = inflation::inflation(&frame, &pilot, method, request, repeats?)?;
    }
    loop {
        let descent = match by_partials {
            true => partial::descend(&frame, model, method, request, &mut ladders)?,
            false => search.descend(&mut frame, &current, &mut ladders)?,
        };
        let mut refined = vec![false; layout.supports.len()];
        for (index, (term, own)) in model.terms.iter().zip(&mut ladders).enumerate() {
            if let (Some(support), [ladder]) = (layout.supports.get(term.covariate), &mut own[..]) {
                let may_hide = request.start.is_none()
                    && !matches!(request.budget(index), Budget::Exactly(_))
                    && leaves_pattern(
                        &frame,
                        &descent,
                        term.covariate,
                        search.inflation[index],
                        0.02,
                    );
                ladder.unseen = if by_partials { 0 } else { ladder.rungs.len() };
                refined[term.covariate] =
                    (ladder.at_end() || may_hide) && ladder.extend(support, 3, most);
                ladder.global = may_hide && refined[term.covariate];
            }
        }
        current = descent.model;
        if !refined.contains(&true) {
            break;
        }
        let finest = at_rungs(&current, &ladders, method, Ladder::finest);
        let moved = Model::refine(&[&finest], &mut frame, layout, method, Accuracy::Search)?;
        search.built.forget(&moved);
    }
    let is_limited = |&index: &usize| match (
        layout.supports.get(model.terms[index].covariate),
        &ladders[index][..],
    ) {
        (Some(support), [ladder]) => {
            most == limit && ladder.at_end() && support.admits(ladder.next(), 4 * most)
        }
        _ => false,
    };
    Ok(Selection {
        limited: (0..model.terms.len()).filter(is_limited).collect(),
        model: at_rungs(&current, &ladders, method, Ladder::chosen),
        frame,
    })
}
