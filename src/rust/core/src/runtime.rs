//! Runs a job on worker threads while the calling thread stays free to talk
//! to its host.
//!
//! Each call builds its own pool and drops it, because a long-lived pool has
//! no threads in a forked child and would hang there.

use std::cell::OnceCell;
use std::panic::{catch_unwind, resume_unwind, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{channel, RecvTimeoutError, Sender};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Error, Result};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// What a job may need from the thread that started it.
pub trait Host {
    /// Receives the share of the announced work that is done. Returning `false`
    /// cancels the job.
    fn poll(&mut self, progress: f64) -> bool;

    /// Applies the host's loss function to each value. `None` cancels the job.
    fn loss(&mut self, values: &[f64]) -> Option<Vec<f64>>;
}

enum Message {
    Loss(Vec<f64>, Sender<Option<Vec<f64>>>),
    Finished,
}

struct Shared {
    cancelled: AtomicBool,
    done: AtomicUsize,
    total: AtomicUsize,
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

/// Counts one announced step as done.
pub fn advance() {
    with_shared(|shared| shared.done.fetch_add(1, Relaxed));
    checkpoint();
}

/// Has the calling thread apply [`Host::loss`], and waits for the answer.
pub fn host_loss(values: Vec<f64>) -> Vec<f64> {
    let (reply, answer) = channel();
    with_shared(|shared| shared.host.send(Message::Loss(values, reply)));
    match answer.recv() {
        Ok(Some(losses)) => losses,
        _ => resume_unwind(Box::new(Cancelled)),
    }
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
                    Ok(Message::Loss(values, reply)) => {
                        let losses = running.then(|| host.loss(&values)).flatten();
                        running = losses.is_some();
                        let _ = reply.send(losses);
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                    Ok(Message::Finished) | Err(RecvTimeoutError::Disconnected) => break,
                }
                if running && last_poll.elapsed() >= POLL_INTERVAL {
                    let total = shared.total.load(Relaxed).max(1) as f64;
                    running = host.poll((shared.done.load(Relaxed) as f64 / total).min(1.0));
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
