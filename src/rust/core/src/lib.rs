//! Additive models by simplified smooth backfitting, and tests of their terms.
//!
//! Data flow one way: [`rows`] compresses the sample, [`smooth`] builds the
//! smoothers on the compressed sample, [`terms`] makes columns of them, [`fit`] solves the backfitting
//! equations, and [`hypothesis`] compares two fits. No step forms an n-by-n
//! matrix. Where the rows are elsewhere, each step asks [`parts`] for its sums.
//! The derivation is in docs/architecture.md.

pub mod canonical;
pub mod error;
pub mod fit;
pub mod hypothesis;
pub mod limits;
pub mod linalg;
pub mod parts;
pub mod rows;
pub mod runtime;
pub mod smooth;
pub mod terms;
pub mod thresholds;

pub use error::{Error, Result};
