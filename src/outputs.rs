//! A solution as columns.

use gsot::{Model, Monitor, Report, Side, Triplets};
use ndarray::{Array2, Axis, concatenate};
use polars_core::prelude::*;

use crate::columns::labels::Classes;
use crate::columns::name::Name;
use crate::columns::shape;
use crate::columns::types::feature_type;
use crate::columns::values::scatter;
use crate::error::Result;

/// The source's column with its rows moved; target rows that share it stay as they are.
pub fn transported(
    model: &Model,
    shared_target: Option<Array2<f64>>,
    monitor: &dyn Monitor,
) -> Result<Series> {
    let (schema, [source, target]) = (model.schema(), &model.schema().positions);
    let name = Name { column: schema.column_name.as_str().into(), side: Side::Source };
    let mut points =
        model.transported(monitor).map_err(|error| name.locate(error, &source.rows))?;
    let mut rows = source.rows.clone();
    if let Some(unchanged) = shared_target {
        points =
            concatenate(Axis(0), &[points.view(), unchanged.view()]).expect("the widths are equal");
        rows.extend(&target.rows);
    }
    let column = shape::write(points, &feature_type(&schema.column_type)?, None, &name)?;
    scatter(column, &rows, source.height)
}

pub fn plan_type() -> DataType {
    let fields = [("i", DataType::UInt32), ("j", DataType::UInt32), ("weight", DataType::Float64)];
    DataType::Struct(fields.map(|(name, dtype)| Field::new(name.into(), dtype)).to_vec())
}

/// Builds the plan's table, if it fits.
pub fn plan(report: &Report, limit: u64, triplets: impl FnOnce() -> Triplets) -> Result<Series> {
    let needed = report.nonzeros.saturating_mul(16);
    if needed > limit {
        let (what, remedy) = ("the plan's table", "lower smoothness for a sparser plan");
        return Err(gsot::Error::Memory { what, needed, limit, remedy }.into());
    }
    let Triplets { i, j, weight } = triplets();
    let columns = [
        UInt32Chunked::from_vec("i".into(), i).into_series(),
        UInt32Chunked::from_vec("j".into(), j).into_series(),
        Float64Chunked::from_vec("weight".into(), weight).into_series(),
    ];
    Ok(StructChunked::from_series("plan".into(), columns[0].len(), columns.iter())?.into_series())
}

/// `α` or `β`, with null for the rows that were left out.
pub fn potentials(model: &Model, side: Side) -> Result<Series> {
    let own = &model.schema().positions[side as usize];
    let name = ["alpha", "beta"][side as usize];
    scatter(Series::new(name.into(), model.potentials(side)), &own.rows, own.height)
}

/// One row for each report. With none, this gives the type.
pub fn reports(reports: &[(Report, Classes)]) -> Result<Series> {
    macro_rules! columns {
        ($($field:ident: $convert:expr),+ $(,)?) => {
            vec![$({
                let values: Vec<_> = reports.iter().map(|(report, _)| $convert(report.$field)).collect();
                Series::new(stringify!($field).into(), values)
            }),+]
        };
    }
    let mut columns = columns![
        status: word, objective: f64::from, transport_cost: f64::from, duality_gap: f64::from,
        marginal_error: f64::from, iterations: u64::from, evaluations: u64::from,
        nonzeros: u64::from, blocks_computed: u64::from, blocks_skipped: u64::from,
        l1: f64::from, l2: f64::from, cost_scale: f64::from, solver: word,
        seconds: f64::from,
    ];
    let labels: Vec<String> = reports.iter().flat_map(|(_, classes)| classes.texts()).collect();
    let shares: Vec<f64> =
        reports.iter().flat_map(|(report, _)| &report.class_shares).copied().collect();
    let pairs = [Series::new("label".into(), labels), Series::new("share".into(), shares)];
    let pairs = StructChunked::from_series("class_shares".into(), pairs[0].len(), pairs.iter())?;
    columns.push(shape::nest(
        pairs.into_series(),
        reports.iter().map(|(_, classes)| classes.0.len()),
    )?);
    Ok(StructChunked::from_series("report".into(), reports.len(), columns.iter())?.into_series())
}

/// The name of an enum's case, as serde spells it.
fn word(case: impl serde::Serialize) -> String {
    let value = serde_json::to_value(case).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}
