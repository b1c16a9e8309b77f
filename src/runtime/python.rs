//! Calling back into Python.

use pyo3::prelude::*;

/// Runs Python code whose failure does not matter, on a thread of its own: on the main thread it
/// would run the handler of a pending Ctrl-C, and the exception would be lost.
pub fn call_python(call: impl FnOnce(Python) -> PyResult<()> + Send) {
    std::thread::scope(|scope| {
        let attached = || Python::try_attach(|py| call(py).is_ok());
        drop(std::thread::Builder::new().spawn_scoped(scope, attached));
    });
}
