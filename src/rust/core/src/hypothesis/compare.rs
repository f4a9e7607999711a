//! From hypotheses to their p-values.

use rayon::prelude::*;

use super::bootstrap::Bootstrap;
use super::contrast::Contrast;
use super::null::Null;
use super::reference::exact_tail;
use super::sample::{nesting, Sample};
use super::scan::Ladder;
use super::space::Space;
use super::{scan, Calibration, Form, Hypothesis, Outcome, Procedure, Reference, Rung, Statistic};
use crate::error::require;
use crate::fit::{Design, Model, System};

use crate::rows::{Data, Layout};
use crate::smooth::Accuracy;
use crate::{Error, Result};

/// The rungs that are tried first, on one batch, when a test may stop early.
const PROBED: usize = 4;

/// Tests each hypothesis, on one compression of the rows. The outer error is
/// for what stops them all.
pub fn test(
    data: &Data,
    hypotheses: &[Hypothesis],
    procedure: &Procedure,
) -> Result<Vec<Result<Outcome>>> {
    for hypothesis in hypotheses {
        hypothesis.check(data, procedure)?;
    }
    let (method, layout) = (procedure.method, Layout::new(data)?);
    let ladders: Vec<Ladder> = (hypotheses.iter())
        .map(|h| Ladder::new(h, &layout, method, data.count()))
        .collect();
    let accuracy = match (
        hypotheses.iter().all(Hypothesis::is_scan),
        procedure.statistic,
    ) {
        (true, _) => Accuracy::Scan,
        (false, Statistic::Backfit) => Accuracy::LocalFit,
        (false, _) => Accuracy::Fit,
    };
    let nulls = hypotheses.iter().map(|hypothesis| &hypothesis.null);
    let models: Vec<&Model> = nulls.chain(ladders.iter().flat_map(Ladder::all)).collect();
    // Asked before the sums, so that the parts answer both at once.
    let nested = nesting(data, procedure);
    let frame = Model::compress(&models, data, &layout, method, accuracy)?;
    drop(layout);
    let sample = Sample::new(&frame, hypotheses, procedure, (accuracy, nested?))?;
    Ok((hypotheses.par_iter().zip(&ladders).with_max_len(1))
        .map(|(hypothesis, ladder)| {
            let run = |rungs: &Ladder, is_probe| {
                compare(&sample, hypothesis, rungs, (procedure, is_probe), accuracy)
            };
            // The fine rungs cost most, and cannot lower a p-value that is at its floor.
            // With parts, a second reading would cost more.
            let floor = match procedure.calibration {
                Calibration::Bootstrap {
                    replicates,
                    may_stop: true,
                    ..
                } if ladder.models.len() > PROBED + 1 && data.elsewhere().is_none() => {
                    run(&ladder.first(PROBED), true)
                        .ok()
                        .filter(|probe| probe.is_plainly_small(replicates))
                }
                _ => None,
            };
            floor.map_or_else(|| run(ladder, false), Ok)
        })
        .collect())
}

/// Runs [`test`] on several samples side by side.
pub fn test_all(jobs: &[(&Data, Vec<Hypothesis>, Procedure)]) -> Vec<Result<Vec<Result<Outcome>>>> {
    let run =
        |(data, hypotheses, procedure): &(&Data, Vec<_>, _)| test(data, hypotheses, procedure);
    jobs.par_iter().with_max_len(1).map(run).collect()
}

/// Keeps the rungs that add to the one before and leave enough residuals.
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

