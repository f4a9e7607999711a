//! Bandwidth selection, one term at a time on its partial residuals.

mod folds;

use std::cell::OnceCell;

use rayon::prelude::*;

use self::folds::Folds;
use super::{Design, Model, System};
use crate::linalg::{add_scaled, as_matrix, dot, product, squared_distance};
use crate::rows::{Data, Frame, Support};
use crate::smooth::{Accuracy, Estimator, Kernel, Method, Smoother};
use crate::Result;

/// What the search minimises.
#[derive(Debug, Clone, Copy)]
pub enum Criterion<'a> {
    /// The corrected AIC of Hurvich, Simonoff and Tsai.
    Aicc,
    /// The same for errors whose variance is known to be one over the weight.
    AiccKnownScale,
    /// Cross-validation, with the fold of each row counted from zero.
    Folds(&'a [usize]),
}

/// The ratio of neighbouring candidates; a parabola then interpolates.
const STEP: f64 = std::f64::consts::SQRT_2;

/// The largest candidate, in ranges. There a term is its polynomial to within
/// a few hundredths of a degree of freedom. It is not a round number, so that
/// no candidate ties with the spacing of gridded data.
const WIDEST: f64 = 2.0137;

/// The first sweeps look at the whole ladder, and the later ones only nearby.
const GLOBAL_SWEEPS: usize = 2;
const MOST_SWEEPS: usize = 10;
const MANY_TERMS: usize = 8;

/// The outcome of a search.
pub struct Selection<'a> {
    pub model: Model,
    /// The frame of the search, which the fit keeps where it is fine enough.
    pub frame: Frame<'a>,
    /// The terms that would have taken a bandwidth below the search's limit.
    pub limited: Vec<usize>,
}

/// The candidates of one term, as Gaussian bandwidths from the largest down.
struct Ladder<'a> {
    support: &'a Support<'a>,
    rungs: Vec<f64>,
    position: usize,
    /// The offset of the interpolated minimum from `position`, in rungs.
    offset: f64,
}

impl Ladder<'_> {
    fn next(&self) -> f64 {
        self.rungs[self.rungs.len() - 1] / STEP
    }

    /// Adds up to `count` rungs that cover the data in at most `most` pieces.
    fn extend(&mut self, count: usize, most: usize) -> bool {
        let before = self.rungs.len();
        while self.rungs.len() - before < count && self.support.admits(self.next(), most) {
            self.rungs.push(self.next());
        }
        self.rungs.len() > before
    }

    fn at_end(&self) -> bool {
        self.position + 1 == self.rungs.len()
    }

    /// Moves to the smallest score; ties go to the larger bandwidth. A `global`
    /// move first tries every other rung, and any move then walks downhill.
    fn choose(&mut self, global: bool, score: impl Fn(usize) -> f64) {
        let last = self.rungs.len() - 1;
        let mut known = vec![None; last + 1];
        let mut score = |rung: usize| *known[rung].get_or_insert_with(|| score(rung));
        let mut tried: Vec<usize> = match global {
            true => (0..=last).filter(|rung| rung % 2 == last % 2).collect(),
            false => vec![self.position],
        };
        for _ in 0..=last + 1 {
            let best = tried.iter().fold(tried[0], |best, &rung| {
                if score(rung) < score(best) - 1e-12 {
                    rung
                } else {
                    best
                }
            });
            let around: Vec<usize> = (best.saturating_sub(1)..=last.min(best + 1)).collect();
            self.position = best;
            if around == tried {
                break;
            }
            tried = around;
        }
        self.offset = match tried.iter().map(|&rung| score(rung)).collect::<Vec<_>>()[..] {
            [before, at, after]
                if before.is_finite() && after.is_finite() && before + after > 2.0 * at =>
            {
                (0.5 * (before - after) / (before - 2.0 * at + after)).clamp(-0.5, 0.5)
            }
            _ => 0.0,
        };
    }
}

