//! Running work on the solver's threads while the calling thread watches over it.

mod in_place;
pub mod interrupt;
pub mod memory;
mod progress;
pub mod python;
mod sigint;

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::Duration;

use gsot::Monitor;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use self::interrupt::CtrlC;
use self::progress::Bar;
use crate::error::{Error, Result};

/// How often an interrupt is looked for, which then seems immediate.
const TICK: Duration = Duration::from_millis(50);

/// What the work and its watcher tell each other.
pub struct Watch {
    stop: AtomicBool,
    /// The bits of the latest error.
    error: AtomicU64,
    solved: AtomicUsize,
}

impl Watch {
    pub fn count_solved(&self) {
        self.solved.fetch_add(1, Relaxed);
    }
}

impl Monitor for Watch {
    fn interrupted(&self) -> bool {
        self.stop.load(Relaxed)
    }

    fn progress(&self, error: f64) {
        self.error.store(error.to_bits(), Relaxed);
    }

    fn memory_limit(&self) -> u64 {
        memory::default_limit()
    }
}

/// As many as Polars has.
pub fn threads() -> usize {
    static THREADS: OnceLock<usize> = OnceLock::new();
    *THREADS.get_or_init(|| {
        let asked =
            std::env::var("POLARS_MAX_THREADS").ok().and_then(|count| count.trim().parse().ok());
        asked
            .filter(|&count| count > 0)
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
    })
}

fn pool() -> Result<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    // A forked process inherits the pool without its threads, and needs its own.
    if let Some((_, pool)) = slot.filter(|&(process, _)| process == std::process::id()) {
        return Ok(pool);
    }
    let builder =
        ThreadPoolBuilder::new().num_threads(threads()).thread_name(|k| format!("gsot-{k}"));
    let pool = builder
        .build()
        .map_err(|error| Error::Memory(format!("the solver's threads could not start: {error}")))?;
    Ok(slot.insert((std::process::id(), Box::leak(Box::new(pool)))).1)
}

/// Runs `work`, and stops it when `interrupted` says so. It returns only once the work has ended.
fn run<T: Send>(
    mut bar: Bar,
    mut interrupted: impl FnMut() -> bool,
    work: impl FnOnce(&Watch) -> Result<T> + Send,
) -> Result<T> {
    let watch =
        &Watch { stop: false.into(), error: f64::INFINITY.to_bits().into(), solved: 0.into() };
    let (sender, receiver) = mpsc::channel();
    pool()?.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(work(watch))));
        loop {
            match receiver.recv_timeout(TICK) {
                Ok(result) => return result,
                // The work has panicked, and the scope will pass that on.
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Interrupted),
                Err(RecvTimeoutError::Timeout) if watch.interrupted() => {}
                Err(RecvTimeoutError::Timeout) => {
                    bar.update(
                        f64::from_bits(watch.error.load(Relaxed)),
                        watch.solved.load(Relaxed),
                    );
                    watch.stop.store(interrupted(), Relaxed);
                }
            }
        }
    })
}

/// Runs the work of an expression, for `problems` groups.
pub fn run_in_query<T: Send>(
    progress: Option<bool>,
    tol: f64,
    problems: usize,
    work: impl FnOnce(&Watch) -> Result<T> + Send,
) -> Result<T> {
    let mut ctrl_c = CtrlC::new();
    run(Bar::new(progress, tol, problems), move || ctrl_c.is_pressed(), work)
        .inspect_err(interrupt::pass_on)
}

/// Runs the work of an expression that applies a model to so many rows.
pub fn run_on_rows<T: Send + 'static>(
    rows: usize,
    work: impl FnOnce(&dyn Monitor) -> Result<T> + Send + 'static,
) -> Result<T> {
    // Handing one row to another core takes longer than the row's work.
    if rows == 1 {
        return in_place::run(work).inspect_err(interrupt::pass_on);
    }
    run_in_query(Some(false), 0.0, 1, |watch| work(watch))
}

/// Runs work without the GIL. An exception from a signal handler stops it, and is raised.
pub fn run_from_python<T: Send>(
    py: Python,
    progress: Option<bool>,
    tol: f64,
    work: impl FnOnce(&Watch) -> Result<T> + Send,
) -> PyResult<T> {
    let mut raised = None;
    let result = py.detach(|| {
        let interrupted = || {
            raised = Python::try_attach(|py| py.check_signals().err()).flatten();
            raised.is_some()
        };
        run(Bar::new(progress, tol, 1), interrupted, work)
    });
    raised.map_or_else(|| Ok(result?), Err)
}
