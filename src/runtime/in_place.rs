//! Running work on the calling thread, when it is too little to be worth waking another core.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Mutex, PoisonError, mpsc};

use gsot::Monitor;
use rayon::ThreadPoolBuilder;

use super::interrupt::CtrlC;
use super::memory;
use crate::error::Result;

/// With no thread to watch over it, the work listens for itself.
struct Unwatched(Mutex<CtrlC>);

impl Monitor for Unwatched {
    fn interrupted(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).is_pressed()
    }

    fn memory_limit(&self) -> u64 {
        memory::default_limit()
    }
}

/// This thread is a pool of one until the work ends. Outside any pool a parallel loop would start
/// rayon's global one, and `use_current_thread` would leak a pool for each thread of a server.
pub fn run<T: Send + 'static>(
    work: impl FnOnce(&dyn Monitor) -> Result<T> + Send + 'static,
) -> Result<T> {
    let mut workers = Vec::new();
    let builder = ThreadPoolBuilder::new().num_threads(1).spawn_handler(|worker| {
        workers.push(worker);
        Ok(())
    });
    let (sender, receiver) = mpsc::sync_channel(1);
    builder.build().expect("no thread is started").spawn(move || {
        let monitor = Unwatched(CtrlC::new().into());
        drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(&monitor)))));
    });
    // The pool has been dropped, so its worker returns after this one job.
    workers.into_iter().for_each(|worker| worker.run());
    receiver.recv().expect("the job has run").unwrap_or_else(|panic| resume_unwind(panic))
}
