//! From hypotheses to their p-values.

use std::ops::ControlFlow;

use rayon::prelude::*;

use super::screen::screen;
use super::{Alternative, Hypothesis, Outcome, Procedure, Scan};
use crate::calibration::Tail;
use crate::dependence::nested_sources;
use crate::design::{Design, Extension, Model, System};
use crate::error::require;
use crate::frame::{Combination, Frame, ResidualSums};
use crate::layout::Layout;
use crate::linalg::product;
use crate::sample::Sample;
use crate::smooth::Accuracy;
use crate::statistic::{Comparison, Contrast, Form, Null, Space, Statistic};
use crate::term::Term;
use crate::thresholds::{FEW_UNITS, SCREENED_ROWS};
use crate::{Error, Result};

/// A fine alternative is tried if its rough p-value is within this factor of mattering.
const SLACK: f64 = 20.0;

/// The power to which that is raised first, since it falls short of the test's in the far tail.
const BLUNTNESS: f64 = 1.2;

/// What the tests on one frame share.
struct Tests<'a> {
    frame: &'a Frame<'a>,
    layout: &'a Layout<'a>,
    procedure: Procedure<'a>,
    accuracy: Accuracy,
    nested: Vec<usize>,
    /// The residuals of a model that holds every null. If a null is true, they tell the
    /// variance of the rows that are not single as well as its own do.
    bulk: Option<Combination>,
}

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

