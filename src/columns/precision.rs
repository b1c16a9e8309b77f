//! Whole numbers that a float cannot hold, and that would so come back as other numbers.

use gsot::Side;
use polars_core::prelude::*;

use super::name::Name;
use super::values::numbers;
use crate::error::{Result, bail};

/// Up to here, every whole number is a float.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// A result's type is fixed before any row is seen, so such a column cannot be handed back as it is.
pub fn refuse_rounding(features: &Series, side: Side) -> Result<()> {
    if let Ok(structs) = features.struct_() {
        return structs
            .fields_as_series()
            .iter()
            .try_for_each(|field| refuse_rounding(field, side));
    }
    let leaf = features.dtype().leaf_dtype();
    let is_wide =
        matches!(leaf, DataType::Int64 | DataType::UInt64 | DataType::Int128 | DataType::UInt128);
    if !is_wide && !matches!(leaf, DataType::Decimal(_, 0)) {
        return Ok(());
    }
    let options = ExplodeOptions { empty_as_null: false, keep_nulls: false };
    let cells = features.explode(options)?;
    let floats = numbers(&cells)?;
    if !floats.iter().any(|value| value.abs() >= EXACT) {
        return Ok(());
    }
    let exact = cells.to_physical_repr().cast(&DataType::Int128)?;
    let is_rounded =
        |(whole, &float): (Option<i128>, &f64)| !float.is_nan() && whole != Some(float as i128);
    let Some(cell) = exact.i128()?.iter().zip(&floats).position(is_rounded) else { return Ok(()) };
    let rows = features
        .is_null()
        .iter()
        .enumerate()
        .filter(|entry| entry.1 != Some(true))
        .map(|entry| entry.0)
        .collect::<Vec<_>>();
    let row =
        if features.dtype().is_nested() { rows[cell * rows.len() / cells.len()] } else { cell };
    bail!(
        "{} has {} in row {row}, which would come back as another number, since results are Float64; leave it out of the \
         features if it is an identifier, or cast it to pl.Datetime or pl.Float64",
        Name::of(features, side),
        cells.get(cell)?
    )
}
