//! Tests of null models against fuller ones.
//!
//! A statistic, a null and a calibration are separate pieces that combine freely.

mod compare;
mod scan;
mod screen;
#[cfg(test)]
mod tests;
mod trials;

pub use self::scan::{weight_at, Scan};
pub use self::screen::BinSums;
pub use self::trials::test_hypotheses;
use crate::calibration::{Calibration, Tail};
use crate::design::Model;
use crate::error::require;
use crate::sample::Sample;
use crate::smooth::Method;
use crate::statistic::{Form, Statistic, TestStatistic};
use crate::Result;

/// How to test.
#[derive(Clone, Copy)]
pub struct Procedure<'a> {
    pub method: Method,
    pub test: TestStatistic,
    pub calibration: &'a dyn Calibration,
}

/// What to test. Free bandwidths in `full` are scanned.
#[derive(Debug, Clone)]
pub struct Hypothesis {
    pub null: Model,
    pub full: Model,
    /// The bandwidths that a fit chose for each of its terms, if any. A scan reaches them.
    pub fitted: Vec<Vec<f64>>,
    /// If what is tested is constant within the independent units, their number. A scan then takes
    /// them for its rows. With a function for each unit, signs could not vary its statistic.
    pub units: Option<usize>,
    /// The statistic's numerator and denominator at a single bandwidth, when
    /// the host has them from fits that are not linear in the response.
    pub observed: Option<(f64, f64)>,
}

/// The comparison at one set of bandwidths.
#[derive(Debug, Clone)]
pub struct Alternative {
    pub model: Model,
    pub statistic: f64,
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
    pub tail: Tail,
    pub null_rss: f64,
    pub alternatives: Vec<Alternative>,
}

impl Hypothesis {
    pub(crate) fn is_scan(&self) -> bool {
        !self.full.free_terms().is_empty()
    }

    pub(crate) fn check(&self, sample: &Sample, procedure: &Procedure) -> Result<()> {
        self.null.check(sample)?;
        self.full.check(sample)?;
        require(
            self.null.is_fixed() && self.null.parameter == self.full.parameter,
            "The null's bandwidths must be given.",
        )?;
        require(
            self.fitted.iter().flatten().all(|&h| h > 0.0),
            "The fit's bandwidths must be positive.",
        )?;
        let test = procedure.test;
        require(
            !sample.is_costly_to_read()
                || (test.is_quadratic() && test.statistic != Statistic::Backfit),
            "This statistic needs every row of every replicate, so it cannot be used with data in \
             parts. Use glr_test(), or lf_test() with its default loss.",
        )?;
        require(
            test.is_quadratic() || test.form != Form::Leading,
            "The leading terms need a quadratic loss, linex(s = 0).",
        )?;
        procedure.calibration.check(test, self.is_scan())
    }
}
