//! The choice of bandwidths and variances.
//!
//! A search starts on coarse cells, and refines them only for a curve that ends
//! at its smallest candidate or leaves a pattern in its residuals.

mod candidate;
mod degree;
mod folds;
mod grid;
mod likelihood;
mod line;
mod partial;
mod pattern;
mod request;
mod responses;
mod ridge;
#[cfg(test)]
mod tests;

use rayon::prelude::*;

pub use self::candidate::{log_determinant, Candidate, Candidates};
pub use self::folds::{Folds, Training};
pub use self::grid::{BandwidthGrid, STEP, WIDEST};
pub use self::line::minimise;
pub use self::pattern::Pattern;
pub use self::request::{Criterion, Descent, Request, Scale};
pub use self::responses::Responses;
pub use self::ridge::{Misfit, Reduced, Rest, Ridge};
use crate::dependence::{shrunk_columns, DesignEffect};
use crate::design::{Design, Model, System};
use crate::error::require;
use crate::frame::Frame;
use crate::layout::{Layout, Support};
use crate::runtime::expect_steps;
use crate::sample::{copies, Sample};
use crate::smooth::{Accuracy, Estimator, Kernel, Method};
use crate::term::{Budget, Term};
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

/// The pieces down to which a curve is searched at first, beside this many `terms`.
pub fn first_pieces(sample: &Sample, terms: usize) -> usize {
    // A long sample starts finer, to be read once.
    let growth = (sample.count() as f64).powf(0.2);
    // With many terms a second reading costs far more than a further candidate.
    let per_growth = if terms > 8 && growth > 7.0 { 7.0 } else { 6.0 };
    (8.0 * growth).clamp(32.0, 58.0).max(per_growth * growth) as usize
}

/// A curve that interpolates the rows is itself a model of independent noise, which a
/// likelihood may prefer. So it keeps about two rows to a piece.
pub fn pieces_for_rows(rows: usize) -> usize {
    rows / 2 + 2
}

/// The smallest Gaussian bandwidth that a search tries, within `most` pieces.
pub fn finest_candidate(support: &Support, most: usize) -> f64 {
    BandwidthGrid::of_curve(support, 0, most).finest()
}

fn first_grids(
    sample: &Sample,
    layout: &Layout,
    model: &Model,
    request: &Request,
    most: usize,
) -> Vec<Vec<BandwidthGrid>> {
    let first = first_pieces(sample, model.terms.len()).min(most);
    // Starting too stiff would pass one term's curvature to its neighbours.
    let start = (sample.count() / (8 * model.terms.len().max(1))).min(8);
    let of_term = |(index, term): (usize, &Term)| {
        if !term.has_free_bandwidths() {
            return Vec::new();
        }
        let mut grids: Vec<BandwidthGrid> = match layout.supports.get(term.covariate) {
            Some(support) => vec![BandwidthGrid::of_curve(support, start, first)],
            None => (layout.knots_of(term.covariate).iter())
                .map(|knots| BandwidthGrid::of_margin(knots, term.bandwidths.len() == 1))
                .collect(),
        };
        let earlier = request.start.and_then(|model| model.terms.get(index));
        let earlier = earlier.iter().flat_map(|t| &t.bandwidths);
        for (margin, (grid, h)) in grids.iter_mut().zip(earlier).enumerate() {
            let h = h.fixed().unwrap_or(f64::INFINITY) / request.method.kernel.unit_bandwidth();
            grid.extend(usize::MAX, |next| {
                STEP * next > 0.6 * h && layout.admits((term.covariate, margin), next, most)
            });
            grid.move_to(h);
            grid.global = false;
        }
        // A surface's candidates are dear, and its criterion seldom has two dips.
        let is_single = grids.len() == 1 && !term.kind.is_random();
        grids.iter_mut().for_each(|grid| grid.global &= is_single);
        grids
    };
    model.terms.par_iter().enumerate().map(of_term).collect()
}

