//! Plain columns, and columns that stand for only some rows.

use gsot::Side;
use polars_core::prelude::*;
use rayon::prelude::*;

use super::name::Name;
use super::times::time_step;
use crate::error::{Result, bail};

/// The values below which handing work to another thread costs more than it saves.
pub const TASK_SIZE: usize = 1 << 16;

pub fn is_number(dtype: &DataType) -> bool {
    dtype.is_primitive_numeric() || dtype.is_decimal() || dtype.is_bool() || dtype.is_null()
}

pub fn is_text(dtype: &DataType) -> bool {
    dtype.is_string() || dtype.is_categorical() || dtype.is_enum()
}

/// A NaN that stands for null, so that a gap comes back as the kind of gap that it was.
pub const NULL: f64 = f64::from_bits(0x7FF8_0000_0000_0001);

pub fn is_null(value: f64) -> bool {
    value.to_bits() == NULL.to_bits()
}

/// A numeric column, with [`NULL`] for null; or dates, in microseconds.
pub fn numbers(series: &Series) -> Result<Vec<f64>> {
    fn convert<T: PolarsNumericType>(
        column: &ChunkedArray<T>,
        widen: impl Fn(T::Native) -> f64 + Sync,
    ) -> Vec<f64> {
        let mut values = Vec::with_capacity(column.len());
        for chunk in column.downcast_iter() {
            let numbers = chunk.values().as_slice();
            match chunk.validity() {
                None if numbers.len() < TASK_SIZE => {
                    values.extend(numbers.iter().map(|&value| widen(value)))
                }
                None => values.par_extend(
                    numbers.par_iter().with_min_len(TASK_SIZE).map(|&value| widen(value)),
                ),
                Some(_) => values
                    .extend(chunk.iter().map(|value| value.map_or(NULL, |&value| widen(value)))),
            }
        }
        values
    }
    // Polars' own casts are built without optimisation, so the common types are converted here.
    Ok(match (series.dtype(), time_step(series.dtype())) {
        (_, Some(step)) => {
            convert(series.to_physical_repr().cast(&DataType::Int64)?.i64()?, |value| {
                value as f64 * step
            })
        }
        (DataType::Float32, _) => convert(series.f32()?, f64::from),
        (DataType::UInt8, _) => convert(series.u8()?, f64::from),
        (DataType::Int32, _) => convert(series.i32()?, f64::from),
        (DataType::Int64, _) => convert(series.i64()?, |value| value as f64),
        _ => convert(series.cast(&DataType::Float64)?.f64()?, |value| value),
    })
}

/// The numbers as a column, with null for [`NULL`].
pub fn floats(name: PlSmallStr, values: Vec<f64>) -> Series {
    let has_nulls = values.iter().any(|&value| is_null(value));
    let validity = has_nulls.then(|| values.iter().map(|&value| !is_null(value)).collect());
    Float64Chunked::from_vec_validity(name, values, validity).into_series()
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

/// The given rows of a column, which ascend.
pub fn take(column: &Series, rows: &[usize]) -> Result<Series> {
    match (rows.first(), rows.last()) {
        (Some(&first), Some(&last)) if last - first + 1 == rows.len() => {
            Ok(column.slice(first as i64, rows.len()))
        }
        _ => Ok(column.take_slice(&rows.iter().map(|&row| row as IdxSize).collect::<Vec<_>>())?),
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
