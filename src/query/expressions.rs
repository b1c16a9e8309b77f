//! The plugin's entry points, and their output types.

use gsot::Side;
use polars_core::prelude::*;

use super::ffi::export;
use super::groups::{self, Call};
use super::new_rows::{Application, inverse_transform, novelty, predict, predict_proba, transform};
use super::shared;
use crate::columns::name::Name;
use crate::columns::types::result_type;
use crate::error::Result;
use crate::reports::Summary;
use crate::solve::{Fitted, Job, Sampling};
use crate::{outputs, reports};

export!(transport -> |lists, call: &Call| begin(call, transport_type(lists)?.implode()));
export!(plan -> |_, call: &Call| begin(call, outputs::plan_type().implode()));
export!(report -> |_, call: &Call| begin(call, reports::column(&[])?.dtype().clone()));
export!(transform -> |features, _: &Application| moved_type(features, Side::Source));
export!(inverse_transform -> |features, _: &Application| moved_type(features, Side::Target));
export!(predict -> |_, call: &Application| Ok(call.label_type()));
export!(predict_proba -> |_, call: &Application| Ok(call.shares_type()));

export!(novelty -> |_, _: &Application| Ok(DataType::Float64));

/// Polars asks for the type before each run of a query.
fn begin(call: &Call, dtype: DataType) -> Result<DataType> {
    shared::begin(&call.expression);
    Ok(dtype)
}

fn moved_type(features: &Field, side: Side) -> Result<DataType> {
    result_type(&features.dtype, &Name { column: features.name.clone(), side })
}

/// The type of one group's result, given the imploded features.
fn transport_type(lists: &Field) -> Result<DataType> {
    let inner = lists.dtype.inner_dtype().unwrap_or(&lists.dtype);
    moved_type(&Field::new(lists.name.clone(), inner.clone()), Side::Source)
}

fn transport(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype = transport_type(&inputs[0].field())?;
    let moved = |fitted: Fitted, job: &Job| {
        outputs::transported(&fitted.model, Some(&dtype), fitted.shared_target, job.monitor)
    };
    groups::solve_each(inputs, call, Sampling::IfLong, moved, |attempts| {
        let nulls = |(height, _)| Series::full_null(PlSmallStr::EMPTY, height, &dtype);
        groups::implode(attempts.into_iter().map(|own| own.unwrap_or_else(nulls)).collect(), &dtype)
    })
}

fn plan(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype = outputs::plan_type();
    let plan = |Fitted { model, .. }, job: &Job| {
        outputs::plan(model.report(), job.settings.memory_limit, || model.plan(job.monitor))
    };
    groups::solve_each(inputs, call, Sampling::Never, plan, |attempts| {
        let null = |_| Series::full_null(PlSmallStr::EMPTY, 1, &dtype);
        groups::implode(attempts.into_iter().map(|own| own.unwrap_or_else(null)).collect(), &dtype)
    })
}

fn report(inputs: &[Series], call: &Call) -> Result<Series> {
    let summary = |fitted: Fitted, job: &Job| Summary::of_model(&fitted.model, job.monitor);
    groups::solve_each(inputs, call, Sampling::Never, summary, |attempts| {
        reports::column(
            &attempts.into_iter().map(|own| own.map_err(|(_, reason)| reason)).collect::<Vec<_>>(),
        )
    })
}
