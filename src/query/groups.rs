//! One solve for each group of a query.
//!
//! Polars calls a plugin with several inputs for one group after another. So the expressions
//! implode their inputs instead: one call then sees every group as a row of lists, and the groups
//! can be solved in parallel, under one progress bar.

use std::sync::atomic::{AtomicUsize, Ordering};

use polars_arrow::offset::OffsetsBuffer;
use polars_core::prelude::*;
use rayon::prelude::*;
use serde::Deserialize;

use super::digest::digest;
use super::shared;
use crate::columns::shape;
use crate::error::{Error, OnError, Result, bail};
use crate::inputs::roles::{Inputs, Role};
use crate::options::Options;
use crate::runtime;
use crate::solve::Job;
use crate::warnings::Warnings;

#[derive(Deserialize)]
pub struct Call {
    /// What each input is for.
    pub roles: Vec<Role>,
    /// As JSON, the form in which `fit` passes them too.
    options: String,
    /// A name that all copies of the expression have, and no other.
    pub expression: String,
    has_lazy_target: bool,
    /// Polars 2.0 streams `.over` as one call for each group, which looks like a whole table.
    groups_may_come_alone: bool,
}

/// An imploded column. Polars' own `get_as_series` would give categories and decimals as integers.
struct Grouped {
    values: Series,
    offsets: OffsetsBuffer<i64>,
}

impl Grouped {
    fn new(column: &Series) -> Result<Self> {
        let lists = column.list()?.rechunk();
        Ok(Self {
            values: lists.get_inner().with_name(column.name().clone()),
            offsets: lists.downcast_as_array().offsets().clone(),
        })
    }

    fn group(&self, group: usize) -> Series {
        let (start, end) =
            self.offsets.start_end(if self.offsets.len_proxy() == 1 { 0 } else { group });
        self.values.slice(start as i64, end - start)
    }
}

/// A group's result, or under `on_error="null"` its height and why it has none.
pub type Attempt<T> = std::result::Result<T, (usize, String)>;

/// Takes what `result` makes of each group, and lets `join` build the column.
pub fn solve_each<T: Send>(
    lists: &[Series],
    call: &Call,
    result: impl Fn(&Inputs, &Job) -> Result<T> + Sync,
    join: impl FnOnce(Vec<Attempt<T>>) -> Result<Series>,
) -> Result<Series> {
    let (warnings, expression) = (Warnings::default(), &call.expression);
    let target = &lists[lists.len() - 1];
    if call.has_lazy_target
        && !target.is_empty()
        && !shared::is_same_target(expression, digest(&[Grouped::new(target)?.group(0)]))
    {
        bail!(
            "the lazy target gave different rows when it was read again for the same query, as a sample or a shuffle without \
             a seed does; pass target.collect() instead"
        );
    }
    let is_plain = lists[0].dtype().inner_dtype().is_some_and(|inner| !inner.is_nested());
    if let Some(other) = shared::other_column(expression, lists[0].name()).filter(|_| is_plain) {
        warnings.add(format!(
            "the features stand for several columns, such as {:?}, and each is solved alone; to solve them together, put \
             them in pl.struct(...)",
            other.as_str()
        ));
    }
    shared::once(expression, digest(lists), || {
        let column = join(attempt_each(lists, call, &warnings, result)?)?;
        warnings.issue().map(|()| column)
    })
}

