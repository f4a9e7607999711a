//! Local scoring: weighted fits to the working response, repeated until they settle.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::{
    largest_move, most_likely_theta, solve, stage_of, Fit, Point, Predictor, RowOutput, Settings,
    Solution, Stage, Visit,
};
use crate::design::Model;
use crate::error::require;
use crate::layout::Layout;
use crate::likelihood::Totals;
use crate::linalg::add_scaled;
use crate::runtime::begin_stage;
use crate::sample::Sample;
use crate::search::{Criterion, Scale};
use crate::thresholds::STRICT_SCORING;
use crate::{Error, Result};

const MOST_STEPS: usize = 100;

/// A step is far from the solution if it is longer than this, in units of the noise.
const FAR: f64 = 0.02;

/// Shorter steps than this may be no more than the smoothers' numerical error.
const STALLED: f64 = 1e-4;

/// How local scoring ended.
#[derive(Default)]
pub struct Scored {
    /// Zero if the likelihood is quadratic.
    pub steps: usize,
    pub is_settled: bool,
    pub theta: Vec<f64>,
    pub point: Point,
}

/// All that one step hands to the next.
#[derive(Serialize, Deserialize)]
struct State {
    /// Those of the coming step.
    number: usize,
    stage: Stage,
    at: Predictor,
    /// What the rows say of that predictor, once they have been asked.
    point: Option<Point>,
    /// Those of the last step. Its `change` is in units of the noise.
    model: Model,
    limited: Vec<usize>,
    change: f64,
    theta_moves: bool,
}

struct Scoring<'a> {
    sample: &'a Sample<'a>,
    layout: &'a Layout<'a>,
    /// It says what is free.
    model: &'a Model,
    settings: Settings<'a>,
    /// The change below which a step is the last.
    tolerance: f64,
    /// Whether the final model may pass a limit that a draft would not. The first step then tells.
    nears_limit: bool,
}

/// Fits `model`, which has one term for each of the sample's sources.
pub fn fit(
    sample: &Sample,
    model: &Model,
    settings: Settings,
    mut output: RowOutput,
) -> Result<Fit> {
    model.check_whole(sample)?;
    let effects = sample.rows() * model.terms.len() * usize::from(!settings.is_rough);
    require(
        (output.fitted.len(), output.effects.len()) == (sample.rows(), effects),
        "The output does not match the data.",
    )?;
    // What follows a step is about a hundredth of it, which in a long sample may be larger and
    // still lie below the smoothers' accuracy.
    let tolerance = match (
        sample.count() > STRICT_SCORING.get(),
        sample.is_costly_to_read(),
    ) {
        _ if settings.is_rough => 0.02,
        (true, _) => 1e7 * settings.tolerance,
        (_, true) => 1e5 * settings.tolerance,
        _ => 1e3 * settings.tolerance,
    };
    let (layout, likelihood) = (&Layout::new(sample)?, &sample.likelihood);
    let scoring = Scoring {
        sample,
        layout,
        model,
        settings,
        tolerance,
        nears_limit: !likelihood.family.is_quadratic()
            && !settings.is_rough
            && model.nears_limit(sample, layout, settings.search.method)?,
    };
    let first = State {
        number: 1,
        stage: match likelihood.family.is_quadratic() {
            true => Stage::Search,
            false => stage_of(1, 0.0, model, &settings),
        },
        at: Predictor::start(sample),
        point: None,
        model: model.clone(),
        limited: Vec::new(),
        change: f64::INFINITY,
        theta_moves: likelihood.bounds.iter().any(Option::is_some),
    };
    sample.iterate(first, |state| match likelihood.family.is_quadratic() {
        true => scoring
            .only_step(&state, &mut output)
            .map(ControlFlow::Break),
        false => scoring.step(&state, &mut output),
    })
}

