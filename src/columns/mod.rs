//! Reading and writing Polars columns.

pub mod features;
pub mod labels;
pub mod shape;

use std::fmt;

use gsot::Side;
use polars::prelude::*;
use rayon::prelude::*;
use serde::Deserialize;

use crate::error::{Result, bail};

/// The values below which handing work to another thread costs more than it saves.
const TASK_SIZE: usize = 1 << 16;

/// What to do with a row that has a null or a NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Missing {
    #[default]
    Raise,
    Skip,
}

/// A column as messages name it.
#[derive(Clone, Debug)]
pub struct Name {
    pub column: PlSmallStr,
    pub side: Side,
}

impl Name {
    pub fn of(series: &Series, side: Side) -> Self {
        Self { column: series.name().clone(), side }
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

impl Missing {
    /// Drops from `rows` those that are missing, or raises for them.
    pub fn apply(
        self,
        rows: &mut Vec<usize>,
        name: &Name,
        is_missing: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let Some(&first) = rows.iter().find(|&&row| is_missing(row)) else {
            return Ok(());
        };
        let before = rows.len();
        rows.retain(|&row| !is_missing(row));
        match (self, before - rows.len()) {
            (Self::Skip, _) => Ok(()),
            (_, 1) => bail!(
                "{name} has 1 missing value (null or NaN), in row {first}; fill it or pass missing=\"skip\""
            ),
            (_, count) => bail!(
                "{name} has {count} missing values (null or NaN), first in row {first}; fill them or pass missing=\"skip\""
            ),
        }
    }
}

pub fn is_number(dtype: &DataType) -> bool {
    dtype.is_primitive_numeric() || dtype.is_decimal() || dtype.is_bool() || dtype.is_null()
}

/// A numeric column, with NaN for null.
pub fn numbers(series: &Series) -> Result<Vec<f64>> {
    let floats = series.cast(&DataType::Float64)?;
    let mut values = Vec::with_capacity(series.len());
    for chunk in floats.f64()?.downcast_iter() {
        match chunk.validity() {
            None if chunk.values().len() < TASK_SIZE => values.extend_from_slice(chunk.values()),
            None => values.par_extend(chunk.values().par_iter().with_min_len(TASK_SIZE).copied()),
            Some(_) => values.extend(chunk.iter().map(|value| value.copied().unwrap_or(f64::NAN))),
        }
    }
    Ok(values)
}

/// Repeats a literal for every row, and refuses any other mismatch in length.
pub fn broadcast(series: &Series, rows: usize, side: Side) -> Result<Series> {
    match series.len() {
        len if len == rows => Ok(series.clone()),
        1 => Ok(series.new_from_index(0, rows)),
        len => bail!(
            "{} has {len} values for {rows} rows; give one for each row",
            Name::of(series, side)
        ),
    }
}

/// Spreads the results for some of `len` rows over all of them, with null for the others.
pub fn scatter(results: Series, rows: &[usize], len: usize) -> Result<Series> {
    if rows.iter().copied().eq(0..len) {
        return Ok(results);
    }
    let mut positions = vec![None; len];
    rows.iter().zip(0..).for_each(|(&row, position)| positions[row] = Some(position));
    Ok(results.take(&IdxCa::from_slice_options(PlSmallStr::EMPTY, &positions))?)
}
