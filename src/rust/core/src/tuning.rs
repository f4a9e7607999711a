//! Constants.

pub const FIRST_KNOTS: usize = 32;
pub const MARGIN_KNOTS: usize = 10;
pub const MOST_KNOTS: usize = 512;
pub const SERVED_SPACINGS: f64 = 0.7;
pub const NEGLIGIBLE_EIGENVALUE: f64 = 1e-5;
pub const LEAST_REPEATED_EIGENVALUE: f64 = 3e-3;
pub const FLEXIBLE_SDS: f64 = 0.5;
pub const LEADING_STIFFNESS: f64 = 1.0;
pub const USABLE_SHARE: f64 = 0.75;
pub const PATTERN_CHANCE: f64 = 0.01;
pub const AIC_SLACK: f64 = 4.0;
pub const MOST_TARGETS: usize = 4;
pub const EXACT_SHARE: f64 = 1e-3;
pub const JUMP_SHARE: f64 = 0.2;
pub const NULL_TOLERANCE: f64 = 0.03;
pub const SCAN_WEIGHTS: [f64; 8] = [4.0, 4.0, 2.0, 1.0, 1.0, 0.5, 0.25, 0.25];
pub const SCANNED_PIECES: usize = 256;

pub const LEAST_SCANNED_EIGENVALUE: f64 = 0.01;
pub const SCANNED_STRETCH: f64 = 1.55;

pub const PATTERN_RATIO: f64 = 1.3;

pub const TARGET_PENALTY: f64 = 3.0;
