//! The paper's search: one term at a time on its partial residuals, by the
//! corrected AIC or by cross-validation.

use std::cell::OnceCell;

use super::folds::Folds;
use super::ladder::Ladder;
use super::request::{at_rungs, Criterion, Descent, Request, Scale};
use crate::fit::{Design, Model, System};
use crate::linalg::{add_scaled, as_matrix, dot, product, squared_distance};
use crate::rows::Frame;
use crate::smooth::{Accuracy, Method, Smoother};
use crate::thresholds::FEW_TERMS;
use crate::Result;

/// The first sweeps look at the whole ladder, and the later ones only nearby.
const GLOBAL_SWEEPS: usize = 2;
const MOST_SWEEPS: usize = 10;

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
    let rows = frame.data.count() as f64;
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
pub fn descend(
    frame: &Frame,
    model: &Model,
    method: Method,
    request: &Request,
    ladders: &mut [Vec<Ladder>],
) -> Result<Descent> {
    let (criterion, unit) = (request.criterion, method.kernel.unit_bandwidth());
    let built: Vec<Vec<OnceCell<(Smoother, f64)>>> = (ladders.iter())
        .map(|own| {
            own.iter()
                .flat_map(|l| &l.rungs)
                .map(|_| OnceCell::new())
                .collect()
        })
        .collect();
    let folds = match criterion {
        Criterion::Folds(labels) => Some(Folds::new(frame, labels)?),
        _ => None,
    };
    let known_scale = request.scale != Scale::Estimated;
    let mut state = State::default();
    for sweep in 0..MOST_SWEEPS {
        // A sweep is itself a backfitting cycle. With many terms that must do
        // once the moves are small, since a refit's cost grows fastest.
        if sweep < GLOBAL_SWEEPS || model.terms.len() <= FEW_TERMS.get() {
            let current = at_rungs(model, ladders, method, Ladder::current);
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
        for (term, (own, built)) in ladders.iter_mut().zip(&built).enumerate() {
            let Some(ladder) = own.first_mut() else {
                continue;
            };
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
                let aic = corrected_aic(
                    frame,
                    known_scale,
                    rss,
                    request.gamma * (other_trace + own_trace),
                );
                let score = match &validation {
                    Some(validation) if aic.is_finite() => validation.error(smoother, &partial),
                    _ => aic,
                };
                let centring = f64::from(u8::from(axis.covariate.centred));
                request.budget(term).score(score, || own_trace - centring)
            };
            let previous = ladder.position;
            ladder.global = sweep < GLOBAL_SWEEPS;
            ladder.choose(|rungs| rungs.iter().map(|&rung| score(rung)).collect());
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
    Ok(Descent {
        model: model.clone(),
        factors: state.factors,
        functions: state.functions,
        rss: state.rss,
        trace: state.trace,
    })
}
