//! What to test, how, and what comes of it.

use super::{Form, Reference, Resampling, Statistic};
use crate::error::require;
use crate::fit::Model;
use crate::rows::Data;
use crate::smooth::Method;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub enum Calibration<'a> {
    Bootstrap {
        /// The largest of their p-values counts.
        resamplings: &'a [Resampling<'a>],
        replicates: usize,
        seed: u64,
        /// Whether to stop once the p-value is plainly large, or plainly at its floor.
        may_stop: bool,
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
    /// The bandwidths that a fit chose for each of its terms, if any. A scan reaches them.
    pub fitted: Vec<Vec<f64>>,
    /// The statistic's numerator and denominator at a single bandwidth, when
    /// the host has them from fits that are not linear in the response.
    pub observed: Option<(f64, f64)>,
}

/// The comparison at one set of bandwidths.
#[derive(Debug, Clone)]
pub struct Rung {
    pub model: Model,
    pub statistic: f64,
    /// The statistic's numerator, as a squared length.
    pub numerator: f64,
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
    /// For a reference distribution: how far smoothing bias, which it neglects,
    /// moves the statistic under the null fit, in standard deviations.
    pub bias: f64,
    pub null_rss: f64,
    pub rungs: Vec<Rung>,
    /// The rung with the strongest evidence.
    pub best: usize,
}

impl Hypothesis {
    pub(super) fn is_scan(&self) -> bool {
        !self.full.free_terms().is_empty()
    }

    pub(super) fn check(&self, data: &Data, procedure: &Procedure) -> Result<()> {
        self.null.check(data)?;
        self.full.check(data)?;
        require(
            self.null.is_fixed() && self.null.parameter == self.full.parameter,
            "The null's bandwidths must be given.",
        )?;
        require(
            self.fitted.iter().flatten().all(|&h| h > 0.0),
            "The fit's bandwidths must be positive.",
        )?;
        let quadratic = !matches!(procedure.statistic, Statistic::Lf(loss) if !loss.is_quadratic());
        require(
            data.elsewhere().is_none() || (quadratic && procedure.statistic != Statistic::Backfit),
            "This statistic needs every row of every replicate, so it cannot be used with data in \
             parts. Use glr_test(), or lf_test() with its default loss.",
        )?;
        require(
            quadratic
                || (procedure.form != Form::Leading
                    && !matches!(procedure.calibration, Calibration::Exact)),
            "The exact calibration and the leading terms need a quadratic loss, linex(s = 0).",
        )?;
        match procedure.calibration {
            Calibration::Bootstrap {
                resamplings,
                replicates,
                ..
            } => {
                require(
                    replicates > 0 && !resamplings.is_empty(),
                    "B must be positive.",
                )?;
                resamplings.iter().try_for_each(|one| one.check(data))
            }
            _ => require(
                !self.is_scan() && procedure.statistic != Statistic::Backfit,
                "A scan, and the statistic S_n, need a bootstrap calibration.",
            ),
        }
    }
}

impl<'a> Procedure<'a> {
    pub(super) fn resamplings(&self) -> &'a [Resampling<'a>] {
        match self.calibration {
            Calibration::Bootstrap { resamplings, .. } => resamplings,
            _ => &[],
        }
    }

    /// Names the cause if a statistic is not finite.
    pub(super) fn check_finite<'b>(&self, mut values: impl Iterator<Item = &'b f64>) -> Result<()> {
        match (values.all(|value| value.is_finite()), self.statistic) {
            (true, _) => Ok(()),
            (false, Statistic::Lf(loss)) if !loss.is_quadratic() => Err(Error::LossOverflow),
            (false, _) => Err(Error::PerfectFit),
        }
    }
}
