//! Making an interrupted query end in `KeyboardInterrupt`.
//!
//! A plugin can stop a query only by failing. Polars then raises its own error with Ctrl-C still
//! pending, so `except KeyboardInterrupt` would miss it. So the main thread is watched for one
//! event, the raising of that error, at which the pending handler runs and replaces it.

use std::sync::OnceLock;

use pyo3::ffi;
use pyo3::prelude::*;
use pyo3::types::{PyCFunction, PyDict, PyTuple};

use super::python::call_python;
use super::sigint::Listener;
use crate::error::Error;

/// The process, and the address of its main thread's state.
static MAIN_THREAD: OnceLock<(u32, usize)> = OnceLock::new();

fn this_thread(_: Python) -> (u32, usize) {
    // SAFETY: the token shows that this thread is attached.
    (std::process::id(), unsafe { ffi::PyThreadState_Get() } as usize)
}

pub fn note_main_thread(py: Python) -> PyResult<()> {
    let threading = py.import("threading")?;
    if threading.call_method0("current_thread")?.is(threading.call_method0("main_thread")?) {
        MAIN_THREAD.get_or_init(|| this_thread(py));
    }
    Ok(())
}

/// Python's handlers cannot run while its main thread waits for a query, so this listens for them.
pub struct CtrlC {
    listener: Listener,
    is_pressed: bool,
}

impl CtrlC {
    pub fn new() -> Self {
        Self { listener: Listener::new(), is_pressed: false }
    }

    pub fn is_pressed(&mut self) -> bool {
        self.is_pressed |= self.listener.heard() && call_python(would_raise) == Some(true);
        self.is_pressed
    }
}

/// Has Python raise `KeyboardInterrupt` in place of this error, if Ctrl-C was its cause.
pub fn pass_on(error: &Error) {
    if matches!(error, Error::Interrupted) {
        call_python(overtake_next_error);
    }
}

/// Whether Ctrl-C is known to raise. A handler of the host's own may want the query to go on.
fn would_raise(py: Python) -> PyResult<bool> {
    let signal = py.import("signal")?;
    let handler = signal.call_method1("getsignal", (signal.getattr("SIGINT")?,))?;
    Ok(handler.is(signal.getattr("default_int_handler")?))
}

fn overtake_next_error(py: Python) -> PyResult<()> {
    let Some(&main) = MAIN_THREAD.get().filter(|main| main.0 == std::process::id()) else {
        return Ok(());
    };
    let Ok(monitoring) = py.import("sys")?.getattr("monitoring") else {
        #[cfg(unix)]
        trace_once(py, main.1)?;
        return Ok(());
    };
    // Python reserves no use for this number. Claiming it fails if another tool has it.
    const TOOL: u8 = 4;
    monitoring.call_method1("use_tool_id", (TOOL, "polars-gsot"))?;
    let callback = move |arguments: &Bound<PyTuple>, _: Option<&Bound<PyDict>>| -> PyResult<()> {
        let py = arguments.py();
        if this_thread(py) == main {
            let monitoring = py.import("sys")?.getattr("monitoring")?;
            monitoring.call_method1("set_events", (TOOL, 0))?;
            monitoring.call_method1("free_tool_id", (TOOL,))?;
        }
        py.check_signals()
    };
    let event = monitoring.getattr("events")?.getattr("RAISE")?;
    monitoring.call_method1(
        "register_callback",
        (TOOL, &event, PyCFunction::new_closure(py, None, None, callback)?),
    )?;
    monitoring.call_method1("set_events", (TOOL, event)).map(drop)
}

/// Python 3.11 has no `sys.monitoring`, but can trace another thread.
#[cfg(unix)]
fn trace_once(py: Python, thread: usize) -> PyResult<()> {
    use std::ffi::{c_int, c_void};
    use std::ptr::null_mut;

    type Tracer = unsafe extern "C" fn(*mut c_void, *mut c_void, c_int, *mut c_void) -> c_int;
    type SetTrace =
        unsafe extern "C" fn(*mut ffi::PyThreadState, Option<Tracer>, *mut c_void) -> c_int;
    fn set_trace() -> Option<SetTrace> {
        // SAFETY: that version exports this function, with this signature.
        unsafe {
            std::mem::transmute(libc::dlsym(libc::RTLD_DEFAULT, c"_PyEval_SetTrace".as_ptr()))
        }
    }
    unsafe extern "C" fn tracer(_: *mut c_void, _: *mut c_void, _: c_int, _: *mut c_void) -> c_int {
        // SAFETY: Python calls a tracer on an attached thread.
        unsafe {
            set_trace().map(|set| set(ffi::PyThreadState_Get(), None, null_mut()));
            ffi::PyErr_CheckSignals()
        }
    }
    let main = py.import("threading")?.call_method0("main_thread")?.getattr("ident")?;
    let frame = py.import("sys")?.call_method0("_current_frames")?.get_item(main)?;
    // A debugger's tracer stays, and being Python code, runs the handler itself.
    if frame.getattr("f_trace")?.is_none() {
        // SAFETY: the main thread's state lasts as long as the interpreter, and this thread is attached.
        set_trace().map(|set| unsafe { set(thread as *mut _, Some(tracer), null_mut()) });
    }
    Ok(())
}
