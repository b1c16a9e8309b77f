//! Naming a column in a message.

use std::fmt;

use gsot::Side;
use polars_core::prelude::*;

use crate::error::Error;

/// A column as messages name it.
#[derive(Clone, Debug)]
pub struct Name {
    pub column: PlSmallStr,
    pub side: Side,
}

impl Name {
    pub fn of(series: &Series, side: Side) -> Self {
        // Polars names a struct after its first field, which must not be blamed for the others.
        let is_packed = matches!(series.dtype(), DataType::Struct(fields) if fields.len() > 1 && fields[0].name == series.name());
        Self { column: if is_packed { PlSmallStr::EMPTY } else { series.name().clone() }, side }
    }

    /// Restates the crate's complaint about a point, given each point's row in this column.
    pub fn locate(&self, error: gsot::Error, rows: &[usize]) -> Error {
        match error {
            gsot::Error::Row { row, fault, .. } => Error::Input(match rows.get(row) {
                Some(row) => format!("row {row} of {self} {fault}"),
                None => format!(
                    "the model is damaged (one of its rows {fault}); restore it, or fit again"
                ),
            }),
            error => error.into(),
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.column.as_str() {
            "" => write!(f, "the {}", self.side),
            column => write!(f, "column {column:?} of the {}", self.side),
        }
    }
}
