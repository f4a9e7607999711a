//! From a hypothesis to its p-value.

use rayon::prelude::*;

use super::contrast::{Contrast, Null, Responses};
use super::noise::Noise;
use super::reference::exact_tail;
use super::space::Space;
use super::{scan, wild, Form, Reference, Resampling, Statistic};
use crate::error::require;
use crate::fit::{Design, Model, System};
use crate::linalg::{dot, product};
use crate::rows::{Data, Frame, Support};
use crate::runtime::{advance, begin_stage, checkpoint};
use crate::smooth::{Accuracy, Method};
use crate::{Error, Result};

/// Replicates that are drawn and refitted as one matrix product.
const BATCH: usize = 200;

#[derive(Debug, Clone, Copy)]
pub enum Calibration<'a> {
    Bootstrap {
        resampling: Resampling<'a>,
        replicates: usize,
        seed: u64,
    },
    /// The finite-sample law under Gaussian errors.
    Exact,
    /// The rescaled chi-squared law, or F for an F form.
    Asymptotic,
    Normal,
}

/// How to test.
#[derive(Debug, Clone, Copy)]
pub struct Procedure<'a> {
    pub method: Method,
    pub statistic: Statistic,
    pub form: Form,
    pub calibration: Calibration<'a>,
    /// Whether each error's variance is known to be one over its weight.
    pub known_scale: bool,
}

/// What to test. Free bandwidths in `full` are scanned.
#[derive(Debug, Clone)]
pub struct Hypothesis {
    pub null: Model,
    pub full: Model,
    /// The statistic's numerator and denominator at a single bandwidth, when
    /// the host has them from fits that are not linear in the response.
    pub observed: Option<(f64, f64)>,
}

/// The comparison at one set of bandwidths.
#[derive(Debug, Clone)]
pub struct Rung {
    pub model: Model,
    pub statistic: f64,
    pub p_value: f64,
    pub weight: f64,
    /// The trace of the fuller model's hat matrix, less the null's.
    pub added_df: f64,
    pub rss: f64,
    /// tr(C) or tr(E'E).
    pub numerator_trace: f64,
    /// tr(D).
    pub denominator_trace: f64,
}

#[derive(Debug, Clone)]
pub struct Outcome {
    /// For a scan, minus the logarithm of the smallest weighted p-value.
    pub statistic: f64,
    pub p_value: f64,
    pub replicates: Vec<f64>,
    pub reference: Option<Reference>,
    pub null_rss: f64,
    pub rungs: Vec<Rung>,
    /// The rung with the strongest evidence.
    pub best: usize,
}

impl Hypothesis {
    fn is_scan(&self) -> bool {
        !self.full.free_terms().is_empty()
    }

    fn check(&self, data: &Data, procedure: &Procedure) -> Result<()> {
        self.null.check(data)?;
        self.full.check(data)?;
        require(
            self.null.free_terms().is_empty(),
            "The null's bandwidths must be given.",
        )?;
        let quadratic = !matches!(procedure.statistic, Statistic::Lf(loss) if !loss.is_quadratic());
        require(
            quadratic
                || (procedure.form != Form::Leading
                    && !matches!(procedure.calibration, Calibration::Exact)),
            "The exact calibration and the leading terms need a quadratic loss, linex(s = 0).",
        )?;
        match procedure.calibration {
            Calibration::Bootstrap {
                resampling,
                replicates,
                ..
            } => require(replicates > 0, "B must be positive.").and(resampling.check(data.rows())),
            _ => require(
                !self.is_scan() && procedure.statistic != Statistic::Backfit,
                "A scan, and the statistic S_n, need a bootstrap calibration.",
            ),
        }
    }
}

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
    let (method, supports) = (procedure.method, Support::all(data)?);
    let ladders: Vec<Vec<Model>> = (hypotheses.iter())
        .map(|h| match h.is_scan() {
            true => scan::models(&h.null, &h.full, &supports, method, data.rows()),
            false => vec![h.full.clone()],
        })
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
    let models: Vec<&Model> = nulls.chain(ladders.iter().flatten()).collect();
    let frame = Model::compress(&models, data, &supports, method, accuracy)?;
    drop(supports);
    Ok((hypotheses.iter().zip(&ladders))
        .map(|(hypothesis, ladder)| compare(&frame, hypothesis, ladder, procedure, accuracy))
        .collect())
}

