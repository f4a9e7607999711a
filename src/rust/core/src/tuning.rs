//! The named constants of the engine that can move a fit, an interval or a p-value.
//!
//! Each says where it comes from. *Derived*: from a bound on an error. *Tuned*: among a few values,
//! on the designs of `bench/scorecard.R`. *Set*: by judgement, and checked on those designs.
//! The sizes at which an algorithm changes, but not its answer, are in `thresholds.rs`.

// The basis.

/// A curve's knots at first, and at most. Set.
pub const FIRST_KNOTS: usize = 32;
pub const MOST_KNOTS: usize = 512;
/// The knots of a surface's margin at first, and of a curve for each level. Set: mgcv's default `k`.
pub const MARGIN_KNOTS: usize = 10;
/// A basis serves Gaussian bandwidths of at least this many knot spacings. Set. A local line then
/// keeps 5% of the shortest wave that the splines hold.
pub const SERVED_SPACINGS: f64 = 0.7;
/// A function is left out if its smoother keeps less of it than this. Set.
pub const NEGLIGIBLE_EIGENVALUE: f64 = 1e-5;
/// The same for an interaction or for the curves of many levels, whose functions are dear. Set.
pub const LEAST_REPEATED_EIGENVALUE: f64 = 3e-3;
/// Knots are added if a pattern in the residuals has a p-value below this. Set.
pub const PATTERN_CHANCE: f64 = 0.01;
/// For a fit or a confounder, its mean square must also be this many times the noise's. Set.
pub const PATTERN_RATIO: f64 = 1.3;

// The fit.

/// The fall in minus twice the log likelihood for which a curve gets local parabolas. Set.
pub const CLEAR_GAIN: f64 = 4.0;
/// A curve that is stiffer than this step of its grid spends too little for such a fall. Set.
pub const FIRST_RAISED_STEP: usize = 10;
/// Nothing would hold a parabola of which the other terms leave less than this share. Set.
pub const IDENTIFIED_SHARE: f64 = 1e-3;
/// Drafts end with a step that is shorter than this, in units of the noise. Set.
pub const DRAFT_TOLERANCE: f64 = 0.1;
/// Local scoring of a null model ends with a step below this, in units of the noise. Set.
pub const NULL_TOLERANCE: f64 = 0.03;
/// Shorter steps than this may be no more than the smoothers' numerical error. Set.
pub const STALLED: f64 = 1e-4;
/// The share of a Cox model's risk set that may come or go within a period. Set.
pub const TURNOVER: f64 = 0.1;
/// An early event has next to no expected count, and Newton's method would take it for a vast
/// effect, as would a search. So where the information need not be exact, an event's is at least
/// this share of the rows' mean. Derived: that adds at most half its square to the whole.
pub const LEAST_INFORMATION: f64 = 0.1;

// Confounders.

/// In a test, a selected bandwidth is at most this many of its covariate's standard deviations. Set.
pub const FLEXIBLE_SDS: f64 = 0.5;
/// A nuisance term has at least the functions with `(omega h)^2` up to its degree plus this. Tuned.
/// Its smoother would keep about two fifths of the last one.
pub const LEADING_STIFFNESS: f64 = 1.0;
/// Each nuisance term may grow to one share of the rows, and this many shares are left for the test.
/// Tuned, on the covariates of `mtcars`, where one share left a test a quarter of its power.
pub const SPARED_SHARES: f64 = 3.0;
/// A basis grows once a nuisance term has more than this share of its functions. Set.
pub const USABLE_SHARE: f64 = 0.75;
/// The smallest order whose AIC is within this of the best is taken. Set.
pub const AIC_SLACK: f64 = 4.0;
/// The cost of a degree of freedom in predicting a tested column, in place of the AIC's 2. Tuned.
pub const TARGET_PENALTY: f64 = 3.0;
/// The most combinations of the tested columns that the nuisance terms must predict. Set.
pub const MOST_TARGETS: usize = 4;
/// A column is a function of a term that leaves less than this share of its variance. Set.
pub const EXACT_SHARE: f64 = 1e-3;
/// If the term leaves less than this, the column may be such a function but for a few jumps. Set.
pub const JUMP_SHARE: f64 = 0.2;
/// An adjustment is dropped if its squared shift and its added variance come to less than this share
/// of the coefficients' variance. Derived: no estimate then moves by a quarter of its error.
pub const NEGLIGIBLE_SHIFT: f64 = 0.05;

// Tests and intervals.

/// The shares of the level, from a scan's stiffest alternative on. Later ones halve. Set.
pub const SCAN_WEIGHTS: [f64; 8] = [4.0, 4.0, 2.0, 1.0, 1.0, 0.5, 0.25, 0.25];
/// The most bandwidths into which a scan cuts a covariate, or four times this if the fit is finer. Set.
pub const SCANNED_PIECES: usize = 256;
/// An alternative leaves out the functions that it keeps less of than this share of its most. Set.
pub const LEAST_SCANNED_EIGENVALUE: f64 = 0.01;
/// A basis serves a scan at bandwidths this many times finer than it serves a fit. Set.
pub const SCANNED_STRETCH: f64 = 1.55;
/// From this ratio on, a loss function statistic owes much to its small denominator. Set.
pub const LARGE_RATIO: f64 = 0.5;
/// A residual that keeps less than this of its error's variance is mostly rounding error and
/// smoothing bias. Set.
pub const LEAST_KEPT: f64 = 1e-4;
/// A row whose leverage times its excess kurtosis is below this joins the Gaussian limit. Derived: all
/// such rows change a statistic's variance by under half this share.
pub const NEARLY_GAUSSIAN: f64 = 0.01;
/// Degrees of freedom beyond this are not refined. Derived: the 97.5% point of t is then within 1.3%
/// of the normal one.
pub const AMPLE_DF: f64 = 100.0;
