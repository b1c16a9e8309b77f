//! The plugin's entry points, and their output types.

use gsot::Side;
use polars_core::prelude::*;

use super::ffi::export;
use super::groups::{self, Attempt, Call, with_every_row};
use super::new_rows::{Application, Correcting, apply, correct};
use super::periods::{Fitting, fit_each};
use super::shared;
use crate::columns::name::Name;
use crate::columns::types::result_type;
use crate::error::Result;
use crate::inputs::keys;
use crate::inputs::roles::Inputs;
use crate::reports::Summary;
use crate::solve::{Fitted, Job, Sampling, fit_model};
use crate::{batches, drift, outputs, reports};

export!(transport -> |lists, call: &Call| begin(call, transport_type(&lists[0])?.implode()));
export!(plan -> |lists, call: &Call| begin(call, plan_type(lists, call).implode()));
export!(report -> |_, call: &Call| begin(call, reports::column(&[])?.dtype().clone()));
export!(harmonize -> |lists, call: &Call| begin(call, transport_type(&lists[0])?.implode()));
export!(batch_effects -> |_, call: &Call| begin(call, batches::column(&[])?.dtype().clone().implode()));
export!(distance -> |_, call: &Call| begin(call, drift::distances(&[])?.dtype().clone()));
export!(expected_accuracy -> |_, call: &Call| begin(call, drift::accuracies(&[])?.dtype().clone()));
export!(fit_each -> |lists, fitting: &Fitting| begin(&fitting.call, fitting.dtype(&lists[0])?.implode()));
export!(apply -> |inputs, call: &Application| call.dtype(&inputs[0]));
export!(correct -> |inputs, _: &Correcting| moved_type(&inputs[0]));

/// Polars asks for the type before each run of a query.
fn begin(call: &Call, dtype: DataType) -> Result<DataType> {
    shared::begin(&call.expression);
    Ok(dtype)
}

fn moved_type(features: &Field) -> Result<DataType> {
    result_type(&features.dtype, &Name { column: features.name.clone(), side: Side::Source })
}

/// The type of one group's result, given the imploded features.
fn transport_type(lists: &Field) -> Result<DataType> {
    moved_type(&groups::of_one_group(lists))
}

fn transport(inputs: &[Series], call: &Call) -> Result<Series> {
    let dtype = transport_type(&inputs[0].field())?;
    let moved = |inputs: &Inputs, job: &Job| {
        let fitted = job.unreported(|job| fit_model(inputs, job, Sampling::IfLong, None))?;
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
    groups::solve_each(inputs, call, drift::measure, |attempts| {
        drift::distances(&attempts.into_iter().map(Attempt::ok).collect::<Vec<_>>())
    })
}

fn expected_accuracy(inputs: &[Series], call: &Call) -> Result<Series> {
    let lessons = shared::lessons(&call.expression);
    let estimate = |inputs: &Inputs, job: &Job| drift::estimate(inputs, job, &lessons);
    groups::solve_each(inputs, call, estimate, |attempts| {
        drift::accuracies(&attempts.into_iter().map(Attempt::unwrap_or_default).collect::<Vec<_>>())
    })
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
        let Fitted { model, .. } =
            job.unreported(|job| fit_model(inputs, job, Sampling::Never, None))?;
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