/// Chooses the free bandwidths of `model`.
pub fn select<'a>(
    data: &'a Data<'a>,
    supports: &[Support],
    model: &Model,
    method: Method,
    criterion: Criterion,
) -> Result<Selection<'a>> {
    let free = model.free_terms();
    // The search starts on coarse cells and refines only for a term that ends
    // at its smallest candidate. A long sample starts finer, to be read once.
    let growth = (data.rows() as f64).powf(0.2);
    let first_pieces = (8.0 * growth).clamp(32.0, 58.0).max(6.0 * growth) as usize;
    let most_pieces = match (method.kernel, method.estimator) {
        (Kernel::Gaussian, Estimator::Simplified) => (2400 / free.len()).clamp(16, 512),
        _ => (600 / free.len()).clamp(8, 200),
    };
    let mut ladders: Vec<Ladder> = (free.par_iter())
        .map(|&term| {
            let support = &supports[term];
            let mut ladder = Ladder {
                support,
                rungs: vec![WIDEST * support.range],
                position: 0,
                offset: 0.0,
            };
            ladder.extend(usize::MAX, first_pieces.min(most_pieces));
            // Starting too stiff would pass one term's curvature to its neighbours.
            let pieces = (data.rows() / (8 * model.terms.len())).min(8);
            let flexible = ladder
                .rungs
                .iter()
                .rposition(|&h| support.admits(h, pieces));
            ladder.position = flexible.unwrap_or(0);
            ladder
        })
        .collect();
    let unit = method.kernel.unit_bandwidth();
    let finest =
        |ladders: &[Ladder]| model.with_bandwidths(ladders.iter().map(|l| unit * l.next() * STEP));
    let mut frame = Model::compress(
        &[&finest(&ladders)],
        data,
        supports,
        method,
        Accuracy::Search,
    )?;
    loop {
        descend(&frame, model, method, criterion, &mut ladders)?;
        let mut refined = vec![false; model.terms.len()];
        for (&term, ladder) in free.iter().zip(&mut ladders) {
            refined[term] = ladder.at_end() && ladder.extend(3, most_pieces);
        }
        if refined.contains(&true) {
            let cells = Model::cells(
                &[&finest(&ladders)],
                data,
                supports,
                method,
                Accuracy::Search,
            )?;
            frame.recut(cells, &refined)?;
        } else {
            let chosen = |l: &Ladder| unit * l.rungs[l.position] * STEP.powf(-l.offset);
            let is_limited = |l: &Ladder| l.at_end() && l.support.admits(l.next(), 4 * most_pieces);
            return Ok(Selection {
                model: model.with_bandwidths(ladders.iter().map(chosen)),
                frame,
                limited: (free.iter().zip(&ladders))
                    .filter_map(|(&term, ladder)| is_limited(ladder).then_some(term))
                    .collect(),
            });
        }
    }
}

/// The smooth of `partial`, less its mean if the term is centred.
fn component(smoother: &Smoother, partial: &[f64], centred: bool) -> Vec<f64> {
    let mut values = smoother.apply(partial);
    if centred {
        let roots = &smoother.measure.roots;
        let mean = dot(&values, roots) / dot(roots, roots);
        add_scaled(&mut values, -mean, roots);
    }
    values
}

/// The corrected AIC, up to a constant, of a fit to the standardised response.
fn corrected_aic(frame: &Frame, known_scale: bool, rss: f64, trace: f64) -> f64 {
    let rows = frame.data.rows() as f64;
    if trace + 2.0 >= rows {
        return f64::INFINITY;
    }
    // Below this share of the total, the sum of squares is rounding error.
    let rss = rss.max(1e-13);
    let misfit = match known_scale {
        true => rss * frame.columns[frame.response()].scale.powi(2) / rows,
        false => rss.ln(),
    };
    misfit + 2.0 * (trace + 1.0) / (rows - trace - 2.0)
}

/// The fit that a sweep improves.
#[derive(Default)]
struct State {
    /// The residuals, as [`Design::split`] gives them.
    factors: Vec<f64>,
    functions: Vec<Vec<f64>>,
    /// Each term's node values.
    components: Vec<Vec<f64>>,
    rss: f64,
    trace: f64,
}

