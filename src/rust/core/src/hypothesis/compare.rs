//! One null against some alternatives, on a frame that serves them.

use rayon::prelude::*;

use super::{Alternative, Hypothesis, Outcome, Procedure, Scan};
use crate::calibration::Tail;
use crate::design::{Design, Extension, Model, System};
use crate::error::require;
use crate::frame::{Combination, Frame, ResidualSums};
use crate::layout::Layout;
use crate::linalg::product;
use crate::smooth::Accuracy;
use crate::statistic::{Comparison, Contrast, Form, Null, Space, Statistic};
use crate::{Error, Result};

/// What the tests on one frame share.
pub struct Tests<'a> {
    pub frame: &'a Frame<'a>,
    pub layout: &'a Layout<'a>,
    pub procedure: Procedure<'a>,
    pub accuracy: Accuracy,
    pub nested: Vec<usize>,
    /// The residuals of a model that holds every null. If a null is true, they tell the
    /// variance of the rows that are not single as well as its own do.
    pub bulk: Option<Combination>,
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
    /// Fits a null and some `models` of its `scan`, and gives their comparison to `then`.
    pub fn compare<T>(
        &self,
        (hypothesis, scan): (&Hypothesis, &Scan),
        models: &[&Model],
        then: impl FnOnce(&Comparison) -> Result<T>,
    ) -> Result<T> {
        let Procedure {
            method,
            test,
            calibration,
        } = self.procedure;
        let model = &hypothesis.null;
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

pub fn outcome(comparison: &Comparison, tail: Tail) -> Outcome {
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
