//! Null distributions that need no resampling.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};
use statrs::function::beta::checked_beta_reg;

use super::contrast::Contrast;
use super::statistic::Forms;
use super::{upper_tail, Calibration, Form, Procedure, Statistic};
use crate::error::require;
use crate::linalg::eigenvalues;
use crate::Result;

/// The distribution that a statistic is compared with.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reference {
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

impl Reference {
    /// Matches the mean and variance of the whole numerator matrix `A`, which
    /// are `tr(A)` and `2 tr(A^2)`.
    pub(super) fn new(contrast: &Contrast, forms: &Forms, procedure: &Procedure) -> Result<Self> {
        let trace = contrast.numerator_trace;
        require(
            trace > 0.0 && contrast.denominator_trace > 0.0,
            "The null has at least as many degrees of freedom as the model, so only a bootstrap \
             can calibrate this test.",
        )?;
        let factor = match (procedure.form, procedure.statistic) {
            (Form::F | Form::Leading, _) => 1.0 / trace,
            (_, Statistic::Lf(loss)) => loss.curvature(),
            _ => 0.5,
        };
        let mean = factor * trace;
        let variance = 2.0 * factor * factor * forms.numerator.norm_squared();
        Ok(match (procedure.calibration, procedure.form) {
            (Calibration::Normal, _) => Self::Normal {
                mean,
                sd: variance.sqrt(),
            },
            (_, Form::Standard) => Self::ChiSquared {
                scale: 2.0 * mean / variance,
                df: 2.0 * mean * mean / variance,
            },
            _ if procedure.known_scale => Self::ChiSquared {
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
    pub(super) fn tail(self, statistic: f64) -> Option<f64> {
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
pub(super) fn exact_tail(forms: &Forms, ratio: f64, codimension: f64) -> f64 {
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
