//! What the user should know of a result that is still returned.

use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;

use crate::error::{Result, SHOWN, bail};
use crate::runtime::python::call_python;

#[derive(Default)]
pub struct Warnings(Mutex<Vec<String>>);

impl Warnings {
    /// Repeats, as from the groups of a query, are dropped, and so is all after the first few.
    pub fn add(&self, message: String) {
        let mut messages = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if messages.len() < SHOWN && !messages.contains(&message) {
            messages.push(message);
        }
    }

    pub fn into_messages(self) -> Vec<String> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    /// From inside a query. A warning that Python's filters turn into an error fails the query.
    pub fn issue(self) -> Result<()> {
        for message in self.into_messages() {
            let warn = |py: Python| {
                let category = py.get_type::<PyUserWarning>();
                py.import("warnings")?
                    .call_method1("warn_explicit", (&message, category, "polars_gsot", 0))
                    .map(drop)
            };
            if call_python(warn).is_none() {
                bail!("{message}");
            }
        }
        Ok(())
    }
}
