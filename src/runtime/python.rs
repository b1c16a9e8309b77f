//! Calling back into Python.

use pyo3::prelude::*;

/// Runs Python code, and returns `None` if it fails. It runs on a thread of its own: on the main
/// thread it would run the handler of a pending Ctrl-C, and the exception would be lost.
pub fn call_python<T: Send>(call: impl FnOnce(Python) -> PyResult<T> + Send) -> Option<T> {
    std::thread::scope(|scope| {
        let attached = || Python::try_attach(|py| call(py).ok()).flatten();
        std::thread::Builder::new().spawn_scoped(scope, attached).ok()?.join().ok()?
    })
}
