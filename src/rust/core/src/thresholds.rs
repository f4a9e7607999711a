//! Every size at which the package changes its algorithm, in the engine or in R.
//!
//! Both sides of each are meant to give the same answer. A host may move them, so that
//! its tests can run both sides on the same data.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub struct Threshold {
    pub name: &'static str,
    pub default: usize,
    value: AtomicUsize,
}

impl Threshold {
    pub fn get(&self) -> usize {
        self.value.load(Relaxed)
    }
    /// For the whole process. `None` restores the default.
    pub fn set(&self, value: Option<usize>) {
        self.value.store(value.unwrap_or(self.default), Relaxed);
    }
}

macro_rules! table {
    ($($(#[$doc:meta])* $name:ident = $default:expr;)*) => {
        $($(#[$doc])* pub static $name: Threshold = Threshold {
            name: stringify!($name),
            default: $default,
            value: AtomicUsize::new($default),
        };)*

        pub static ALL: &[&Threshold] = &[$(&$name),*];
    };
}

table! {
    /// Beyond this many rows, cells are wider and ignore the warp's knots, since errors of
    /// interpolation average out within them.
    NARROW_CELLS = 3000;
    /// Beyond this many rows they are wider still, and do not repay the smallest eigenvalues.
    MEDIUM_CELLS = 20_000;
    /// About this many rows are compared to find copies.
    COMPARED_ROWS = 20_000;
    /// A search for confounders measures its design effects on one to two times this many
    /// independent rows, or on more if events are rare.
    MEASURED_ROWS = 4000;
    /// Up to this many rows or clusters, inference treats each one singly.
    FEW_UNITS = 10_000;
    /// Up to this many, each has an error of its own in a replicate.
    DRAWN_UNITS = 1000;
    /// A sandwich's degrees of freedom allow for the correlation between the residuals of this
    /// many of the most influential rows or clusters.
    PAIRED_UNITS = 100;
    /// The most sums that a part sends for such pairs. Beyond, it pairs only its own units.
    PAIR_SUMS = 1_000_000;
    /// The most sums that parts send for the leverage of levels that span them.
    LEVEL_SUMS = 20_000_000;
    /// The most powers and splines that a covariance is carried over to, for many rows.
    RAW_FUNCTIONS = 3500;
    /// The most bins of a tally that is still being added up.
    TALLY_BINS = 16_384;
    /// Up to this many event times, times columns, a Cox model without smooth terms has its exact
    /// information. Otherwise neighbouring risk sets share a mean.
    EXACT_RISK_SETS = 10_000_000;
    /// In R: a random effect with more levels is taken into the errors.
    COLUMN_LEVELS = 100;
    /// In R: in memory, with up to this many it still has a column each in a covariance.
    COVARIANCE_LEVELS = 1000;
    /// In R: with more than this many it gets a score test, and no scan.
    SCANNED_LEVELS = 400;
    /// Beyond this many rows, local scoring stops a step sooner.
    STRICT_SCORING = 20_000;
    /// In R: beyond this many parts, a worker adds up several before it answers.
    SINGLE_PARTS = 32;
}
