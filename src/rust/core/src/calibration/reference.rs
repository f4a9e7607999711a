//! Null distributions that need no resampling.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};
use statrs::function::beta::checked_beta_reg;

use super::{upper_tail, Calibration, Tail};
use crate::error::require;
use crate::linalg::eigenvalues;
use crate::statistic::{Comparison, Contrast, Form, Forms, Statistic, TestStatistic};
use crate::{Error, Result};

/// The paper's calibrations, at one bandwidth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NullLaw {
    /// The finite-sample law under Gaussian errors.
    Exact,
    /// The rescaled chi-squared law, or F for an F form.
    Asymptotic,
    Normal,
}

impl Calibration for NullLaw {
    fn check(&self, test: TestStatistic, is_scan: bool) -> Result<()> {
        require(
            *self != Self::Exact || test.is_quadratic(),
            "The exact calibration needs a quadratic loss, linex(s = 0).",
        )?;
        require(
            !is_scan && test.statistic != Statistic::Backfit,
            "A scan, and the statistic S_n, need a bootstrap or the saddlepoint.",
        )
    }

    fn tail(&self, comparison: &Comparison) -> Result<Tail> {
        let Comparison {
            space, null, test, ..
        } = *comparison;
        let (contrast, ratio) = (&comparison.contrasts[0], comparison.ratios[0]);
        let (forms, statistic) = (contrast.forms(), contrast.statistic(ratio));
        let distribution = Distribution::new(contrast, &forms, test, *self)?;
        let p_value = match self {
            Self::Exact => exact_tail(&forms, ratio.0 / ratio.1, space.codimension()),
            _ => distribution.tail(statistic).ok_or(Error::NothingToTest)?,
        };
        let variance = match test.known_scale {
            true => 1.0,
            false => comparison.null_rss / (space.rows() as f64 - null.taken),
        };
        let (noiseless, _) =
            contrast.ratios(&null.responses(null.fit(&comparison.observed), vec![0.0]))[0];
        Ok(Tail {
            statistic,
            p_value,
            p_values: vec![p_value],
            distribution: Some(distribution),
            bias: noiseless / (variance * (2.0 * forms.numerator.norm_squared()).sqrt()),
            ..Tail::default()
        })
    }
}

/// The distribution that a statistic is compared with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Distribution {
    /// `scale` times the statistic is chi-squared.
    ChiSquared {
        scale: f64,
        df: f64,
    },
    F {
        numerator: f64,
        denominator: f64,
    },
    Normal {
        mean: f64,
        sd: f64,
    },
}

impl Distribution {
    /// Matches the mean and variance of the whole numerator matrix `A`, which
    /// are `tr(A)` and `2 tr(A^2)`.
    pub(crate) fn new(
        contrast: &Contrast,
        forms: &Forms,
        test: TestStatistic,
        law: NullLaw,
    ) -> Result<Self> {
        let trace = contrast.numerator_trace;
        require(
            trace > 0.0 && contrast.denominator_trace > 0.0,
            "The null has at least as many degrees of freedom as the model, so only a bootstrap \
             can calibrate this test.",
        )?;
        let factor = match (test.form, test.statistic) {
            (Form::F | Form::Leading, _) => 1.0 / trace,
            (_, Statistic::Lf(loss)) => loss.curvature(),
            _ => 0.5,
        };
        let mean = factor * trace;
        let variance = 2.0 * factor * factor * forms.numerator.norm_squared();
        Ok(match (law, test.form) {
            (NullLaw::Normal, _) => Self::Normal {
                mean,
                sd: variance.sqrt(),
            },
            (_, Form::Standard) => Self::ChiSquared {
                scale: 2.0 * mean / variance,
                df: 2.0 * mean * mean / variance,
            },
            _ if test.known_scale => Self::ChiSquared {
                scale: trace,
                df: trace,
            },
            _ => Self::F {
                numerator: trace,
                denominator: contrast.denominator_trace,
            },
        })
    }

    /// The probability of a larger statistic.
    pub(crate) fn tail(self, statistic: f64) -> Option<f64> {
        match self {
            Self::ChiSquared { scale, df } => Some(ChiSquared::new(df).ok()?.sf(scale * statistic)),
            Self::Normal { mean, sd } => Some(Normal::new(mean, sd).ok()?.sf(statistic)),
            Self::F {
                numerator,
                denominator,
            } => {
                let share = denominator / (denominator + numerator * statistic.max(0.0));
                checked_beta_reg(0.5 * denominator, 0.5 * numerator, share).ok()
            }
        }
    }
}

/// `P(e' (N - ratio D) e > 0)` for Gaussian errors `e`, where `ratio` is the
/// observed numerator over the observed denominator.
fn exact_tail(forms: &Forms, ratio: f64, codimension: f64) -> f64 {
    let inside = eigenvalues(&(&forms.numerator - &forms.denominator * ratio));
    // Each direction that both models fit is a zero, up to rounding.
    let noise = 1e-12
        * inside
            .iter()
            .fold(0.0, |most: f64, value| most.max(value.abs()));
    let terms = inside
        .iter()
        .filter(|value| value.abs() > noise)
        .map(|&value| (value, 1.0));
    upper_tail(&terms.chain([(-ratio, codimension)]).collect::<Vec<_>>())
}
