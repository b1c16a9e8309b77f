//! Batch corrections: fitting one to a frame, and applying it to those rows or to later ones.

pub mod model;
mod pooled;

use gsot::{Correction, Side};
use ndarray::Axis;
use polars_core::prelude::*;

use self::model::{BatchModel, Effect};
use self::pooled::Pooled;
use crate::columns::precision::refuse_rounding;
use crate::columns::shape::{self, Unchanged};
use crate::columns::values::scatter;
use crate::error::Result;
use crate::inputs::roles::{Inputs, Role};
use crate::solve::Job;

pub fn corrected(inputs: &Inputs, job: &Job, dtype: &DataType) -> Result<Series> {
    let column = inputs.require(Role::Features)?;
    if column.is_empty() {
        return Ok(Series::new_empty(column.name().clone(), dtype));
    }
    refuse_rounding(column, Side::Source)?;
    let (points, pooled) = Pooled::read(inputs, job)?;
    let points = gsot::harmonize(points, &pooled.batches, &pooled.settings, job.monitor);
    let (mut points, members) = (points.map_err(|error| pooled.locate(error))?, &pooled.members[0]);
    if points.nrows() > members.rows.len() {
        points = points.slice_axis(Axis(0), (..members.rows.len()).into()).to_owned();
    }
    let signature = &pooled.names.features;
    let unchanged = Unchanged::of(column, &members.rows, signature)?;
    scatter(
        shape::write(points, dtype, signature, unchanged, &members.name)?,
        &members.rows,
        members.len,
    )
}

pub fn fit(inputs: &Inputs, job: &Job) -> Result<BatchModel> {
    let (points, pooled) = Pooled::read(inputs, job)?;
    let Pooled { batches, settings, .. } = &pooled;
    let fitted = Correction::fit_with_effects(&points, batches, settings, job.monitor);
    let (correction, effects) = fitted.map_err(|error| pooled.locate(error))?;
    let Pooled { mut names, members, keys, .. } = pooled;
    for (effect, number) in effects.into_iter().zip(0..) {
        let key = members[0].rows.get(effect.first_row).map(|&row| model::key(&keys, row));
        names.keys.extend(key.clone().map(|key| (key, number)));
        names.effects.push(Effect {
            batch: key.map(|parts| parts.join(", ")),
            rows: effect.rows as u64,
            measures: [effect.moved, effect.mixing_before, effect.mixing_after],
        });
    }
    Ok(BatchModel { correction, names })
}

pub fn effects(inputs: &Inputs, job: &Job) -> Result<Series> {
    if inputs.require(Role::Features)?.is_empty() {
        return column(&[]);
    }
    column(&fit(inputs, job)?.names.effects)
}

/// With no effects, this gives the type.
pub fn column(effects: &[Effect]) -> Result<Series> {
    let names: Vec<Option<&str>> = effects.iter().map(|effect| effect.batch.as_deref()).collect();
    let rows: Vec<u64> = effects.iter().map(|effect| effect.rows).collect();
    let mut columns = vec![Series::new("batch".into(), names), Series::new("rows".into(), rows)];
    for (k, name) in ["moved", "mixing_before", "mixing_after"].into_iter().enumerate() {
        columns.push(Series::new(
            name.into(),
            effects.iter().map(|effect| effect.measures[k]).collect::<Vec<_>>(),
        ));
    }
    Ok(StructChunked::from_series(PlSmallStr::EMPTY, effects.len(), columns.iter())?.into_series())
}
