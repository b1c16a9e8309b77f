//! When to show progress. Python draws it, because a notebook's standard error is Python's.

use std::time::{Duration, Instant};

use pyo3::prelude::*;

use super::python::call_python;

/// A shorter solve would only make the bar flicker.
const DELAY: Duration = Duration::from_secs(1);
/// Redrawing more often would slow a notebook.
const INTERVAL: Duration = Duration::from_millis(200);

pub struct Bar {
    /// `None` leaves it to where standard error goes.
    wanted: Option<bool>,
    tol: f64,
    problems: usize,
    started: Instant,
    due: Instant,
    display: Option<Py<PyAny>>,
}

impl Bar {
    pub fn new(wanted: Option<bool>, tol: f64, problems: usize) -> Self {
        let started = Instant::now();
        let due = if wanted == Some(true) { started } else { started + DELAY };
        Self { wanted, tol, problems, started, due, display: None }
    }

    pub fn update(&mut self, error: f64, solved: usize) {
        if self.wanted == Some(false) || Instant::now() < self.due {
            return;
        }
        self.due = Instant::now() + INTERVAL;
        call_python(|py| self.draw(py, error, solved));
    }

    fn draw(&mut self, py: Python, error: f64, solved: usize) -> PyResult<()> {
        if self.display.is_none() {
            let arguments = (self.wanted.is_some(), self.tol, self.problems);
            self.display = Some(
                py.import("polars_gsot._support.progress")?
                    .call_method1("Bar", arguments)?
                    .unbind(),
            );
        }
        if let Some(display) = &self.display {
            display.call_method1(
                py,
                "draw",
                (error, solved, self.started.elapsed().as_secs_f64()),
            )?;
        }
        Ok(())
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some(display) = self.display.take() {
            call_python(move |py| display.call_method0(py, "close").map(drop));
        }
    }
}
