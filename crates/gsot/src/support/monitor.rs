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
}

/// Watches nothing.
impl Monitor for () {}

pub(crate) fn proceed(monitor: &dyn Monitor) -> Result<()> {
    if monitor.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}