impl State {
    fn refit(frame: &Frame, model: &Model, method: Method) -> Result<Self> {
        let design = Design::new(frame, &[model], method, Accuracy::Search)?;
        let system = System::new(&design, model)?;
        let residual = system.residual(&design, &system.solve(&system.side(&design)));
        let (factors, functions) = design.split(&residual);
        Ok(Self {
            factors,
            functions,
            components: (design.blocks.iter())
                .map(|block| (-block.function(&residual)).data.into())
                .collect(),
            rss: dot(
                &residual,
                product(&design.gram, &as_matrix(&residual)).as_slice(),
            ),
            trace: system.degrees_of_freedom(&design).iter().sum(),
        })
    }
}

/// Alternates a fit at the current rungs with a sweep that moves each ladder to
/// its best rung, until none moves.
fn descend(
    frame: &Frame,
    model: &Model,
    method: Method,
    criterion: Criterion,
    ladders: &mut [Ladder],
) -> Result<()> {
    let (free, unit) = (model.free_terms(), method.kernel.unit_bandwidth());
    let built: Vec<Vec<OnceCell<(Smoother, f64)>>> = (ladders.iter())
        .map(|ladder| ladder.rungs.iter().map(|_| OnceCell::new()).collect())
        .collect();
    let folds = match criterion {
        Criterion::Folds(labels) => Some(Folds::new(frame, labels)?),
        _ => None,
    };
    let known_scale = matches!(criterion, Criterion::AiccKnownScale);
    let mut state = State::default();
    for sweep in 0..MOST_SWEEPS {
        // A sweep is itself a backfitting cycle. With many terms that must do
        // once the moves are small, since a refit's cost grows fastest.
        if sweep < GLOBAL_SWEEPS || model.terms.len() <= MANY_TERMS {
            let current = model.with_bandwidths(ladders.iter().map(|l| unit * l.rungs[l.position]));
            state = State::refit(frame, &current, method)?;
        }
        let State {
            factors,
            functions,
            components,
            rss,
            trace,
        } = &mut state;
        let mut moved = false;
        for ((&term, ladder), built) in free.iter().zip(&mut *ladders).zip(&built) {
            let (axis, rungs) = (&frame.axes[term], ladder.rungs.clone());
            let candidate = |rung: usize| {
                built[rung].get_or_init(|| {
                    let (bandwidth, degree) = (unit * rungs[rung], model.terms[term].degree);
                    let smoother =
                        Smoother::new(&axis.measure, method, bandwidth, degree, Accuracy::Search);
                    let trace = smoother.trace();
                    (smoother, trace)
                })
            };
            let partial = frame.project(term, factors, functions);
            let other_rss = *rss - squared_distance(&partial, &components[term]);
            let other_trace = *trace - candidate(ladder.position).1;
            let smooth =
                |smoother: &Smoother| component(smoother, &partial, axis.covariate.centred);
            let validation = (folds.as_ref()).map(|f| f.partials(term, factors, functions));
            let score = |rung: usize| {
                let (smoother, own_trace) = candidate(rung);
                let rss = other_rss + squared_distance(&partial, &smooth(smoother));
                let aic = corrected_aic(frame, known_scale, rss, other_trace + own_trace);
                match &validation {
                    Some(validation) if aic.is_finite() => validation.error(smoother, &partial),
                    _ => aic,
                }
            };
            let previous = ladder.position;
            ladder.choose(sweep < GLOBAL_SWEEPS, score);
            moved |= ladder.position != previous;

            let (smoother, own_trace) = candidate(ladder.position);
            let after = smooth(smoother);
            *rss = other_rss + squared_distance(&partial, &after);
            *trace = other_trace + own_trace;
            functions[term] = axis.coefficients(&-as_matrix(&after)).as_slice().to_vec();
            components[term] = after;
        }
        if !moved {
            break;
        }
    }
    Ok(())
}
