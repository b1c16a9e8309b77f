//! Why a problem was refused or abandoned.

use std::fmt;

/// One of the two domains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// The labelled rows.
    Source,
    /// The rows that the source is moved onto.
    Target,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Source, Self::Target];
}

impl Error {
    /// The same error, with any row renumbered.
    pub(crate) fn at_rows(self, position: impl FnOnce(Side, usize) -> usize) -> Self {
        match self {
            Self::Row { side, row, fault } => Self::Row { side, row: position(side, row), fault },
            other => other,
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Side::Source => "source",
            Side::Target => "target",
        })
    }
}

/// An input that cannot be solved, or a solve that was stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting out of range, or inputs whose shapes or values do not fit.
    #[error("{0}")]
    Invalid(String),
    /// One row cannot be used.
    #[error("row {row} of the {side} {fault}")]
    Row {
        /// The domain that holds the row.
        side: Side,
        /// Its position there.
        row: usize,
        /// What is wrong, and the way out.
        fault: &'static str,
    },
    /// The target's labels ask more of a class than the source gives it.
    #[error(
        "the target rows labelled {class} hold {needed:.4} of the mass, but the class has {available:.4}"
    )]
    Infeasible {
        /// The class.
        class: u32,
        /// The mass of the target rows that carry its label.
        needed: f64,
        /// Its mass in the source.
        available: f64,
    },
    /// The solve would pass the memory limit.
    #[error(
        "{what} would need about {} of memory, but memory_limit is {}; {remedy}, or raise memory_limit",
        Bytes(*.needed), Bytes(*.limit)
    )]
    Memory {
        /// What does not fit.
        what: &'static str,
        /// An estimate, in bytes.
        needed: u64,
        /// The limit, in bytes.
        limit: u64,
        /// The settings that would make it fit.
        remedy: &'static str,
    },
    /// Bytes that are not a model which this release can open. The text follows the file's name.
    #[error("the model {0}")]
    Unreadable(String),
    /// A model's file could not be read or written.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The [`Monitor`](crate::Monitor) asked to stop.
    #[error("the solve was interrupted")]
    Interrupted,
}

/// The result of anything that can fail in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::support::error::Error::Invalid(format!($($message)+)));
        }
    }};
}
pub(crate) use ensure;

/// Refuses work that would hold so many numbers, if they pass the limit.
pub(crate) fn require_room(
    numbers: usize,
    limit: u64,
    what: &'static str,
    remedy: &'static str,
) -> Result<()> {
    let needed = (numbers as u64).saturating_mul(size_of::<f64>() as u64);
    if needed > limit { Err(Error::Memory { what, needed, limit, remedy }) } else { Ok(()) }
}

struct Bytes(u64);

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const UNITS: [&str; 5] = ["bytes", "KiB", "MiB", "GiB", "TiB"];
        const KIBI: u64 = 1_024;
        let power = self.0.max(1).ilog(KIBI).min(UNITS.len() as u32 - 1);
        write!(f, "{:.1} {}", self.0 as f64 / KIBI.pow(power) as f64, UNITS[power as usize])
    }
}
