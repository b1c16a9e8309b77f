//! The distance between two tables, as a column.

use gsot::Distance;
use polars_core::prelude::*;

use crate::error::Result;
use crate::inputs::roles::Inputs;
use crate::inputs::tables::{read_points, require_heights};
use crate::solve::{Job, explain};

pub fn measure(inputs: &Inputs, job: &Job) -> Result<Distance> {
    require_heights(inputs)?;
    let ([source, target], _, known) =
        read_points(inputs, job.options, job.settings, job.warnings)?;
    gsot::distance(source, target, &known.marginals, &known.settings, job.monitor)
        .map_err(|error| explain(error, &known))
}

/// A row for each group, with nulls for one that failed. With none, this gives the type.
pub fn column(groups: &[Option<Distance>]) -> Result<Series> {
    let field = |name: &str, value: fn(&Distance) -> f64| {
        Series::new(
            name.into(),
            groups.iter().map(|group| group.as_ref().map(value)).collect::<Vec<_>>(),
        )
    };
    let fields = [
        field("distance", |found| found.distance),
        field("p_value", |found| found.p_value),
        field("from_shares", |found| found.from_shares),
    ];
    Ok(StructChunked::from_series(PlSmallStr::EMPTY, groups.len(), fields.iter())?.into_series())
}