fn compare<'a>(
    sample: &Sample<'a>,
    hypothesis: &Hypothesis,
    ladder: &Ladder,
    (procedure, is_probe): (&Procedure<'a>, bool),
    accuracy: Accuracy,
) -> Result<Outcome> {
    let models: Vec<&Model> = ladder.all().chain([&hypothesis.null]).collect();
    let frame = sample.frame;
    let design = Design::new(frame, &models, procedure.method, accuracy)?;
    let stages: Vec<_> = ([&hypothesis.null].into_iter().chain(ladder.all()))
        .filter(|_| accuracy == Accuracy::Scan && procedure.statistic != Statistic::Backfit)
        .map(|model| design.slots(model))
        .collect();
    let space = Space::new(&design, &sample.singles, &stages);
    let system = System::new(&design, &hypothesis.null)?;
    let null = Null {
        model: &hypothesis.null,
        residual_maker: space.residual_maker(&system, None),
        system,
    };
    let null_df = null.degrees_of_freedom();
    let contrasts: Vec<_> = (models[..models.len() - 1].par_iter())
        .map(|model| Contrast::new(&space, &null, model, procedure))
        .collect();
    let contrasts = contrasts.into_iter().collect::<Result<_>>()?;
    let contrasts = informative(contrasts, space.rows() as f64, null_df);
    let first = contrasts.first().ok_or(Error::NothingToTest)?;

    let total = frame.columns[frame.response()].scale.powi(2);
    let solution = null.system.solve(&null.system.side(&design));
    let from_sums = design.squares(&null.system.residual(&design, &solution));
    // The sums lose a sum of squares that is a tiny share of the response's.
    let (residuals, from_rows) =
        sample.residuals(&null.system.residuals(&design), from_sums > 1e-3 * total);
    let null_rss = from_rows.unwrap_or(from_sums);
    let inside = null.residual_maker.apply(&space.response()).norm_squared();
    let data = null.responses(space.response(), vec![(null_rss - inside).max(0.0)]);
    let rounding = (1e-14 * total).max(1e-11 * null_rss);
    if !procedure.known_scale && contrasts.iter().any(|c| c.rss(&data) <= rounding) {
        return Err(Error::PerfectFit);
    }
    require(
        procedure.form == Form::Standard || contrasts.iter().all(|c| c.numerator_trace > 0.0),
        "The null has at least as many degrees of freedom as the model, so there is no F form.",
    )?;

    let observed = |contrast: &Contrast| match hypothesis.observed {
        Some(parts) if !hypothesis.is_scan() => parts,
        _ => contrast.parts(&data)[0],
    };
    let parts: Vec<_> = contrasts.iter().map(observed).collect();
    let describe = |(index, (contrast, &parts)): (usize, (&Contrast, &(f64, f64)))| Rung {
        model: contrast.model.clone(),
        statistic: contrast.statistic(parts),
        numerator: parts.0,
        p_value: 1.0,
        weight: match ladder.finest.as_ref() == Some(contrast.model) {
            true => scan::FINEST_WEIGHT,
            false => scan::weight(index),
        },
        added_df: contrast.degrees_of_freedom() - null_df,
        rss: contrast.rss(&data),
        numerator_trace: contrast.numerator_trace,
        denominator_trace: contrast.denominator_trace,
    };
    let rungs: Vec<Rung> = contrasts
        .iter()
        .zip(&parts)
        .enumerate()
        .map(describe)
        .collect();
    procedure.check_finite(rungs.iter().map(|rung| &rung.statistic))?;
    let mut outcome = Outcome {
        statistic: rungs[0].statistic,
        p_value: 1.0,
        replicates: Vec::new(),
        reference: None,
        bias: 0.0,
        null_rss,
        rungs,
        best: 0,
    };

    if let Calibration::Bootstrap {
        resamplings,
        replicates,
        seed,
        may_stop,
    } = procedure.calibration
    {
        let bootstrap = |&resampling| {
            let (draws, how) = (
                (resampling, replicates, seed),
                (procedure.known_scale, hypothesis.is_scan()),
            );
            Bootstrap::new(
                (sample, &space),
                (&null, &contrasts),
                (&data, &residuals),
                draws,
                how,
            )
        };
        // All are made first, so that the parts answer them at once.
        let (bootstraps, mut cautious): (Vec<_>, Option<Outcome>) =
            (resamplings.iter().map(bootstrap).collect(), None);
        for bootstrap in bootstraps {
            let (mut found, mode) = (outcome.clone(), (hypothesis.is_scan(), is_probe));
            found.calibrate(&bootstrap?, procedure, (replicates, seed, may_stop), mode)?;
            if is_probe && !found.is_plainly_small(replicates) {
                return Ok(found);
            }
            cautious = cautious
                .filter(|other| other.p_value >= found.p_value)
                .or(Some(found));
        }
        return Ok(cautious.unwrap_or(outcome));
    }
    let forms = first.forms();
    let reference = Reference::new(first, &forms, procedure)?;
    outcome.p_value = match procedure.calibration {
        Calibration::Exact => exact_tail(&forms, parts[0].0 / parts[0].1, space.codimension()),
        _ => reference
            .tail(outcome.statistic)
            .ok_or(Error::NothingToTest)?,
    };
    (outcome.reference, outcome.rungs[0].p_value) = (Some(reference), outcome.p_value);
    let variance = match procedure.known_scale {
        true => 1.0,
        false => null_rss / (null.residual_maker.norm_squared() + space.codimension()),
    };
    let (noiseless, _) = first.parts(&null.responses(null.fit(&data), vec![0.0]))[0];
    outcome.bias = noiseless / (variance * (2.0 * forms.numerator.norm_squared()).sqrt());
    Ok(outcome)
}
