//! The plugin's entry points, and their output types.

use gsot::Side;
use polars_core::prelude::*;

use super::ffi::export;
use super::groups::{self, Call};
use super::new_rows::{self, Application};
use crate::columns::labels::Classes;
use crate::columns::name::Name;
use crate::columns::shape;
use crate::error::Result;
use crate::outputs;

export!(transport -> |lists, _: &Call| Ok(transport_type(lists)?.implode()));
export!(plan -> |_, _: &Call| Ok(outputs::plan_type().implode()));
export!(report -> |_, _: &Call| Ok(outputs::reports(&[])?.dtype().clone()));
export!(transform -> |features, _: &Application| moved_type(features, Side::Source));
export!(inverse_transform -> |features, _: &Application| moved_type(features, Side::Target));
export!(predict -> |_, call: &Application| Ok(call.label_type()));
export!(predict_proba -> |_, call: &Application| Ok(call.shares_type()));

fn moved_type(features: &Field, side: Side) -> Result<DataType> {
    shape::result_type(&features.dtype, &Name { column: features.name.clone(), side })
}

/// The type of one group's result, given the imploded features.
fn transport_type(lists: &Field) -> Result<DataType> {
    let inner = lists.dtype.inner_dtype().unwrap_or(&lists.dtype);
    moved_type(&Field::new(lists.name.clone(), inner.clone()), Side::Source)
}

fn transport(inputs: &[Series], call: &Call) -> Result<Series> {
    let columns = groups::solve_each(inputs, call, |model, shared_target, _, monitor| {
        outputs::transported(&model, shared_target, monitor)
    })?;
    groups::implode(columns, &transport_type(&inputs[0].field())?)
}

fn plan(inputs: &[Series], call: &Call) -> Result<Series> {
    let plans = groups::solve_each(inputs, call, |model, _, settings, _| {
        outputs::plan(model.report(), settings.memory_limit, || model.plan())
    })?;
    groups::implode(plans, &outputs::plan_type())
}

fn report(inputs: &[Series], call: &Call) -> Result<Series> {
    let solved = groups::solve_each(inputs, call, |model, _, _, _| {
        Ok((model.report().clone(), Classes(model.schema().labels.clone())))
    })?;
    outputs::reports(&solved)
}

fn transform(inputs: &[Series], call: &Application) -> Result<Series> {
    new_rows::transform(&inputs[0], &inputs[1], &inputs[2], call)
}

fn inverse_transform(inputs: &[Series], call: &Application) -> Result<Series> {
    new_rows::inverse_transform(&inputs[0], &inputs[1], call)
}

fn predict(inputs: &[Series], call: &Application) -> Result<Series> {
    new_rows::predict(&inputs[0], &inputs[1], call)
}

fn predict_proba(inputs: &[Series], call: &Application) -> Result<Series> {
    new_rows::predict_proba(&inputs[0], &inputs[1], call)
}
