//! R as the engine's host. All of this runs on R's own thread.

use extendr_api::prelude::*;

use crate::fields::Fields;

use ssbackfit_core::runtime::Host;
use ssbackfit_core::{runtime, thresholds, Result};

/// R functions that catch their own conditions, so that none jumps over Rust.
struct Callbacks<'a>(&'a Fields);

impl Host for Callbacks<'_> {
    fn poll(&mut self, progress: f64) -> bool {
        let answer = (self.0.function("poll")).map(|poll| poll.call(pairlist!(progress)));
        answer.is_none_or(|answer| answer.is_ok_and(|value| value.as_bool() == Some(true)))
    }

    fn call(&mut self, function: &str, arguments: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
        let arguments = List::from_values(
            arguments
                .iter()
                .map(|values| Robj::from(&values[..]))
                .collect::<Vec<_>>(),
        );
        let results = self
            .0
            .function("call")?
            .call(pairlist!(function, arguments))
            .ok()?;
        results
            .as_list()?
            .values()
            .map(|values| values.as_real_vector())
            .collect()
    }
}

/// Moves the thresholds that `host` names, and restores the others.
pub fn set_thresholds(host: &Fields) -> Result<()> {
    let moved = host.optional("thresholds", Fields::list)?;
    for threshold in thresholds::ALL {
        threshold.set(moved.and_then(|moved| moved.count(threshold.name).ok()));
    }
    Ok(())
}

/// Runs `job` on the threads that `host` allows, with its callbacks.
pub fn run<T: Send>(host: &Fields, job: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    runtime::run(host.count("threads")?, &mut Callbacks(host), job)
}
