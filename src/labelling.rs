//! What `gsot.check` scores: target rows, each under a fit that has not seen its label.

use gsot::{Model, Monitor, Side, Trial};
use ndarray::{Array2, Axis};
use polars_core::prelude::*;

use crate::columns::features::Features;
use crate::columns::labels::Classes;
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::shape::{self, Unchanged};
use crate::columns::signature::Signature;
use crate::columns::types::feature_type;
use crate::columns::values::floats;
use crate::error::{OnError, Result};
use crate::runtime::memory;

/// A learner's probabilities for each class, or its outcomes alone.
pub type Scores = Vec<Vec<f64>>;

fn by_column(scores: Array2<f64>) -> Scores {
    scores.columns().into_iter().map(|column| column.to_vec()).collect()
}

/// The simple learner's scores for one target column, once the rows of another have joined the source.
pub fn scores_after_adding(
    model: &Model,
    (added, truths): (&Series, &[f64]),
    scored: &Series,
    monitor: &dyn Monitor,
) -> Result<Scores> {
    let ((_, added), (_, scored)) =
        (usable(model, added, monitor)?, usable(model, scored, monitor)?);
    let mapper = model.mapper(monitor)?;
    Ok(by_column(mapper.scores_after_adding((added.view(), truths), scored.view(), monitor)?))
}

/// The rows of a target column that a model can take, with their points.
fn usable(
    model: &Model,
    column: &Series,
    monitor: &dyn Monitor,
) -> Result<(Vec<usize>, Array2<f64>)> {
    let signature = Signature::recorded(model.schema(), model.width());
    let size = [3 * column.len(), signature.width];
    memory::require("these rows", size, monitor.memory_limit(), "check on fewer rows")?;
    let features = Features::read(column, Side::Target, &signature, Some("the model"))?;
    let missing = if model.mapper(monitor)?.keeps_gaps() { Missing::Keep } else { Missing::Skip };
    let mut rows = (0..column.len()).collect();
    features.screen(&mut rows, &Name::of(column, Side::Target), missing, OnError::Raise)?;
    let points = features.into_rows(&rows);
    Ok((rows, points))
}

/// The usable rows of a target column, and their trials.
pub struct Trials<'a> {
    model: &'a Model,
    name: Name,
    rows: Vec<usize>,
    points: Array2<f64>,
    trials: Vec<Trial>,
}

/// The rows of the column that one trial scores, and its result.
pub type Scored<T> = (Vec<usize>, T);

impl<'a> Trials<'a> {
    pub fn new(model: &'a Model, column: &Series, monitor: &dyn Monitor) -> Result<Self> {
        let (name, (rows, points)) =
            (Name::of(column, Side::Target), usable(model, column, monitor)?);
        Ok(Self { trials: model.trials(points.view(), monitor)?, model, name, rows, points })
    }

    /// The simple learner's scores, when trained before and after the move.
    pub fn scores(&self, monitor: &dyn Monitor) -> Result<Vec<Scored<[Scores; 2]>>> {
        let score = |trial: &Trial| {
            let (points, rows) = (self.points.select(Axis(0), &trial.rows), self.rows_of(trial));
            let both = trial.mapper.scores_before_and_after(points.view(), monitor);
            let both = both.map_err(|error| self.name.locate(error, &rows))?;
            Ok((rows, both.map(by_column)))
        };
        self.trials.iter().map(score).collect()
    }

    /// The source's features and labels, and those features as each trial moves them.
    pub fn training_sets(
        &self,
        monitor: &dyn Monitor,
    ) -> Result<([Series; 2], Vec<Scored<Series>>)> {
        let (schema, (points, known)) = (self.model.schema(), self.model.labelled_source(monitor)?);
        let (signature, dtype) =
            (Signature::recorded(schema, points.ncols()), feature_type(&schema.column_type)?);
        let name = Name { column: schema.column_name.as_str().into(), side: Side::Source };
        let write = |points| shape::write(points, &dtype, &signature, Unchanged::default(), &name);
        let moved = |trial: &Trial| {
            let moved = trial.mapper.transform(points.view(), &known.labels, monitor)?;
            Ok((self.rows_of(trial), write(moved)?))
        };
        let moved = self.trials.iter().map(moved).collect::<Result<_>>()?;
        let labels = match known.outcomes {
            Some(outcomes) => floats("label".into(), outcomes),
            None => Classes(schema.labels.clone()).to_series().take_slice(&known.labels)?,
        };
        Ok(([write(points)?, labels], moved))
    }

    fn rows_of(&self, trial: &Trial) -> Vec<usize> {
        trial.rows.iter().map(|&row| self.rows[row]).collect()
    }
}
