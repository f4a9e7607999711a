//! The one error type of the engine.

/// Why a fit or a test could not be computed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error(
        "h = {bandwidth:.3e} is too small for the spread of the covariate: it needs more than \
         {limit} {unit}. Use a larger h, or transform the covariate."
    )]
    BandwidthTooSmall {
        covariate: usize,
        bandwidth: f64,
        limit: usize,
        unit: &'static str,
    },
    #[error(
        "The model needs {needed} basis functions, and the limit is {limit}. Use larger \
         bandwidths or fewer terms."
    )]
    BasisTooLarge { needed: usize, limit: usize },
    #[error(
        "The model needs {needed} sums of products, and the limit is {}. Use fewer surfaces or \
         levels, or larger bandwidths.",
        crate::limits::JOINT_SUMS
    )]
    TooManySums { needed: usize },
    #[error(
        "This needs about {megabytes} MB more memory, which the system will not grant. Use larger \
         bandwidths, or fewer terms or rows."
    )]
    OutOfMemory { megabytes: usize },
    #[error("The backfitting equations are singular. Use larger bandwidths or fewer terms.")]
    Singular,
    #[error("The model fits the response perfectly, so there is no noise to test against.")]
    PerfectFit,
    #[error(
        "The null and the full model give the same fit, so there is nothing to test. The term is \
         aliased, has too few distinct values, or has too large a bandwidth."
    )]
    NothingToTest,
    #[error(
        "The loss overflows at these differences between the fits. Use a smaller `s` in linex(), \
         or rescale the response."
    )]
    LossOverflow,
    #[error(
        "Local scoring found no valid means for {0}. Use the default link, or larger bandwidths."
    )]
    NoValidMeans(String),
    #[error("The parts of the data have yet to answer.")]
    Pending,
    #[error("The computation was interrupted.")]
    Interrupted,
}

impl Error {
    /// A short stable name, which a host can turn into a condition class.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Invalid(_) => "input",
            Self::NoValidMeans(_) => "convergence",
            Self::BandwidthTooSmall { .. }
            | Self::BasisTooLarge { .. }
            | Self::TooManySums { .. }
            | Self::OutOfMemory { .. } => "limit",
            Self::Singular => "singular",
            Self::PerfectFit => "perfect_fit",
            Self::NothingToTest => "nothing_to_test",
            Self::LossOverflow => "loss",
            Self::Pending => "pending",
            Self::Interrupted => "interrupted",
        }
    }

    /// The covariate at fault, if the error concerns one.
    pub fn covariate(&self) -> Option<usize> {
        match self {
            Self::BandwidthTooSmall { covariate, .. } => Some(*covariate),
            _ => None,
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with [`Error::Invalid`] unless `condition` holds.
pub fn require(condition: bool, message: &str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::Invalid(message.to_owned()))
    }
}
