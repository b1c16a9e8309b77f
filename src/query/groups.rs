//! One solve for each group of a query.
//!
//! Polars calls a plugin with several inputs for one group after another. So the expressions
//! implode their inputs instead: one call then sees every group as a row of lists, and the groups
//! can be solved in parallel, under one progress bar.

use std::sync::atomic::{AtomicUsize, Ordering};

use gsot::{Model, Monitor, Settings};
use ndarray::Array2;
use polars_arrow::offset::OffsetsBuffer;
use polars_core::prelude::*;
use rayon::prelude::*;
use serde::Deserialize;

use crate::columns::shape;
use crate::error::{Error, Result};
use crate::inputs::roles::{Inputs, Role};
use crate::options::Options;
use crate::runtime;
use crate::solve::fit_model;

#[derive(Deserialize)]
pub struct Call {
    /// What each input is for.
    roles: Vec<Role>,
    /// As JSON, the form in which `fit` passes them too.
    options: String,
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

/// Fits each group, and returns what `result` makes of the outputs of [`fit_model`].
pub fn solve_each<T: Send>(
    lists: &[Series],
    call: &Call,
    result: impl Fn(Model, Option<Array2<f64>>, &Settings, &dyn Monitor) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let lists = lists.iter().map(Grouped::new).collect::<Result<Vec<_>>>()?;
    // A literal, such as the target, is one list that serves every group.
    let count =
        lists.iter().map(|list| list.offsets.len_proxy()).find(|&len| len != 1).unwrap_or(1);
    let options = Options::parse(&call.options)?;
    let settings = options.settings(count.clamp(1, runtime::threads()))?;
    runtime::run_in_query(options.progress, settings.tol, count, |watch| {
        let solve = |group: usize| {
            let inputs = Inputs::new(
                call.roles.iter().copied().zip(lists.iter().map(|list| list.group(group))),
            )?;
            let outcome = fit_model(&inputs, &options, &settings, watch)
                .and_then(|(model, target)| result(model, target, &settings, watch));
            watch.count_solved();
            outcome.map_err(|error| match error {
                Error::Input(message) if count > 1 => Error::Input(format!(
                    "in one of {count} groups, with rows counted within it, {message}"
                )),
                error => error,
            })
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
    })
}

/// Joins the groups' columns into one list each.
pub fn implode(columns: Vec<Series>, dtype: &DataType) -> Result<Series> {
    let lengths: Vec<usize> = columns.iter().map(|column| column.len()).collect();
    let mut columns = columns.into_iter();
    let mut all = columns.next().unwrap_or_else(|| Series::new_empty(PlSmallStr::EMPTY, dtype));
    for column in columns {
        all.append_owned(column)?;
    }
    shape::nest(all, lengths.into_iter())
}
