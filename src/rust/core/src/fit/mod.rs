//! The additive fit: bandwidths, the backfitting equations, and uncertainty.

mod absorbed;
mod adjustment;
mod budget;
mod coefficients;
mod component;
mod compress;
mod cycle;
mod design;
mod errors;
mod estimate;
mod levels;
mod leverage;
mod model;
mod reader;
mod robust;
mod search;
mod settle;
mod system;
mod uncertainty;

pub use adjustment::Protection;
pub use coefficients::Coefficients;
pub use component::{Field, Stored};
pub use cycle::Convergence;
pub use design::{Design, Slot};
pub use errors::{standard_errors, Reading};
pub use estimate::{draft, fit, Draft, Fit, RowOutput, Settings, Solver};
pub use levels::{Levels, Nesting};
pub use leverage::{largest_clusters, members, power_sums, Rotated};
pub use model::{Adjustment, Model};
pub use reader::{Chosen, RowReader};
pub use robust::Sandwich;
pub use search::{
    adjust, Adjusted, Budget, Confounder, Criterion, Excess, Reproduced, Request, Scale, Tested,
};
pub(crate) use search::{finest_candidate, most_pieces, pieces_for_rows};
pub use system::System;
pub use uncertainty::{leverages, spectrum, uncertainty, Errors, Inquiry, Uncertainty, Variance};
