//! Compression of the rows: everything whose cost grows with n.
//!
//! Each covariate is cut into cells about a bandwidth wide. Within a cell a
//! smooth function is a polynomial with [`ORDER`] coefficients, so the rows
//! enter only through their moments.

mod axis;
mod cell;
mod column;
mod combination;
mod copies;
mod data;
mod dependence;
mod elsewhere;
mod exposure;
mod frame;
mod joint;
mod layout;
mod pass;
mod products;
mod sheet;
mod spline;
mod sums;
mod support;
mod tally;
mod tensor;
mod warp;
mod whitening;

pub use axis::{near, Axis, Measure};
pub use cell::{Cell, Locator};
pub use column::Column;
pub use combination::Combination;
pub use copies::{copies, mix, Patterns};
pub use data::{Covariate, Data, Extent, Reference};
pub use dependence::Dependence;
pub use elsewhere::{decode, encode, Additive, Elsewhere, Part, Question};
pub use frame::Frame;
pub use joint::Entries;
pub use layout::Layout;
pub use products::Products;
pub use sheet::Sheet;
pub use spline::Spline;
pub use sums::{Plan, Training, View};
pub use support::{Cut, Support};
pub use tally::Tally;
pub use tensor::{Grid, Margin, Mesh, Side, Tensor};
pub use warp::{Quantile, Warp};
pub use whitening::Joint;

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
