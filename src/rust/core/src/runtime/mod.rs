//! Runs a job on worker threads while the calling thread stays free to talk
//! to its host.
//!
//! Each call builds its own pool and drops it, because a long-lived pool has
//! no threads in a forked child and would hang there.

#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{channel, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// What a job may need from the thread that started it.
pub trait Host {
    /// Receives the share of the announced work that is done. Returning `false`
    /// cancels the job.
    fn poll(&mut self, progress: f64) -> bool;

    /// Calls one of the host's functions, such as a loss, on some vectors. `None` cancels the job.
    fn call(&mut self, function: &str, arguments: &[Vec<f64>]) -> Option<Vec<Vec<f64>>>;
}

enum Message {
    Call(&'static str, Vec<Vec<f64>>, Sender<Option<Vec<Vec<f64>>>>),
    Finished,
}

struct Shared {
    cancelled: AtomicBool,
    done: AtomicUsize,
    total: AtomicUsize,
    /// The stretch of the whole job that those steps stand for.
    stage: Mutex<(f64, f64)>,
    host: Sender<Message>,
}

/// The payload that unwinds a cancelled job.
struct Cancelled;

thread_local! {
    static SHARED: OnceCell<Arc<Shared>> = const { OnceCell::new() };
}

fn with_shared<T>(action: impl FnOnce(&Shared) -> T) -> Option<T> {
    SHARED.with(|cell| cell.get().map(|shared| action(shared)))
}

/// Leaves the job if it was cancelled. Long loops call this often.
pub fn checkpoint() {
    if with_shared(|shared| shared.cancelled.load(Relaxed)) == Some(true) {
        resume_unwind(Box::new(Cancelled));
    }
}

/// Waits for `work` that has no checkpoints, on a thread of its own. If the job
/// is cancelled, that thread is left to finish and its result is dropped.
pub fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let thread = std::thread::spawn(work);
    while !thread.is_finished() {
        checkpoint();
        std::thread::sleep(Duration::from_millis(2));
    }
    thread
        .join()
        .unwrap_or_else(|payload| resume_unwind(payload))
}

/// Announces `steps` more steps of work for the progress report.
pub fn expect_steps(steps: usize) {
    with_shared(|shared| shared.total.fetch_add(steps, Relaxed));
}

/// Counts a step of work whose length is not known. If some steps were announced for it, the
/// report then nears its end without reaching it.
pub fn add_step() {
    expect_steps(1);
    advance();
}

/// Counts one announced step as done.
pub fn advance() {
    with_shared(|shared| shared.done.fetch_add(1, Relaxed));
    checkpoint();
}

/// Starts a stretch of the job, between two fractions of the whole.
pub fn begin_stage(from: f64, to: f64) {
    with_shared(|shared| {
        *locked(&shared.stage) = (from, to);
        shared.done.store(0, Relaxed);
        shared.total.store(0, Relaxed);
    });
}

/// Has the calling thread apply [`Host::call`], and waits for its `N` results. Each is as long
/// as the first argument.
pub fn call_host<const N: usize>(function: &'static str, arguments: &[&[f64]]) -> [Vec<f64>; N] {
    let (rows, (reply, answer)) = (arguments[0].len(), channel());
    if rows == 0 {
        return [const { Vec::new() }; N];
    }
    let arguments = arguments.iter().map(|values| values.to_vec()).collect();
    with_shared(|shared| shared.host.send(Message::Call(function, arguments, reply)));
    (answer.recv().ok().flatten())
        .filter(|results| results.iter().all(|values| values.len() == rows))
        .and_then(|results| results.try_into().ok())
        .unwrap_or_else(|| resume_unwind(Box::new(Cancelled)))
}

/// A cancelled job may leave a lock poisoned, which harms nothing.
pub fn locked<T>(lock: &Mutex<T>) -> MutexGuard<'_, T> {
    lock.lock().unwrap_or_else(PoisonError::into_inner)
}

/// [`OnceLock::get_or_init`] without computing under the lock, which a stolen task could ask for.
pub fn once<T>(cell: &OnceLock<T>, compute: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let value = compute();
        cell.get_or_init(|| value)
    })
}

/// Runs `job` on `threads` workers, and serves `host` until it ends.
pub fn run<T: Send>(
    threads: usize,
    host: &mut dyn Host,
    job: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let (sender, messages) = channel();
    let shared = Arc::new(Shared {
        cancelled: AtomicBool::new(false),
        done: AtomicUsize::new(0),
        total: AtomicUsize::new(0),
        stage: Mutex::new((0.0, 1.0)),
        host: sender,
    });
    let mut outcome = None;
    let serve = |pool: &rayon::ThreadPool| {
        pool.in_place_scope(|scope| {
            scope.spawn(|_| {
                outcome = Some(catch_unwind(AssertUnwindSafe(job)));
                // The receiver outlives this scope, so the send cannot fail.
                let _ = shared.host.send(Message::Finished);
            });
            let mut last_poll = Instant::now();
            let mut running = true;
            loop {
                match messages.recv_timeout(POLL_INTERVAL) {
                    Ok(Message::Call(function, arguments, reply)) => {
                        let results = running.then(|| host.call(function, &arguments)).flatten();
                        running = results.is_some();
                        let _ = reply.send(results);
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    Ok(Message::Finished) | Err(RecvTimeoutError::Disconnected) => break,
                }
                if running && last_poll.elapsed() >= POLL_INTERVAL {
                    let total = shared.total.load(Relaxed).max(1) as f64;
                    let done = (shared.done.load(Relaxed) as f64 / total).min(1.0);
                    let (from, to) = *locked(&shared.stage);
                    running = host.poll(from + done * (to - from));
                    last_poll = Instant::now();
                }
                shared.cancelled.store(!running, Relaxed);
            }
        });
    };
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads.max(1))
        .stack_size(8 << 20)
        .build_scoped(
            |worker| {
                SHARED.with(|cell| drop(cell.set(Arc::clone(&shared))));
                worker.run();
            },
            serve,
        )
        .map_err(|cause| Error::Invalid(format!("Cannot start {threads} threads: {cause}.")))?;
    match outcome {
        Some(Ok(result)) if !shared.cancelled.load(Relaxed) => result,
        Some(Err(payload)) if !payload.is::<Cancelled>() => resume_unwind(payload),
        _ => Err(Error::Interrupted),
    }
}
