//! A solution as columns.

use gsot::{Monitor, Report, Side, Solution, Triplets};
use ndarray::{Axis, concatenate};
use polars::prelude::*;

use crate::columns::labels::Classes;
use crate::columns::{scatter, shape};
use crate::error::Result;
use crate::problem::{Fitted, Index};

/// The source's column with its rows moved; target rows that share it stay as they are.
pub fn transported(fitted: &Fitted, input: &DataType, monitor: &dyn Monitor) -> Result<Series> {
    let [source, target] = &fitted.index.members;
    let mut points =
        fitted.fit.transported(monitor).map_err(|error| fitted.index.explain(error))?;
    let mut rows = source.rows.clone();
    if let Some(unchanged) = &fitted.shared_target {
        points =
            concatenate(Axis(0), &[points.view(), unchanged.view()]).expect("the widths are equal");
        rows.extend(&target.rows);
    }
    let column =
        shape::write(points, &shape::result_type(input, &source.name)?, None, &source.name)?;
    scatter(column, &rows, source.len)
}

pub fn plan_type() -> DataType {
    let fields = [("i", DataType::UInt32), ("j", DataType::UInt32), ("weight", DataType::Float64)];
    DataType::Struct(fields.map(|(name, dtype)| Field::new(name.into(), dtype)).to_vec())
}

pub fn plan(solution: &Solution, index: &Index, memory_limit: u64) -> Result<Series> {
    let needed = 16 * solution.report.nonzeros;
    if needed > memory_limit {
        let (what, remedy) = ("the plan's table", "lower smoothness for a sparser plan");
        return Err(gsot::Error::Memory { what, needed, limit: memory_limit, remedy }.into());
    }
    let Triplets { i, j, weight } = solution.plan.triplets();
    let positions = |name: &str, mut positions: Vec<u32>, side: Side| {
        let members = &index.members[side as usize];
        if members.rows.len() < members.len {
            positions
                .iter_mut()
                .for_each(|position| *position = members.rows[*position as usize] as u32);
        }
        UInt32Chunked::from_vec(name.into(), positions).into_series()
    };
    let len = weight.len();
    let weight = Float64Chunked::from_vec("weight".into(), weight).into_series();
    let columns = [positions("i", i, Side::Source), positions("j", j, Side::Target), weight];
    Ok(StructChunked::from_series("plan".into(), len, columns.iter())?.into_series())
}

/// `α` or `β`, with null for the rows that were left out.
pub fn potentials(solution: &Solution, index: &Index, side: Side) -> Result<Series> {
    let members = &index.members[side as usize];
    let (name, values) = [("alpha", &solution.alpha), ("beta", &solution.beta)][side as usize];
    scatter(Series::new(name.into(), values), &members.rows, members.len)
}

/// One row for each report. With none, this gives the type.
pub fn reports(reports: &[(&Report, &Classes)]) -> Result<Series> {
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
