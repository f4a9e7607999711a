//! Memory from R for results whose size grows with the data.

use extendr_api::prelude::*;
use ssbackfit_core::{Error, Result};

/// Below this many numbers, R is asked directly.
const SMALL: usize = 1 << 16;

/// A vector of zeros, or of any values if it is small.
///
/// R reports a failed allocation by a long jump, which would skip the release of
/// every R object that Rust holds. Asking through R's evaluator catches it.
pub fn vector(length: usize) -> Result<Robj> {
    if length < SMALL {
        return Ok(Robj::alloc_vector(
            extendr_api::rtype_to_sxp(Rtype::Doubles),
            length,
        ));
    }
    let attempt = lang!("try", lang!("double", length as f64), silent = true).eval();
    (attempt.ok().filter(Robj::is_real)).ok_or(Error::OutOfMemory {
        megabytes: length >> 17,
    })
}

pub fn matrix(rows: usize, columns: usize) -> Result<Robj> {
    let mut values = vector(rows * columns)?;
    let shaped = values
        .set_attrib("dim", [rows as i32, columns as i32])
        .is_ok();
    shaped
        .then_some(values)
        .ok_or_else(|| Error::Invalid("The result is too large for R.".into()))
}

/// `target`, with `values` written to it.
pub fn copy(values: &[f64], mut target: Robj) -> Robj {
    if !values.is_empty() {
        target
            .as_real_slice_mut()
            .unwrap_or_default()
            .copy_from_slice(values);
    }
    target
}
