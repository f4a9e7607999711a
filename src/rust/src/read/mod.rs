//! From R lists to the engine's types.

mod functions;
mod hypothesis;
mod model;
mod sample;

use extendr_api::prelude::*;

use ssbackfit_core::Error;

/// The engine numbers curves' covariates before tensors, and R mixes them.
pub struct Sources(Vec<usize>);

impl Sources {
    /// An error, with R's position of the covariate at fault.
    pub fn failure(&self, error: &Error) -> Robj {
        let position = self.0.iter().position(|&s| Some(s) == error.covariate());
        crate::write::failure(error, position.map_or(0, |k| k + 1))
    }
}
