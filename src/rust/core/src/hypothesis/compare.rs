//! From hypotheses to their p-values.

use rayon::prelude::*;

use super::{Alternative, Hypothesis, Outcome, Procedure, Scan};
use crate::calibration::Tail;
use crate::dependence::nested_sources;
use crate::design::{Design, Model, System};
use crate::error::require;
use crate::frame::{Combination, Frame, ResidualSums};
use crate::layout::Layout;
use crate::sample::Sample;
use crate::smooth::Accuracy;
use crate::statistic::{Comparison, Contrast, Form, Null, Space, Statistic};
use crate::term::Term;
use crate::thresholds::FEW_UNITS;
use crate::{Error, Result};

/// The alternatives that are tried first, when a test may stop early.
const PROBED: usize = 4;

/// What the tests on one frame share.
struct Tests<'a> {
    frame: &'a Frame<'a>,
    procedure: Procedure<'a>,
    accuracy: Accuracy,
    nested: Vec<usize>,
    /// The residuals of a model that holds every null. If a null is true, they tell the
    /// variance of the rows that are not single as well as its own do.
    bulk: Option<Combination>,
}

/// Tests each hypothesis, on one compression of the rows. The outer error is
/// for what stops them all.
pub fn test_hypotheses(
    sample: &Sample,
    hypotheses: &[Hypothesis],
    procedure: Procedure,
) -> Result<Vec<Result<Outcome>>> {
    hypotheses
        .iter()
        .try_for_each(|own| own.check(sample, &procedure))?;
    let (method, layout) = (procedure.method, Layout::new(sample)?);
    let scans: Vec<Scan> = (hypotheses.iter())
        .map(|own| Scan::new(own, &layout, method, sample.count()))
        .collect();
    let accuracy = match (
        hypotheses.iter().all(Hypothesis::is_scan),
        procedure.test.statistic,
    ) {
        (true, _) => Accuracy::Scan,
        (false, Statistic::Backfit) => Accuracy::LocalFit,
        (false, _) => Accuracy::Fit,
    };
    let nulls = hypotheses.iter().map(|hypothesis| &hypothesis.null);
    let models: Vec<&Model> = nulls.chain(scans.iter().flat_map(Scan::all)).collect();
    let nested = nested_sources(sample);
    let frame = &Model::compress(&models, sample, &layout, method, accuracy)?;
    drop(layout);
    let mut tests = Tests {
        frame,
        procedure,
        accuracy,
        nested: nested?,
        bulk: None,
    };
    let is_by_rows = sample.clusters.is_none()
        && !sample.is_whitened()
        && procedure.calibration.reads_residuals();
    if is_by_rows && hypotheses.len() > 1 && sample.count() > FEW_UNITS.get() {
        let model = union(hypotheses);
        let design = Design::new(frame, &[&model], method, accuracy)?;
        let residuals = System::new(&design, &model)?.residuals(&design, frame.response(0));
        // Before the tests run side by side, each of which would compute it.
        frame.bulk(tests.bulk.insert(residuals));
    }
    let pairs = hypotheses.par_iter().zip(&scans).with_max_len(1);
    Ok(pairs
        .map(|(hypothesis, scan)| tests.run(hypothesis, scan))
        .collect())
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
    fn run(&self, hypothesis: &Hypothesis, scan: &Scan) -> Result<Outcome> {
        let calibration = self.procedure.calibration;
        // The fine alternatives cost most, and cannot lower a p-value that is at its floor.
        if calibration.may_stop()
            && scan.models.len() > PROBED + 1
            && !self.frame.sample.is_costly_to_read()
        {
            let early = self.compare(hypothesis, &scan.first(PROBED), |comparison| {
                Ok(calibration
                    .at_floor(comparison)?
                    .map(|tail| outcome(comparison, tail)))
            });
            if let Ok(Some(outcome)) = early {
                return Ok(outcome);
            }
        }
        self.compare(hypothesis, scan, |comparison| {
            Ok(outcome(comparison, calibration.tail(comparison)?))
        })
    }

    /// Fits the null and the alternatives of a scan, and gives their comparison to `then`.
    fn compare<T>(
        &self,
        hypothesis: &Hypothesis,
        scan: &Scan,
        then: impl FnOnce(&Comparison) -> Result<T>,
    ) -> Result<T> {
        let Procedure { method, test, .. } = self.procedure;
        let models: Vec<&Model> = scan.all().chain([&hypothesis.null]).collect();
        let design = Design::new(self.frame, &models, method, self.accuracy)?;
        let stages: Vec<_> = ([&hypothesis.null].into_iter().chain(scan.all()))
            .filter(|_| self.accuracy == Accuracy::Scan && test.statistic != Statistic::Backfit)
            .map(|model| design.unknowns(model))
            .collect();
        let space = Space::new(&design, &stages);
        let system = System::new(&design, &hypothesis.null)?;
        let null = Null {
            model: &hypothesis.null,
            residual_maker: space.residual_maker(&system, None),
            system,
        };
        let contrasts = (models[..models.len() - 1].par_iter())
            .map(|model| Contrast::new(&space, &null, model, test));
        let contrasts = contrasts
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<_>>()?;
        let contrasts = informative(contrasts, space.rows() as f64, null.degrees_of_freedom());
        contrasts.first().ok_or(Error::NothingToTest)?;
        let weight = |(k, own): (usize, &Contrast)| scan.weight(k, own.model);
        let weights = contrasts.iter().enumerate().map(weight).collect();
        then(&self.observe(hypothesis, (&space, &null, contrasts), weights)?)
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
        let (residuals, mut bulk) = (design.combination(&residual), self.bulk.as_ref());
        // The frame's sums lose a sum of squares that is a tiny share of the response's.
        if null_rss < 1e-3 * total {
            let residuals = residuals.clone();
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
        let inside = null
            .residual_maker
            .apply(&space.response(response))
            .norm_squared();
        let observed = null.responses(space.response(response), vec![(null_rss - inside).max(0.0)]);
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
            residuals,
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
