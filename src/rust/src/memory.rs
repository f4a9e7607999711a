//! Memory from R for results whose size grows with the data.

use std::ffi::{c_uint, c_void};

use extendr_api::prelude::*;

use ssbackfit_core::{Error, Result};

/// Below this many numbers, R is asked directly.
const SMALL: usize = 1 << 16;

extern "C" {
    fn Rf_allocVector(kind: c_uint, length: isize) -> *mut c_void;
    fn R_tryCatchError(
        body: unsafe extern "C" fn(*mut c_void) -> *mut c_void,
        sample: *mut c_void,
        handler: Option<unsafe extern "C" fn(*mut c_void, *mut c_void) -> *mut c_void>,
        handler_data: *mut c_void,
    ) -> *mut c_void;
}

/// It holds nothing, so R may jump out of it.
unsafe extern "C" fn allocate(length: *mut c_void) -> *mut c_void {
    const DOUBLES: c_uint = 14;
    Rf_allocVector(DOUBLES, *length.cast::<isize>())
}

/// A vector of any values. Its pages are first touched by the threads that fill it.
///
/// R reports a failed allocation by a long jump, which would skip the release of
/// every R object that Rust holds. So a large one is asked for under a handler.
pub fn vector(length: usize) -> Result<Robj> {
    if length < SMALL {
        return Ok(Robj::alloc_vector(
            extendr_api::rtype_to_sxp(Rtype::Doubles),
            length,
        ));
    }
    let (mut wanted, none) = (length as isize, std::ptr::null_mut());
    // SAFETY: this is R's own thread, and `wanted` outlives the call.
    let attempt = unsafe {
        Robj::from_sexp(R_tryCatchError(allocate, (&raw mut wanted).cast(), None, none).cast())
    };
    let mut values = Some(attempt)
        .filter(Robj::is_real)
        .ok_or(Error::OutOfMemory {
            megabytes: length >> 17,
        })?;
    ask_for_huge_pages(values.as_real_slice_mut().unwrap_or_default());
    Ok(values)
}

/// They spare most of the page faults, which otherwise take longer than the filling.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(values: &mut [f64]) {
    const PAGE: usize = 2 << 20;
    let start = values.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(PAGE);
    let length = size_of_val(values).saturating_sub(skipped) / PAGE * PAGE;
    if length > 0 {
        // SAFETY: the range lies within `values`, and the advice changes no content.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn ask_for_huge_pages(_: &mut [f64]) {}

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
