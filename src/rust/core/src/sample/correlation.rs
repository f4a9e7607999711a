//! A model's correlation between the errors of its rows, through one parameter.

use super::Tensor;
use crate::error::require;
use crate::Result;

#[derive(Debug, Clone, Copy)]
pub enum Correlation<'a> {
    /// An autoregression of order one. Each row has the correlation
    /// `parameter^gap` with its `previous` row, or starts a series if that is itself.
    Serial {
        previous: &'a [usize],
        gaps: &'a [f64],
    },
    /// The random effect of this tensor, with the parameter as its variance. It
    /// has too many levels for a column each, so it is taken into the errors.
    Absorbed { tensor: usize },
}

/// The correlation after `gap` steps, if it is `parameter` after one.
#[inline]
pub fn correlation_after(gap: f64, parameter: f64) -> f64 {
    match gap {
        1.0 => parameter,
        gap if gap.fract() == 0.0 => parameter.powf(gap),
        gap => parameter.max(0.0).powf(gap),
    }
}

impl Correlation<'_> {
    pub(crate) fn check(&self, rows: usize, tensors: &[Tensor]) -> Result<()> {
        match *self {
            Self::Serial { previous, gaps } => require(
                previous.len() == rows
                    && gaps.len() == rows
                    && previous.iter().all(|&row| row < rows)
                    && gaps.iter().all(|&gap| gap > 0.0),
                "The order in time does not suit the data.",
            ),
            Self::Absorbed { tensor } => require(
                (tensors.get(tensor)).is_some_and(|t| {
                    t.margins.len() == 1 && t.levels().is_some() && t.root.is_empty()
                }),
                "Only a random effect can be absorbed.",
            ),
        }
    }

    /// The row that whitening subtracts from `row`, and its factor.
    #[inline]
    pub fn lag(&self, row: usize, parameter: f64) -> Option<(usize, f64)> {
        match self {
            Self::Serial { previous, gaps } if previous[row] != row => {
                Some((previous[row], correlation_after(gaps[row], parameter)))
            }
            _ => None,
        }
    }

    /// The parameter at a position on the whole real line, where it is searched.
    pub fn parameter_at(&self, position: f64) -> f64 {
        match self {
            Self::Serial { .. } => position.tanh(),
            Self::Absorbed { .. } => position.exp(),
        }
    }

    /// The inverse of [`Self::parameter_at`].
    pub fn position_of(&self, parameter: f64) -> f64 {
        match self {
            Self::Serial { .. } => parameter.atanh(),
            Self::Absorbed { .. } => parameter.ln(),
        }
    }

    /// The parameter on a scale where like changes matter alike.
    pub fn magnitude(&self, parameter: f64) -> f64 {
        match self {
            Self::Serial { .. } => parameter.atanh(),
            Self::Absorbed { .. } => parameter.ln_1p(),
        }
    }

    /// The parameters from which a search should start, if one start may not do.
    pub fn starts(&self) -> &'static [f64] {
        match self {
            Self::Serial { .. } => &[0.0, 0.95, 0.5, 0.8],
            Self::Absorbed { .. } => &[],
        }
    }

    /// The positions between which it is searched.
    pub fn bounds(&self) -> (f64, f64) {
        match self {
            Self::Serial { .. } => (-2.3, 3.8),
            Self::Absorbed { .. } => (-18.0, 18.0),
        }
    }
}