impl Scoring<'_> {
    /// Whether the fitted values are all that a step needs, and coarse cells would save anything.
    fn is_draft(&self, state: &State) -> bool {
        let is_far = state.stage != Stage::Settled || state.change > FAR || state.theta_moves;
        let goes_on = !self.sample.likelihood.family.is_quadratic() && !self.is_last(state);
        let is_trial = self.nears_limit && state.number == 1;
        (self.settings.is_rough || (is_far && goes_on && !is_trial))
            && !self.sample.is_costly_to_read()
    }

    fn is_last(&self, state: &State) -> bool {
        state.number >= MOST_STEPS.min(self.settings.most_iterations)
    }

    /// The squares that noise adds up to. Overdispersed counts have far more than their family
    /// says, which the deviance must confirm: one row with a tiny mean inflates Pearson's sum.
    fn noise(&self, totals: Totals) -> f64 {
        match self.settings.search.scale {
            Scale::Estimated => totals.pearson + 1e-20,
            _ => (totals.pearson.min(totals.deviance)).max(self.sample.count() as f64),
        }
    }

    /// The weighted fit of one step.
    fn solve<T>(&self, state: &State, then: impl FnOnce(Solution) -> Result<T>) -> Result<T> {
        let (mut model, mut settings) = (self.model, self.settings);
        match state.stage {
            Stage::Stiff => settings.search.criterion = Criterion::Start,
            Stage::Search => {}
            Stage::SearchNearby => settings.search.start = Some(&state.model),
            Stage::Settled => (model, settings.owners) = (&state.model, None),
        }
        let how = (settings, self.is_draft(state));
        (state.at).linearise(self.sample, |working| {
            solve(working, self.layout, model, how, then)
        })
    }

    /// A quadratic likelihood needs no second step. Its totals are in the frame's sums, unless
    /// those are whitened.
    fn only_step(&self, state: &State, output: &mut RowOutput) -> Result<Fit> {
        self.solve(state, |solution| {
            let squares = solution.design.squares(&solution.residual);
            let totals = Totals {
                deviance: squares,
                pearson: squares,
                squares,
                fourth: f64::NAN,
            };
            let mut point = Point {
                totals,
                ..Point::default()
            };
            if self.sample.correlation.is_some() {
                let to = Predictor::of(self.sample, &solution, &[]);
                point = self.sample.sum(&Visit { from: None, to })?;
            }
            self.finish(
                solution,
                Scored {
                    is_settled: true,
                    point,
                    ..Scored::default()
                },
                output,
            )
        })
    }

    fn finish(&self, solution: Solution, scored: Scored, output: &mut RowOutput) -> Result<Fit> {
        if self.settings.is_rough {
            let predictor = Predictor::of(self.sample, &solution, &scored.theta);
            output
                .fitted
                .copy_from_slice(predictor.values(self.sample)?);
            return solution.finish(self.layout, scored, None);
        }
        let fit = solution.finish(self.layout, scored, Some(output))?;
        add_scaled(
            output.fitted,
            1.0,
            self.sample.likelihood.offset.unwrap_or_default(),
        );
        Ok(fit)
    }

    fn step(&self, state: &State, output: &mut RowOutput) -> Result<ControlFlow<Fit, State>> {
        let (sample, number) = (self.sample, state.number);
        begin_stage(
            1.0 - 0.8f64.powi(number as i32 - 1),
            1.0 - 0.8f64.powi(number as i32),
        );
        let start = Visit {
            from: None,
            to: state.at.clone(),
        };
        let before = state.point.map_or_else(|| sample.sum(&start), Ok);
        self.solve(state, |mut solution| {
            let (before, degrees) = (before?, solution.shrunk_degrees());
            let mut next = self.after(state, &solution);
            let visit = Visit {
                from: Some(state.at.clone()),
                to: next.at.clone(),
            };
            let point = sample.sum_before(&visit, || match state.theta_moves {
                true => drop(most_likely_theta(sample, &next.at, degrees)),
                false => drop(self.solve(&next, |_| Ok(()))),
            })?;
            next.change = (point.moved / self.noise(before.totals)).sqrt();
            let is_settled =
                self.is_settled(state, &next) && self.descends(before, point, 1.0, point.totals);
            if !is_settled && !self.is_last(state) {
                self.shorten(state, &mut next, before, point)?;
                self.move_theta(&mut next, degrees)?;
                return Ok(ControlFlow::Continue(next));
            }
            if point.totals.deviance.is_nan() {
                return Err(Error::NoValidMeans(sample.likelihood.label.to_owned()));
            }
            solution.limited = next.limited;
            let scored = Scored {
                steps: number,
                is_settled,
                theta: next.at.theta,
                point,
            };
            self.finish(solution, scored, output)
                .map(ControlFlow::Break)
        })
    }

    /// The state after a whole step to a `solution`, before the rows have been asked about it.
    fn after(&self, state: &State, solution: &Solution) -> State {
        let number = state.number + 1;
        let moved = largest_move(self.sample, &state.model, &solution.model);
        let (stage, limited) = match state.stage {
            Stage::Settled => (Stage::Settled, &state.limited),
            _ => (
                stage_of(number, moved, self.model, &self.settings),
                &solution.limited,
            ),
        };
        State {
            number,
            stage,
            at: Predictor::of(self.sample, solution, &state.at.theta),
            point: None,
            model: solution.model.clone(),
            limited: limited.clone(),
            ..*state
        }
    }

    /// Small steps stop shrinking quickly when they reach the accuracy of the smoothers, or when
    /// only separated rows still move.
    fn is_settled(&self, state: &State, next: &State) -> bool {
        let has_stalled = next.change < STALLED && next.change > 0.55 * state.change;
        (self.settings.is_rough || !self.is_draft(state))
            && next.stage == Stage::Settled
            && !state.theta_moves
            && (next.change < self.tolerance || has_stalled)
    }

    /// Whether a `fraction` of the `whole` step, which `reaches` these totals, does not raise the
    /// penalised deviance. The penalty is convex, so it grows by at most its derivative at the
    /// step's end times the fraction. That holds for any smoother, and a short step always passes.
    fn descends(&self, before: Point, whole: Point, fraction: f64, reaches: Totals) -> bool {
        let rise = reaches.deviance - before.totals.deviance + 2.0 * fraction * whole.penalty_slope;
        let negligible = whole.rounding + STALLED.powi(2) * self.noise(before.totals);
        !reaches.deviance.is_nan() && (rise <= negligible || before.totals.deviance.is_nan())
    }

    /// Halves the step to `next` until it descends.
    fn shorten(&self, state: &State, next: &mut State, before: Point, whole: Point) -> Result<()> {
        let sample = self.sample;
        // The smoothers follow the weights, so steps that each descend can still oscillate.
        let oscillates =
            next.change > state.change && state.stage == Stage::Settled && !state.theta_moves;
        for fraction in (i32::from(oscillates)..64).map(|halvings| 0.5f64.powi(halvings)) {
            let to = state.at.towards(sample, &next.at, fraction)?;
            let visit = Visit { from: None, to };
            let totals = match fraction == 1.0 {
                true => whole.totals,
                false => sample.sum(&visit)?.totals,
            };
            if self.descends(before, whole, fraction, totals) {
                (next.at, next.point) = (visit.to, Some(Point { totals, ..whole }));
                return Ok(());
            }
        }
        Err(Error::NoValidMeans(sample.likelihood.label.to_owned()))
    }

    fn move_theta(&self, next: &mut State, degrees: f64) -> Result<()> {
        if next.theta_moves {
            let theta = most_likely_theta(self.sample, &next.at, degrees)?;
            let mut moves = theta
                .iter()
                .zip(&next.at.theta)
                .map(|(new, old)| (new / old).ln().abs());
            let is_moving = moves.any(|own| own > self.tolerance.clamp(1e-5, 1e-4));
            next.theta_moves = (is_moving && next.number <= 40) || next.stage != Stage::Settled;
            (next.at, next.point) = (next.at.with_theta(theta), None);
        }
        Ok(())
    }
}
