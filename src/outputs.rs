//! A solution as columns.

use std::borrow::Cow;

use gsot::{Model, Monitor, Report, Side, Triplets};
use polars_arrow::array::View;
use polars_core::prelude::*;

use crate::columns::name::Name;
use crate::columns::shape::{self, Unchanged};
use crate::columns::signature::Signature;
use crate::columns::types::feature_type;
use crate::columns::values::{NULL, floats, scatter};
use crate::error::Result;
use crate::runtime::memory;

/// The source's column with its rows moved; target rows that share it stay as they are.
pub fn transported(
    model: &Model,
    dtype: Option<&DataType>,
    shared_target: Option<Series>,
    monitor: &dyn Monitor,
) -> Result<Series> {
    let (schema, [source, target]) = (model.schema(), &model.schema().positions);
    let name = Name { column: schema.column_name.as_str().into(), side: Side::Source };
    model.require_rows()?;
    require_room(source.height, model.width())?;
    let points = model.transported(monitor).map_err(|error| name.locate(error, &source.rows))?;
    let (signature, recorded) =
        (Signature::recorded(schema, points.ncols()), feature_type(&schema.column_type)?);
    let unchanged = Unchanged { texts: None, remainders: schema.remainders.clone() };
    let mut column =
        shape::write(points, dtype.unwrap_or(&recorded), &signature, unchanged, &name)?;
    let mut rows = Cow::Borrowed(&source.rows);
    if let Some(unchanged) = shared_target {
        column.append_owned(unchanged)?;
        rows.to_mut().extend(&target.rows);
    }
    scatter(column, &rows, source.height)
}

/// A model that was fitted on a stream has a result, if only a null, for each of the stream's rows.
fn require_room(height: usize, width: usize) -> Result<()> {
    let remedy = "move the rows in a streaming query, with .gsot.transform(model)";
    memory::require("a result for every row", [height, width + 1], memory::default_limit(), remedy)
}

/// Rows go by their positions where they have no keys.
pub fn plan_type(keys: [Option<&DataType>; 2]) -> DataType {
    let [i, j] = keys.map(|key| key.cloned().unwrap_or(DataType::UInt32));
    let fields = [("i", i), ("j", j), ("weight", DataType::Float64)];
    DataType::Struct(fields.map(|(name, dtype)| Field::new(name.into(), dtype)).to_vec())
}

/// Builds the plan's table, if it fits.
pub fn plan(
    report: &Report,
    limit: u64,
    keys: [Option<&Series>; 2],
    triplets: impl FnOnce() -> gsot::Result<Triplets>,
) -> Result<Series> {
    // A key of any usual type takes no more than the view of a text.
    let size = size_of::<(u32, u32, f64)>() + size_of::<View>() * keys.iter().flatten().count();
    let needed = report.nonzeros.saturating_mul(size as u64);
    if needed > limit {
        let (what, remedy) =
            ("the plan's table", "lower smoothness for a sparser plan, or set max_rows");
        return Err(gsot::Error::Memory { what, needed, limit, remedy }.into());
    }
    let Triplets { i, j, weight } = triplets()?;
    let named = |name: &str, rows: Vec<u32>, keys: Option<&Series>| -> Result<Series> {
        let rows = UInt32Chunked::from_vec(name.into(), rows);
        Ok(keys
            .map(|keys| keys.take(&rows))
            .transpose()?
            .unwrap_or_else(|| rows.into_series())
            .with_name(name.into()))
    };
    let columns = [
        named("i", i, keys[0])?,
        named("j", j, keys[1])?,
        Float64Chunked::from_vec("weight".into(), weight).into_series(),
    ];
    Ok(StructChunked::from_series("plan".into(), columns[0].len(), columns.iter())?.into_series())
}

/// A value for each of one side's points as a column of its table, with null where there is none.
pub fn per_row(model: &Model, side: Side, name: &str, values: &[f64]) -> Result<Series> {
    model.require_rows()?;
    let positions = &model.schema().positions[side as usize];
    require_room(positions.height, 1)?;
    let values = values.iter().map(|&value| if value.is_nan() { NULL } else { value }).collect();
    scatter(floats(name.into(), values), &positions.rows, positions.height)
}
