//! Failures, and the exceptions that they become.

use polars_core::prelude::PolarsError;
use pyo3::PyErr;
use pyo3::exceptions::{
    PyKeyboardInterrupt, PyMemoryError, PyOSError, PyRuntimeError, PyValueError,
};
use serde::Deserialize;

/// What becomes of a group or a row that cannot be used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnError {
    #[default]
    Raise,
    Null,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Input(String),
    #[error("the {side} is empty ({state}); each side needs at least one complete row")]
    Empty { side: gsot::Side, state: &'static str },
    #[error("{0}")]
    Memory(String),
    #[error("{0}")]
    Unconverged(String),
    #[error("{0}")]
    File(std::io::Error, std::path::PathBuf),
    #[error("the solve was interrupted")]
    Interrupted,
}

/// The most values that a message lists, and the most warnings that a call gives.
pub const SHOWN: usize = 8;

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Input`].
macro_rules! bail {
    ($($message:tt)+) => {
        return Err($crate::error::Error::Input(format!($($message)+)))
    };
}
pub(crate) use bail;

impl From<gsot::Error> for Error {
    fn from(error: gsot::Error) -> Self {
        match error {
            gsot::Error::Interrupted => Self::Interrupted,
            gsot::Error::Memory { .. } => Self::Memory(error.to_string()),
            _ => Self::Input(error.to_string()),
        }
    }
}

impl From<PolarsError> for Error {
    fn from(error: PolarsError) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => PyValueError::new_err(message),
            Error::Empty { .. } => PyValueError::new_err(error.to_string()),
            Error::Memory(message) => PyMemoryError::new_err(message),
            Error::Unconverged(message) => PyRuntimeError::new_err(message),
            Error::File(error, path) => {
                let text = error.to_string();
                let reason = text.split(" (os error").next().unwrap_or_default().to_owned();
                // Python picks the subclass from the number, which on Windows is the fourth argument.
                let (code, path) = (error.raw_os_error(), path.into_os_string());
                PyOSError::new_err((code, reason, path, code.filter(|_| cfg!(windows))))
            }
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        }
    }
}
