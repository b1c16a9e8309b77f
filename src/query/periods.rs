//! Each group of rows, judged by a fit of its own to one labelled table.

use gsot::{Lessons, Reason};
use polars_core::prelude::*;
use serde::Deserialize;

use super::groups::{self, Call};
use super::literal::Literal;
use super::new_rows::{Policy, Question, Results};
use super::shared;
use crate::error::Result;
use crate::inputs::roles::{Inputs, Role};
use crate::solve::{Job, Sampling, explain, fit_quietly, read_if_any, warn_of_too_few_rows};

#[derive(Deserialize)]
pub struct Fitting {
    #[serde(flatten)]
    pub call: Call,
    question: Question,
    #[serde(flatten)]
    results: Results,
}

impl Fitting {
    /// That of one group's result, given the imploded rows.
    pub fn dtype(&self, lists: &Field) -> Result<DataType> {
        self.question.dtype(&groups::of_one_group(lists), &self.results)
    }
}

pub fn fit_each(lists: &[Series], fitting: &Fitting) -> Result<Series> {
    let (Fitting { call, question, .. }, dtype) = (fitting, &fitting.dtype(&lists[0].field())?);
    let lessons = shared::lessons(&call.expression);
    let answer = |inputs: &Inputs, job: &Job| {
        let rows = inputs.require(Role::Target)?;
        let Some(model) = fit(inputs, job, &lessons)? else {
            warn_of_too_few_rows(job.warnings, rows);
            return Ok(Series::full_null(PlSmallStr::EMPTY, rows.len(), dtype));
        };
        let inputs = Inputs::new([(Role::Features, rows.clone())].into_iter())?;
        let policy = Policy { missing: Some(job.options.missing), on_error: job.options.on_error };
        question.answer(&inputs, &model, policy, dtype, job.warnings, job.monitor)
    };
    groups::solve_each(lists, call, answer, |attempts| groups::with_every_row(attempts, dtype))
}

/// `None` if the rows are too few to judge.
fn fit(inputs: &Inputs, job: &Job, lessons: &Lessons) -> Result<Option<Literal>> {
    let Some(([source, target], signature, known)) = read_if_any(inputs, job)? else {
        return Ok(None);
    };
    let (marginals, settings) = (&known.marginals, &known.settings);
    let found = gsot::fit_for_target(source, target, marginals, settings, lessons, job.monitor);
    let (model, reason) = match found {
        Ok(Some(fit)) => {
            (Literal { mapper: fit.mapper, signature, classes: known.classes }, fit.reason)
        }
        // A whole fit samples the tables if memory is short.
        Ok(None) | Err(gsot::Error::Memory { .. }) => {
            let model =
                job.unreported(|job| fit_quietly(inputs, job, Sampling::IfTooLarge, None))?.model;
            (Literal::of(&model, job.monitor)?, model.choices().reason)
        }
        Err(error) => return Err(explain(error, &known)),
    };
    Ok((reason != Reason::TooFewRows).then_some(model))
}
