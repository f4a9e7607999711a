//! The additive fit: bandwidths, the backfitting equations, and uncertainty.

mod coefficients;
mod cycle;
mod design;
mod estimate;
mod model;
mod search;
mod system;
mod uncertainty;

pub use coefficients::Coefficients;
pub use cycle::Convergence;
pub use design::{Design, RowReader, Slot};
pub use estimate::{fit, Fit, RowOutput, Settings, Solver};
pub use model::{Bandwidth, Model, Term};
pub use search::Criterion;
pub use system::System;
pub use uncertainty::{leverages, spectrum, uncertainty, Uncertainty};
