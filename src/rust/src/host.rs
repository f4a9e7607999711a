//! R as the engine's host. All of this runs on R's own thread.

use extendr_api::prelude::*;
use ssbackfit_core::runtime::{self, Host};
use ssbackfit_core::thresholds;

use crate::fields::Fields;

/// R functions that catch their own conditions, so that none jumps over Rust.
struct Callbacks {
    poll: Option<Function>,
    loss: Option<Function>,
}

impl Host for Callbacks {
    fn poll(&mut self, progress: f64) -> bool {
        let answer = self
            .poll
            .as_ref()
            .map(|poll| poll.call(pairlist!(progress)));
        answer.is_none_or(|answer| answer.is_ok_and(|value| value.as_bool() == Some(true)))
    }

    fn loss(&mut self, values: &[f64]) -> Option<Vec<f64>> {
        let losses = self
            .loss
            .as_ref()?
            .call(pairlist!(Robj::from(values)))
            .ok()?;
        losses
            .as_real_vector()
            .filter(|losses| losses.len() == values.len())
    }
}

/// Runs `job` on the threads that `host` allows, with its callbacks and thresholds.
pub fn run<T: Send>(
    host: &Robj,
    job: impl FnOnce() -> ssbackfit_core::Result<T> + Send,
) -> ssbackfit_core::Result<T> {
    let host = Fields::new(host)?;
    let moved = host.optional("thresholds", Fields::list)?;
    for threshold in thresholds::ALL {
        threshold.set(moved.and_then(|moved| moved.count(threshold.name).ok()));
    }
    let mut callbacks = Callbacks {
        poll: host.function("poll"),
        loss: host.function("loss"),
    };
    runtime::run(host.count("threads")?, &mut callbacks, job)
}
