//! Dates and times, which are features in microseconds.

use polars_core::prelude::*;

use crate::error::Result;

/// The microseconds in one step of a date or a datetime.
pub fn time_step(dtype: &DataType) -> Option<f64> {
    match dtype {
        DataType::Date => Some(86_400e6),
        DataType::Datetime(TimeUnit::Milliseconds, _) => Some(1e3),
        DataType::Datetime(TimeUnit::Microseconds, _) => Some(1.0),
        DataType::Datetime(TimeUnit::Nanoseconds, _) => Some(1e-3),
        _ => None,
    }
}

/// Whether the values are moments, and not the readings of some clock; `None` for a date.
pub fn is_zoned(dtype: &DataType) -> Option<bool> {
    if let DataType::Datetime(_, zone) = dtype { Some(zone.is_some()) } else { None }
}

/// For each of a struct's fields of times that a float cannot hold, what each row loses as a feature.
pub fn remainders(features: &Series) -> Result<Vec<(String, Vec<f64>)>> {
    let mut found = Vec::new();
    for field in features.struct_().map_or(Vec::new(), StructChunked::fields_as_series) {
        if let (DataType::Datetime(..), Some(step)) = (field.dtype(), time_step(field.dtype())) {
            let loss = |time: i64| time.saturating_sub(steps(time as f64 * step, step)) as f64;
            let times = field.to_physical_repr();
            found.push((
                field.name().to_string(),
                times.i64()?.iter().map(|time| time.map_or(0.0, loss)).collect::<Vec<_>>(),
            ));
        }
    }
    found.retain(|(_, losses)| losses.iter().any(|&loss| loss != 0.0));
    Ok(found)
}

fn steps(microseconds: f64, step: f64) -> i64 {
    (microseconds / step).round() as i64
}

/// Features as a column of dates or times, with any `losses` given back. NaN becomes null.
pub fn column(
    name: PlSmallStr,
    values: &[f64],
    losses: &[f64],
    dtype: &DataType,
) -> Result<Series> {
    let step = time_step(dtype).unwrap_or(1.0);
    let time = |(row, value): (usize, &f64)| {
        let loss = losses.get(row).map_or(0, |&loss| loss as i64);
        (!value.is_nan()).then(|| steps(*value, step).saturating_add(loss))
    };
    let times =
        Int64Chunked::from_iter_options(name, values.iter().enumerate().map(time)).into_series();
    // A cast would drop the time zone, as Polars' table of them is not compiled in.
    Ok(match dtype {
        DataType::Datetime(unit, zone) => times.into_datetime(*unit, zone.clone()),
        _ => times.cast(&DataType::Int32)?.into_date(),
    })
}