/// The residuals of a model, times the roots of the weights.
fn scaled_residuals(design: &Design, system: &System) -> Vec<f64> {
    let solution = system.solve(&system.side(design));
    let mut residuals = design.in_rows(&system.residual(design, &solution));
    for (residual, weight) in residuals
        .iter_mut()
        .zip(design.frame.data.weights.unwrap_or(&[]))
    {
        *residual *= weight.sqrt();
    }
    residuals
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

fn compare(
    frame: &Frame,
    hypothesis: &Hypothesis,
    ladder: &[Model],
    procedure: &Procedure,
    accuracy: Accuracy,
) -> Result<Outcome> {
    let models: Vec<&Model> = ladder.iter().chain([&hypothesis.null]).collect();
    let design = Design::new(frame, &models, procedure.method, accuracy)?;
    let space = Space::new(&design);
    let system = System::new(&design, &hypothesis.null)?;
    let null = Null {
        model: &hypothesis.null,
        residual_maker: space.residual_maker(&system),
        system,
    };
    let null_df = space.dimension() as f64 - null.residual_maker.trace();
    let contrasts: Vec<_> = (ladder.par_iter())
        .map(|model| Contrast::new(&space, &null, model, procedure))
        .collect();
    let contrasts = contrasts.into_iter().collect::<Result<_>>()?;
    let contrasts = informative(contrasts, space.rows() as f64, null_df);
    let first = contrasts.first().ok_or(Error::NothingToTest)?;

    let residuals = scaled_residuals(&design, &null.system);
    let null_rss = dot(&residuals, &residuals);
    let inside = product(&null.residual_maker, &space.response()).norm_squared();
    let data = null.responses(space.response(), vec![(null_rss - inside).max(0.0)]);
    let total = frame.columns[frame.response()].scale.powi(2);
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
        p_value: 1.0,
        weight: scan::weight(index),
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
    finite(rungs.iter().map(|rung| &rung.statistic), procedure)?;
    let mut outcome = Outcome {
        statistic: rungs[0].statistic,
        p_value: 1.0,
        replicates: Vec::new(),
        reference: None,
        null_rss,
        rungs,
        best: 0,
    };

    let Calibration::Bootstrap {
        resampling,
        replicates,
        seed,
    } = procedure.calibration
    else {
        let forms = first.forms();
        let reference = Reference::new(first, &forms, procedure)?;
        outcome.p_value = match procedure.calibration {
            Calibration::Exact => exact_tail(&forms, parts[0].0 / parts[0].1, space.codimension()),
            _ => reference
                .tail(outcome.statistic)
                .ok_or(Error::NothingToTest)?,
        };
        (outcome.reference, outcome.rungs[0].p_value) = (Some(reference), outcome.p_value);
        return Ok(outcome);
    };
    let factor = match resampling {
        Resampling::Wild { .. } if hypothesis.is_scan() => {
            wild::small_sample_factor(&residuals, null_df)
        }
        _ => 1.0,
    };
    let noise = match resampling {
        Resampling::Wild { clusters } => {
            wild::noise(&space, &null.residual_maker, residuals, clusters)
        }
        Resampling::Binomial { means, trials } => Noise::binomial(means, trials),
        Resampling::Poisson { means } => Noise::poisson(means),
        Resampling::Conditional => {
            // A scan has no one full model; take the best by generalised cross-validation.
            let score = |c: &&Contrast| c.rss(&data) / c.residual_df().powi(2);
            let best = contrasts
                .iter()
                .min_by(|a, b| score(a).total_cmp(&score(b)));
            Noise::resampled(scaled_residuals(&design, &best.unwrap_or(first).system))
        }
    };
    let draw = |batch: usize, count: usize| noise.draw(&space, seed, batch, count);
    let mut statistics = replicate(&null, &contrasts, &data, replicates, draw);
    statistics
        .iter_mut()
        .flatten()
        .for_each(|value| *value *= factor);
    finite(statistics.iter().flatten(), procedure)?;
    outcome.rank_among(statistics, hypothesis.is_scan());
    Ok(outcome)
}

fn finite<'a>(mut values: impl Iterator<Item = &'a f64>, procedure: &Procedure) -> Result<()> {
    match (values.all(|value| value.is_finite()), procedure.statistic) {
        (true, _) => Ok(()),
        (false, Statistic::Lf(loss)) if !loss.is_quadratic() => Err(Error::LossOverflow),
        (false, _) => Err(Error::PerfectFit),
    }
}

/// For each rung, its statistic on the null fit plus each of `count` drawn errors.
fn replicate(
    null: &Null,
    contrasts: &[Contrast],
    data: &Responses,
    count: usize,
    draw: impl Fn(usize, usize) -> (crate::linalg::Matrix, Vec<f64>) + Sync,
) -> Vec<Vec<f64>> {
    let null_fit = &data.coordinates - product(&null.residual_maker, &data.coordinates);
    let run = |batch: usize| {
        checkpoint();
        let (mut coordinates, outside) = draw(batch, BATCH.min(count - batch * BATCH));
        for mut replicate in coordinates.column_iter_mut() {
            replicate += &null_fit;
        }
        let responses = null.responses(coordinates, outside);
        let statistics: Vec<_> = contrasts.iter().map(|c| c.statistics(&responses)).collect();
        advance();
        statistics
    };
    begin_stage(count.div_ceil(BATCH));
    let batches: Vec<_> = (0..count.div_ceil(BATCH))
        .into_par_iter()
        .map(run)
        .collect();
    (0..contrasts.len())
        .map(|rung| {
            batches
                .iter()
                .flat_map(|batch| &batch[rung])
                .copied()
                .collect()
        })
        .collect()
}

/// `(1 + count) / (B + 1)`, where a replicate that ties up to rounding counts.
fn bootstrap_p_value(observed: f64, replicates: &[f64]) -> f64 {
    let threshold = observed - 1e-10 * observed.abs();
    let count = replicates
        .iter()
        .filter(|&&value| value >= threshold)
        .count();
    (1 + count) as f64 / (1 + replicates.len()) as f64
}

impl Outcome {
    /// Fills in the p-values from each rung's replicates.
    fn rank_among(&mut self, mut statistics: Vec<Vec<f64>>, is_scan: bool) {
        for (rung, values) in self.rungs.iter_mut().zip(&mut statistics) {
            rung.p_value = bootstrap_p_value(rung.statistic, values);
            values.insert(0, rung.statistic);
        }
        (self.replicates, self.best) = match is_scan {
            true => scan::evidence(&statistics),
            false => (statistics.swap_remove(0), 0),
        };
        self.statistic = self.replicates.remove(0);
        self.p_value = bootstrap_p_value(self.statistic, &self.replicates);
    }
}
