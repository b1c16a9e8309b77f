//! Watching and stopping a solve.

use super::error::{Error, Result};

/// Hooks into a running solve. They are called often and from any thread, so keep them cheap.
pub trait Monitor: Sync {
    /// Returning `true` ends the solve with [`Error::Interrupted`].
    fn interrupted(&self) -> bool {
        false
    }

    /// Called after each iteration with the error that must fall to the tolerance.
    fn progress(&self, _error: f64) {}

    /// The bytes that a saved model's plan may take when it is built again.
    fn memory_limit(&self) -> u64 {
        u64::MAX
    }
}

/// Watches nothing.
impl Monitor for () {}

pub(crate) fn proceed(monitor: &dyn Monitor) -> Result<()> {
    if monitor.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}