fn attempt_each<T: Send>(
    lists: &[Series],
    call: &Call,
    warnings: &Warnings,
    result: impl Fn(&Inputs, &Job) -> Result<T> + Sync,
) -> Result<Vec<Attempt<T>>> {
    let lists = lists.iter().map(Grouped::new).collect::<Result<Vec<_>>>()?;
    // A literal, such as the target, is one list that serves every group.
    let count =
        lists.iter().map(|list| list.offsets.len_proxy()).find(|&len| len != 1).unwrap_or(1);
    let options = Options::parse(&call.options)?;
    let settings = options.settings(count.clamp(1, runtime::threads()))?;
    let attempts: Vec<Attempt<T>> = runtime::run_in_query(
        options.progress,
        settings.tol,
        count,
        |watch| {
            let job = Job { options: &options, settings: &settings, warnings, monitor: watch };
            let solve = |group: usize| {
                let inputs = Inputs::new(
                    call.roles.iter().copied().zip(lists.iter().map(|list| list.group(group))),
                )?;
                let outcome = result(&inputs, &job);
                watch.count_solved();
                match outcome {
                    Ok(result) => Ok(Ok(result)),
                    Err(Error::Interrupted) => Err(Error::Interrupted),
                    Err(error) if options.on_error == OnError::Null => {
                        Ok(Err((lists[0].group(group).len(), error.to_string())))
                    }
                    Err(error) if count == 1 && call.groups_may_come_alone => bail!(
                        "{error}. If this is under .over, the group is {}, and on_error=\"null\" gives such groups nulls",
                        describe(&inputs, &call.roles)?
                    ),
                    Err(error) if count == 1 => Err(error),
                    Err(error) => bail!(
                        "in one of {count} groups ({}), with rows counted within it, {error}. With on_error=\"null\" such groups \
                         get nulls, and .gsot.report(...) under group_by lists them by key",
                        describe(&inputs, &call.roles)?
                    ),
                }
            };
            // A thread that waits for part of its own solve takes on other work. Handing out groups
            // from a counter keeps that from being another group, and so bounds the solves in memory.
            let next = AtomicUsize::new(0);
            let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&group| group < count);
            let work = |_| {
                let outcomes = std::iter::from_fn(take).map(|group| Ok((group, solve(group)?)));
                outcomes
                    .collect::<Result<Vec<_>>>()
                    .inspect_err(|_| next.store(count, Ordering::Relaxed))
            };
            let workers = (0..count.min(runtime::threads())).into_par_iter();
            let mut solved: Vec<_> =
                workers.map(work).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
            solved.sort_by_key(|&(group, _)| group);
            Ok(solved.into_iter().map(|(_, result)| result).collect())
        },
    )?;
    let failures = || attempts.iter().filter_map(|attempt| attempt.as_ref().err());
    if let Some((_, reason)) = failures().next() {
        warnings.add(match count {
            1 => format!("a group could not be solved and has null results: {reason}"),
            _ => format!(
                "{} of {count} groups could not be solved and have null results; the report's \"error\" has each reason, such as: {reason}",
                failures().count()
            ),
        });
    }
    Ok(attempts)
}

/// Enough of a group to find it. Polars does not pass on its key.
fn describe(inputs: &Inputs, roles: &[Role]) -> Result<String> {
    // The start of a wide row tells it well enough.
    const MOST_VALUES: usize = 4;
    let features = inputs.require(roles[0])?;
    let label = inputs.get(Role::Label).filter(|_| roles.contains(&Role::Label));
    let first: Vec<Series> = match features.get(0) {
        Err(_) => return Ok("it has no rows".into()),
        Ok(AnyValue::List(values) | AnyValue::Array(values, _)) => {
            (0..values.len().min(MOST_VALUES)).map(|k| values.slice(k as i64, 1)).collect()
        }
        Ok(_) => features
            .struct_()
            .map_or_else(|_| vec![features.clone()], StructChunked::fields_as_series),
    };
    let show = |column: &Series| match column.get(0) {
        Ok(_) if column.dtype().is_nested() || column.dtype().is_object() => "…".into(),
        // Polars' table of time zones is not compiled in, and it would panic without it.
        Ok(AnyValue::Datetime(time, unit, Some(_))) => {
            format!("{} UTC", AnyValue::Datetime(time, unit, None))
        }
        Ok(AnyValue::Float64(value)) => value.to_string(),
        Ok(AnyValue::String(text)) => format!("{text:?}"),
        value => value.map_or(String::new(), |value| value.to_string()),
    };
    let named = |column: &Series| {
        if column.name().is_empty() {
            show(column)
        } else {
            format!("{}={}", column.name(), show(column))
        }
    };
    let values: Vec<String> = first.iter().take(MOST_VALUES).chain(label).map(named).collect();
    Ok(format!("the one of {} rows whose first has {}", features.len(), values.join(", ")))
}

/// The field of one group's rows, given the imploded column's.
pub fn of_one_group(lists: &Field) -> Field {
    Field::new(lists.name.clone(), lists.dtype.inner_dtype().unwrap_or(&lists.dtype).clone())
}

/// A group that failed gets a null for each of its rows.
pub fn with_every_row(attempts: Vec<Attempt<Series>>, dtype: &DataType) -> Result<Series> {
    let nulls = |(height, _)| Series::full_null(PlSmallStr::EMPTY, height, dtype);
    implode(attempts.into_iter().map(|attempt| attempt.unwrap_or_else(nulls)).collect(), dtype)
}

/// Joins the groups' columns into one list each.
fn implode(columns: Vec<Series>, dtype: &DataType) -> Result<Series> {
    let lengths: Vec<usize> = columns.iter().map(|column| column.len()).collect();
    let mut columns = columns.into_iter();
    let mut all = columns.next().unwrap_or_else(|| Series::new_empty(PlSmallStr::EMPTY, dtype));
    for column in columns {
        all.append_owned(column)?;
    }
    shape::nest(all, lengths.into_iter())
}