/// `model` with a start for each free variance and for the dependence, and any degrees that an
/// earlier search chose.
fn first_settings(model: &Model, start: Option<&Model>) -> Model {
    let mut model = model.clone();
    for (index, term) in model.terms.iter_mut().enumerate() {
        let earlier = start.and_then(|model| model.terms.get(index));
        term.degree = earlier.map_or(term.degree, |own| own.degree);
        for (k, variance) in term.variances.iter_mut().enumerate() {
            *variance = variance
                .or(earlier.and_then(|t| *t.variances.get(k)?))
                .or(Some(1.0));
        }
    }
    model.parameter = model.parameter.or(start.and_then(|start| start.parameter));
    model
}

/// A search as it stands.
pub struct Search<'a> {
    /// It says what is free.
    model: &'a Model,
    request: &'a Request<'a>,
    layout: &'a Layout<'a>,
    /// The model with the variances and the correlation that have been reached.
    current: Model,
    /// For each term, one for each free bandwidth.
    grids: Vec<Vec<BandwidthGrid>>,
    /// The most pieces into which a grid may cut a covariate.
    most: usize,
    design_effects: Vec<f64>,
    candidates: Candidates,
}

impl Search<'_> {
    /// The free terms, in the order of their turns. That can decide between local optima, so a
    /// factor's levels go by their weight and not by their order. Rounding must not break a tie.
    fn turns(&self, frame: &Frame) -> Vec<usize> {
        let (terms, mut free) = (&self.model.terms, self.model.free_terms());
        let mass = |&index: &usize| frame.mass(terms[index].covariate) as f32;
        for levels in free.chunk_by_mut(|&a, &b| terms[a].is_level && terms[b].is_level) {
            levels.sort_by(|a, b| mass(b).total_cmp(&mass(a)));
        }
        free
    }

    /// The model with each free bandwidth at the value that `pick` takes from its grid.
    fn at(&self, grids: &[Vec<BandwidthGrid>], pick: fn(&BandwidthGrid) -> f64) -> Model {
        let unit = self.request.method.kernel.unit_bandwidth();
        let terms = self.current.terms.iter().zip(grids);
        (self.current)
            .with_terms(terms.map(|(term, own)| term.at(own.iter().map(|grid| unit * pick(grid)))))
    }

    /// Measures them on a stiff pilot fit. A typical row occurs `repeats` times.
    fn measure_design_effects(&mut self, frame: &Frame, repeats: f64) -> Result<()> {
        let (request, terms) = (self.request, &self.model.terms);
        let fixed: Vec<usize> = (0..terms.len())
            .filter(|&k| !terms[k].kind.is_random())
            .collect();
        if fixed.is_empty() || (frame.sample.clusters.is_none() && !request.distrusts_weights) {
            fixed.iter().for_each(|&k| self.design_effects[k] = repeats);
            return Ok(());
        }
        let stiff = first_grids(
            frame.sample,
            self.layout,
            self.model,
            &Request::plain(request.method),
            self.most,
        );
        let pilot = self.at(&stiff, BandwidthGrid::current);
        let design = Design::new(frame, &[&pilot], request.method, Accuracy::Search)?;
        let system = System::new(&design, &pilot)?;
        let free =
            frame.sample.count() as f64 - system.degrees_of_freedom(&design).iter().sum::<f64>();
        let columns = |k: usize| Some((k, shrunk_columns(&design, &system.unknowns, k)?));
        let (measured, terms): (Vec<_>, _) = fixed
            .into_iter()
            .filter(|_| free >= 10.0)
            .filter_map(columns)
            .unzip();
        let residuals = system.residuals(&design, frame.response(0));
        let effect = DesignEffect {
            residuals: vec![residuals],
            terms,
            groups: Vec::new(),
            stride: 1,
        };
        for (k, factor) in measured.into_iter().zip(
            effect
                .factors(frame, |found| request.scale.given(found))?
                .remove(0),
        ) {
            self.design_effects[k] = repeats * factor;
        }
        Ok(())
    }

    /// Extends the grids that end at their finest candidate, and those of the curves that leave
    /// a pattern. Returns whether any has grown.
    fn extend_grids(&mut self, frame: &Frame, descent: &Descent) -> bool {
        let (request, mut has_grown) = (self.request, false);
        for (index, (term, own)) in self.model.terms.iter().zip(&mut self.grids).enumerate() {
            for (margin, grid) in own.iter_mut().enumerate() {
                let is_open = request.start.is_none() && !matches!(term.budget, Budget::Exactly(_));
                let may_hide = term.is_curve() && is_open && {
                    let pattern = Pattern::of(frame, descent, term.covariate);
                    pattern.share > 0.02 && pattern.stands_out(self.design_effects[index], 1.0)
                };
                if request.criterion == Criterion::Likelihood && term.is_curve() {
                    grid.unseen = grid.bandwidths.len();
                }
                let admitted = |h| self.layout.admits((term.covariate, margin), h, self.most);
                let grows = (grid.at_end() || may_hide) && grid.extend(3, admitted);
                grid.global = may_hide && grows;
                has_grown |= grows;
            }
        }
        has_grown
    }

    /// Descends, on finer and finer cells, until no term asks for more.
    fn run<'a>(&mut self, sample: &'a Sample<'a>) -> Result<Frame<'a>> {
        let Request {
            method, criterion, ..
        } = *self.request;
        let layout = self.layout;
        let finest = self.at(&self.grids, BandwidthGrid::finest);
        let repeats = (criterion == Criterion::Likelihood).then(|| copies(sample));
        let mut frame = Model::compress(&[&finest], sample, layout, method, Accuracy::Search)?;
        if let Some(repeats) = repeats {
            self.measure_design_effects(&frame, repeats?)?;
            if self.request.start.is_none() {
                self.start_variances(&frame)?;
            }
        }
        loop {
            let descent = match criterion {
                Criterion::Likelihood => self.descend_likelihood(&mut frame)?,
                _ => self.descend_partials(&frame)?,
            };
            if !self.extend_grids(&frame, &descent) {
                return Ok(frame);
            }
            let finest = self.at(&self.grids, BandwidthGrid::finest);
            let recut = Model::refine(&[&finest], &mut frame, layout, method, Accuracy::Search)?;
            self.candidates.forget(&recut);
        }
    }
}

