//! The plugin's entry points, and their output types.

use gsot::Side;
use polars_core::prelude::*;

use super::ffi::export;
use super::groups::{self, Attempt, Call};
use super::new_rows::{
    Application, Correcting, correct, inverse_transform, novelty, predict, predict_proba, transform,
};
use super::shared;
use crate::columns::name::Name;
use crate::columns::types::result_type;
use crate::error::Result;
use crate::inputs::keys;
use crate::inputs::roles::Inputs;
use crate::reports::Summary;
use crate::solve::{Fitted, Job, Sampling, fit_model};
use crate::{batches, distance, outputs, reports};

export!(transport -> |lists, call: &Call| begin(call, transport_type(&lists[0])?.implode()));
export!(plan -> |lists, call: &Call| begin(call, plan_type(lists, call).implode()));
export!(report -> |_, call: &Call| begin(call, reports::column(&[])?.dtype().clone()));
export!(harmonize -> |lists, call: &Call| begin(call, transport_type(&lists[0])?.implode()));
export!(batch_effects -> |_, call: &Call| begin(call, batches::column(&[])?.dtype().clone().implode()));
export!(distance -> |_, call: &Call| begin(call, distance::column(&[])?.dtype().clone()));
export!(transform -> |inputs, _: &Application| moved_type(&inputs[0], Side::Source));
export!(correct -> |inputs, _: &Correcting| moved_type(&inputs[0], Side::Source));
export!(inverse_transform -> |inputs, _: &Application| moved_type(&inputs[0], Side::Target));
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

/// A fit whose report nobody will see.
fn fit_unreported(inputs: &Inputs, job: &Job, sampling: Sampling) -> Result<Fitted> {
    let mut settings = job.settings.clone();
    settings.skips_diagnostics = true;
    fit_model(inputs, &Job { settings: &settings, ..*job }, sampling, None)
}

fn transport(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype = transport_type(&inputs[0].field())?;
    let moved = |inputs: &Inputs, job: &Job| {
        let fitted = fit_unreported(inputs, job, Sampling::IfLong)?;
        outputs::transported(&fitted.model, Some(&dtype), fitted.shared_target, job.monitor)
    };
    groups::solve_each(inputs, call, moved, |attempts| with_every_row(attempts, &dtype))
}

fn harmonize(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype = transport_type(&inputs[0].field())?;
    let corrected = |inputs: &Inputs, job: &Job| batches::corrected(inputs, job, &dtype);
    groups::solve_each(inputs, call, corrected, |attempts| with_every_row(attempts, &dtype))
}

fn batch_effects(inputs: &[Series], call: &Call) -> Result<Series> {
    groups::solve_each(inputs, call, batches::effects, |attempts| {
        as_tables(attempts, batches::column(&[])?.dtype())
    })
}

fn distance(inputs: &[Series], call: &Call) -> Result<Series> {
    groups::solve_each(inputs, call, distance::measure, |attempts| {
        distance::column(&attempts.into_iter().map(Attempt::ok).collect::<Vec<_>>())
    })
}

/// A group that failed gets a null for each of its rows.
fn with_every_row(attempts: Vec<Attempt<Series>>, dtype: &DataType) -> Result<Series> {
    let nulls = |(height, _)| Series::full_null(PlSmallStr::EMPTY, height, dtype);
    groups::implode(
        attempts.into_iter().map(|attempt| attempt.unwrap_or_else(nulls)).collect(),
        dtype,
    )
}

/// A group that failed gets one null.
fn as_tables(attempts: Vec<Attempt<Series>>, dtype: &DataType) -> Result<Series> {
    with_every_row(
        attempts.into_iter().map(|attempt| attempt.map_err(|(_, reason)| (1, reason))).collect(),
        dtype,
    )
}

/// With the types of the keys, given the imploded inputs.
fn plan_type(lists: &[Field], call: &Call) -> DataType {
    let inner = lists.iter().map(|list| list.dtype.inner_dtype().unwrap_or(&list.dtype));
    let columns = Inputs::types(call.roles.iter().copied().zip(inner));
    outputs::plan_type(
        keys::KEYS.map(|key| columns.iter().find(|column| column.0 == key).map(|column| column.1)),
    )
}

fn plan(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype =
        plan_type(&inputs.iter().map(|list| list.field().into_owned()).collect::<Vec<_>>(), call);
    let plan = |inputs: &Inputs, job: &Job| {
        let Fitted { model, .. } = fit_unreported(inputs, job, Sampling::Never)?;
        let triplets = || model.plan(job.monitor);
        outputs::plan(
            model.report(),
            job.settings.memory_limit,
            keys::KEYS.map(|key| inputs.get(key)),
            triplets,
        )
    };
    groups::solve_each(inputs, call, plan, |attempts| as_tables(attempts, &dtype))
}

fn report(inputs: &[Series], call: &Call) -> Result<Series> {
    let summary = |inputs: &Inputs, job: &Job| {
        Summary::of_model(&fit_model(inputs, job, Sampling::Never, None)?.model, job.monitor)
    };
    groups::solve_each(inputs, call, summary, |attempts| {
        reports::column(
            &attempts
                .into_iter()
                .map(|attempt| attempt.map_err(|(_, reason)| reason))
                .collect::<Vec<_>>(),
        )
    })
}
