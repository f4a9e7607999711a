//! From hypotheses to their p-values, in at most two rounds of alternatives.

use std::ops::ControlFlow;

use rayon::prelude::*;

use super::compare::{outcome, Tests};
use super::screen::{screen, SLACK};
use super::{Hypothesis, Outcome, Procedure, Scan};
use crate::dependence::nested_sources;
use crate::design::{Design, Model, System};
use crate::layout::Layout;
use crate::runtime::{add_step, expect_steps};
use crate::sample::Sample;
use crate::smooth::Accuracy;
use crate::statistic::Statistic;
use crate::term::Term;
use crate::thresholds::{FEW_UNITS, SCREENED_ROWS};
use crate::{Error, Result};

/// The power to which a rough p-value is raised, since it falls short of the test's in the far tail.
const BLUNTNESS: f64 = 1.2;

/// A test as it stands.
struct Trial<'a> {
    hypothesis: &'a Hypothesis,
    scan: Scan,
    /// The number of alternatives to try next, and whether they may prove too few.
    count: usize,
    is_first: bool,
    outcome: Option<Result<Outcome>>,
}

/// Tests each hypothesis, on the same compression of the rows. Those that go on to finer
/// alternatives share a second. The outer error is for what stops them all.
pub fn test_hypotheses(
    sample: &Sample,
    hypotheses: &[Hypothesis],
    procedure: Procedure,
) -> Result<Vec<Result<Outcome>>> {
    hypotheses
        .iter()
        .try_for_each(|own| own.check(sample, &procedure))?;
    expect_steps(3 * hypotheses.len());
    let layout = &Layout::new(sample)?;
    let may_stop = procedure.calibration.floor().is_some() && sample.count() > SCREENED_ROWS.get();
    let trial = |hypothesis| {
        let scan = Scan::new(hypothesis, layout, procedure.method, sample.count());
        let count = if may_stop {
            scan.stiff_count()
        } else {
            scan.all().count()
        };
        Trial {
            hypothesis,
            scan,
            count,
            is_first: true,
            outcome: None,
        }
    };
    let mut trials: Vec<Trial> = hypotheses.iter().map(trial).collect();
    while trials.iter().any(|own| own.outcome.is_none()) {
        run_trials(sample, layout, procedure, (hypotheses, &mut trials))?;
    }
    Ok(trials.into_iter().filter_map(|own| own.outcome).collect())
}

/// Runs those of the `trials` of some `hypotheses` that have no outcome yet.
fn run_trials(
    sample: &Sample,
    layout: &Layout,
    procedure: Procedure,
    (hypotheses, trials): (&[Hypothesis], &mut [Trial]),
) -> Result<()> {
    let accuracy = match (
        hypotheses.iter().all(Hypothesis::is_scan),
        procedure.test.statistic,
    ) {
        (true, _) => Accuracy::Scan,
        (false, Statistic::Backfit) => Accuracy::LocalFit,
        (false, _) => Accuracy::Fit,
    };
    let is_by_rows = sample.clusters.is_none()
        && !sample.is_whitened()
        && procedure.calibration.reads_residuals();
    let shared = (is_by_rows && hypotheses.len() > 1 && sample.count() > FEW_UNITS.get())
        .then(|| union(hypotheses));
    let mut open: Vec<&mut Trial> = trials
        .iter_mut()
        .filter(|own| own.outcome.is_none())
        .collect();
    let models = (open.iter()).flat_map(|own| {
        [&own.hypothesis.null]
            .into_iter()
            .chain(own.scan.all().take(own.count))
    });
    let (models, method) = (models.chain(&shared).collect::<Vec<_>>(), procedure.method);
    let nested = nested_sources(sample);
    let frame = &Model::compress(&models, sample, layout, method, accuracy)?;
    let mut tests = Tests {
        frame,
        layout,
        procedure,
        accuracy,
        nested: nested?,
        bulk: None,
    };
    if let Some(model) = &shared {
        let design = Design::new(frame, &[model], method, accuracy)?;
        let residuals = System::new(&design, model)?.residuals(&design, frame.response(0));
        // Before the tests run side by side, each of which would compute it.
        frame.bulk(tests.bulk.insert(residuals));
    }
    (open.par_iter_mut().with_max_len(1)).for_each(|trial| match tests.run(trial) {
        Ok(ControlFlow::Continue(count)) => (trial.count, trial.is_first) = (count, false),
        Ok(ControlFlow::Break(outcome)) => trial.outcome = Some(Ok(outcome)),
        Err(error) => trial.outcome = Some(Err(error)),
    });
    Ok(())
}

/// The model that has, of each source, the most that any null has.
fn union(hypotheses: &[Hypothesis]) -> Model {
    let mut model = hypotheses[0].null.clone();
    let richness = |term: &Term| {
        (
            term.fixed().is_some(),
            term.effects.count_ones(),
            term.polynomial,
        )
    };
    for Hypothesis { null, .. } in hypotheses {
        model.intercept |= null.intercept;
        model.columns.extend(&null.columns);
        for term in &null.terms {
            match model
                .terms
                .iter_mut()
                .find(|own| own.covariate == term.covariate)
            {
                Some(own) if richness(own) < richness(term) => *own = term.clone(),
                Some(_) => {}
                None => model.terms.push(term.clone()),
            }
        }
    }
    model.columns.sort_unstable();
    model.columns.dedup();
    model
}

impl Tests<'_> {
    /// The outcome of a trial, or the number of alternatives that it must try.
    fn run(&self, trial: &Trial) -> Result<ControlFlow<Outcome, usize>> {
        let Procedure {
            method,
            calibration,
            ..
        } = self.procedure;
        let all: Vec<&Model> = trial.scan.all().collect();
        let (tried, finer) = all.split_at(trial.count);
        let may_go_on = trial.is_first && !finer.is_empty();
        let found = self.compare((trial.hypothesis, &trial.scan), tried, |comparison| {
            let contrasts = &comparison.contrasts;
            // Both are asked first, so that they share a pass.
            let chances = may_go_on.then(|| {
                screen(
                    comparison,
                    (self.layout, method),
                    tried[tried.len() - 1],
                    finer,
                )
            });
            let (mut tail, chances) = (calibration.tail(comparison)?, chances.transpose()?);
            if finer.is_empty() || Some(tail.p_value) <= calibration.floor() {
                return Ok(ControlFlow::Break(outcome(comparison, tail)));
            }
            let weight = |(k, model): (usize, &&Model)| trial.scan.weight(k, model);
            let weights: Vec<f64> = (contrasts.len()..).zip(finer).map(weight).collect();
            let used: f64 = comparison.weights.iter().sum();
            let total = used + weights.iter().sum::<f64>();
            let mut pairs = chances.as_deref().unwrap_or_default().iter().zip(&weights);
            let may_matter = |(chance, weight): (&f64, &f64)| {
                chance.powf(BLUNTNESS) * total < weight * (SLACK * tail.p_value).min(1.0)
            };
            let count = (trial.count + pairs.rposition(may_matter).map_or(0, |last| last + 1))
                .max(trial.scan.fitted_count(trial.hypothesis));
            if count > trial.count {
                return Ok(ControlFlow::Continue(count));
            }
            tail.p_value = -((-tail.p_value).ln_1p() * total / used).exp_m1();
            Ok(ControlFlow::Break(outcome(comparison, tail)))
        });
        add_step();
        match found {
            Err(Error::NothingToTest) if may_go_on => Ok(ControlFlow::Continue(all.len())),
            found => found,
        }
    }
}
