//! Plain columns, and columns that stand for only some rows.

use gsot::Side;
use polars_core::prelude::*;
use rayon::prelude::*;

use super::name::Name;
use crate::error::{Result, bail};

/// The values below which handing work to another thread costs more than it saves.
pub const TASK_SIZE: usize = 1 << 16;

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