/// Chooses all that is free in `model`.
pub fn choose_free<'a>(
    sample: &'a Sample<'a>,
    layout: &Layout,
    model: &Model,
    request: &Request,
) -> Result<Selection<'a>> {
    let Request {
        method, criterion, ..
    } = *request;
    let is_plain = |term: &Term| term.is_curve() && term.variances.is_empty();
    let limit = most_pieces(method, model.free_terms().len());
    let most_for_rows = limit.min(pieces_for_rows(sample.count()));
    let (suits, most) = match criterion {
        Criterion::Start => (true, most_for_rows),
        Criterion::Likelihood => (method.estimator == Estimator::Simplified, most_for_rows),
        _ => (
            !sample.is_whitened() && model.terms.iter().all(is_plain),
            limit,
        ),
    };
    require(
        suits,
        "This rule for the bandwidths does not suit the model or the estimator.",
    )?;
    expect_steps(4 * model.terms.len() + 8);
    let mut search = Search {
        model,
        request,
        layout,
        current: first_settings(model, request.start),
        grids: first_grids(sample, layout, model, request, most),
        most,
        design_effects: vec![1.0; model.terms.len()],
        candidates: Candidates::default(),
    };
    if criterion == Criterion::Start {
        let mut model = search.at(&search.grids, BandwidthGrid::current);
        let frame = Model::compress(&[&model], sample, layout, method, Accuracy::Scan)?;
        model.parameter = Some(frame.parameter);
        return Ok(Selection {
            model,
            frame,
            limited: Vec::new(),
        });
    }
    let frame = search.run(sample)?;
    if criterion == Criterion::Likelihood && request.start.is_none() {
        search.raise_degrees(&frame)?;
    }
    let is_limited = |&k: &usize| match (
        layout.supports.get(model.terms[k].covariate),
        &search.grids[k][..],
    ) {
        (Some(support), [grid]) => {
            most == limit && grid.at_end() && support.admits(grid.next(), 4 * most)
        }
        _ => false,
    };
    Ok(Selection {
        limited: (0..model.terms.len()).filter(is_limited).collect(),
        model: search.at(&search.grids, BandwidthGrid::chosen),
        frame,
    })
}