/// Keeps the alternatives that add to the one before and leave enough residuals.
fn informative(contrasts: Vec<Contrast>, rows: f64, null_df: f64) -> Vec<Contrast> {
    let mut kept: Vec<Contrast> = Vec::new();
    for contrast in contrasts {
        let keep = match kept.last() {
            None => contrast.separation > 1e-12,
            Some(last) => {
                contrast.separation > 1.02 * last.separation
                    && 2.0 * contrast.degrees_of_freedom() < rows + null_df
            }
        };
        if keep {
            kept.push(contrast);
        }
    }
    kept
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
        let found = self.compare(trial, tried, |comparison| {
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
        match found {
            Err(Error::NothingToTest) if may_go_on => Ok(ControlFlow::Continue(all.len())),
            found => found,
        }
    }

    /// Fits a trial's null and some `models` of its scan, and gives their comparison to `then`.
    fn compare<T>(
        &self,
        trial: &Trial,
        models: &[&Model],
        then: impl FnOnce(&Comparison) -> Result<T>,
    ) -> Result<T> {
        let (
            Procedure {
                method,
                test,
                calibration,
            },
            model,
        ) = (self.procedure, &trial.hypothesis.null);
        let design = Design::new(
            self.frame,
            &[models, &[model]].concat(),
            method,
            self.accuracy,
        )?;
        let system = System::new(&design, model)?;
        let is_staged = self.accuracy == Accuracy::Scan && test.statistic != Statistic::Backfit;
        let extension = (is_staged && test.form != Form::Leading)
            .then(|| Extension::new(&design, &system, models))
            .flatten();
        // A table shows only the p-value, and that of a loss needs only the fits' differences.
        let needs_fits = calibration.refits()
            || calibration.floor().is_none()
            || test.statistic == Statistic::Glr;
        let space = match extension.as_ref().filter(|_| !needs_fits) {
            Some(extension) => Space::beside(&design, &system, extension),
            None => {
                let stages = [model]
                    .into_iter()
                    .chain(models.iter().copied())
                    .filter(|_| is_staged);
                Space::new(
                    &design,
                    &stages.map(|own| design.unknowns(own)).collect::<Vec<_>>(),
                )
            }
        };
        let null = Null::new(&space, model, system);
        let contrasts = match &extension {
            Some(extension) => {
                let residuals = space.locate(&extension.columns)
                    - product(&space.locate(&null.system.lefts()), &extension.slopes);
                let root = |addition| space.change_root(addition, &residuals, &null.residual_maker);
                (models.par_iter().zip(&extension.additions))
                    .map(|(model, addition)| {
                        Contrast::extending(&space, &null, model, test, root(addition))
                    })
                    .collect()
            }
            None => {
                let contrasts = models
                    .par_iter()
                    .map(|model| Contrast::new(&space, &null, model, test));
                contrasts
                    .collect::<Vec<_>>()
                    .into_iter()
                    .collect::<Result<_>>()?
            }
        };
        let contrasts = informative(contrasts, space.rows() as f64, null.degrees_of_freedom());
        contrasts.first().ok_or(Error::NothingToTest)?;
        let weight = |(k, own): (usize, &Contrast)| trial.scan.weight(k, own.model);
        let weights = contrasts.iter().enumerate().map(weight).collect();
        then(&self.observe(trial.hypothesis, (&space, &null, contrasts), weights)?)
    }

    /// The comparison of some fitted models on the frame's response.
    fn observe<'a>(
        &'a self,
        hypothesis: &Hypothesis,
        (space, null, contrasts): (&'a Space<'a>, &'a Null<'a>, Vec<Contrast<'a>>),
        weights: Vec<f64>,
    ) -> Result<Comparison<'a>> {
        let (design, test, response) = (space.design, self.procedure.test, self.frame.response(0));
        let residual =
            null.system
                .residual(design, response, &null.system.unadjusted(design, response));
        let (mut null_rss, total) = (design.squares(&residual), response.scale.powi(2));
        let mut bulk = self.bulk.as_ref();
        // The frame's sums lose a sum of squares that is a tiny share of the response's.
        if null_rss < 1e-3 * total {
            let residuals = design.combination(&residual);
            (null_rss, bulk) = (
                self.frame
                    .sum(&ResidualSums {
                        residuals,
                        tolerance: 0.0,
                    })?
                    .0,
                None,
            );
        }
        let mut observed = null.responses(space.response(response), Vec::new());
        if !space.holds_null {
            observed.null_residuals = space.project(&residual);
        }
        observed
            .outside
            .push((null_rss - observed.null_residuals.norm_squared()).max(0.0));
        let rounding = (1e-14 * total).max(1e-11 * null_rss);
        if !test.known_scale && contrasts.iter().any(|own| own.rss(&observed) <= rounding) {
            return Err(Error::PerfectFit);
        }
        require(
            test.form == Form::Standard || contrasts.iter().all(|own| own.numerator_trace > 0.0),
            "The null has at least as many degrees of freedom as the model, so there is no F form.",
        )?;
        let (is_scan, nested) = (hypothesis.is_scan(), &self.nested[..]);
        let ratio = |own: &Contrast| {
            (hypothesis.observed.filter(|_| !is_scan)).unwrap_or_else(|| own.ratios(&observed)[0])
        };
        let ratios = contrasts.iter().map(ratio).collect();
        let comparison = Comparison {
            space,
            test,
            null,
            contrasts,
            weights,
            ratios,
            is_scan,
            response,
            observed,
            residual,
            null_rss,
            bulk,
            nested,
        };
        test.check_finite(comparison.statistics().iter())?;
        Ok(comparison)
    }
}

fn outcome(comparison: &Comparison, tail: Tail) -> Outcome {
    let describe = |(k, contrast): (usize, &Contrast)| Alternative {
        model: contrast.model.clone(),
        statistic: contrast.statistic(comparison.ratios[k]),
        weight: comparison.weights[k],
        added_df: contrast.degrees_of_freedom() - comparison.null.degrees_of_freedom(),
        rss: contrast.rss(&comparison.observed),
        numerator_trace: contrast.numerator_trace,
        denominator_trace: contrast.denominator_trace,
    };
    Outcome {
        alternatives: comparison
            .contrasts
            .iter()
            .enumerate()
            .map(describe)
            .collect(),
        null_rss: comparison.null_rss,
        tail,
    }
}
