//! Compression of the rows: everything whose cost grows with n.
//!
//! Each covariate is cut into cells about a bandwidth wide. Within a cell a
//! smooth function is a polynomial with [`ORDER`] coefficients, so the rows
//! enter only through their moments.

mod axis;
mod data;
mod frame;
mod products;
mod support;

pub use axis::{near, Axis, Measure};
pub use data::{Covariate, Data};
pub use frame::{Column, Frame};
pub use products::Products;
pub use support::{Cell, Locator, Support};

/// Coefficients of the polynomial in each cell, and the most nodes it has.
pub const ORDER: usize = 8;

/// Rows handled at a time. Sums are formed chunk by chunk in a fixed order,
/// which bounds rounding error and makes them independent of the threads.
pub const CHUNK: usize = 2048;

/// The ranges that cut `rows` rows into chunks of `size`.
pub fn chunks(rows: usize, size: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    (0..rows).step_by(size).map(move |start| {
        crate::runtime::checkpoint();
        start..rows.min(start + size)
    })
}
