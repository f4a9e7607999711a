use std::thread::{current, ThreadId};

use rayon::prelude::*;

use super::{call_host, checkpoint, run, Host};
use crate::Error;

/// Doubles each value, cancels at the first poll if asked to, and notes its callers.
struct Recorder {
    cancel: bool,
    callers: Vec<ThreadId>,
}

impl Host for Recorder {
    fn poll(&mut self, _progress: f64) -> bool {
        self.callers.push(current().id());
        !self.cancel
    }

    fn call(&mut self, _: &str, arguments: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
        self.callers.push(current().id());
        Some(vec![arguments[0].iter().map(|value| 2.0 * value).collect()])
    }
}

#[test]
fn a_host_cancels_an_endless_job() {
    let mut host = Recorder {
        cancel: true,
        callers: Vec::new(),
    };
    let spin = |_: u32| loop {
        checkpoint();
    };
    let outcome = run(2, &mut host, || {
        Ok((0..8).into_par_iter().map(spin).collect::<Vec<()>>())
    });
    assert_eq!(outcome, Err(Error::Interrupted));
}

#[test]
fn only_the_calling_thread_serves_the_host() {
    let mut host = Recorder {
        cancel: false,
        callers: Vec::new(),
    };
    let job = || {
        let losses = (0..50)
            .into_par_iter()
            .map(|k| call_host::<1>("loss", &[&[f64::from(k)]])[0][0]);
        Ok((losses.sum::<f64>(), rayon::current_num_threads()))
    };
    assert_eq!(run(3, &mut host, job), Ok((2450.0, 3)));
    assert!(host.callers.len() >= 50 && host.callers.iter().all(|&id| id == current().id()));
}
