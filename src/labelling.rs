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
use crate::error::Result;
use crate::options::OnError;
use crate::runtime::memory;

/// The rows of a target column that a model can take, and their trials.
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
        let (name, signature) =
            (Name::of(column, Side::Target), Signature::recorded(model.schema(), model.width()));
        let size = [3 * column.len(), signature.width];
        memory::require("these rows", size, monitor.memory_limit(), "check on fewer rows")?;
        let features = Features::read(column, Side::Target, &signature, Some("the model"))?;
        let missing =
            if model.mapper(monitor)?.keeps_gaps() { Missing::Keep } else { Missing::Skip };
        let mut rows = (0..column.len()).collect();
        features.screen(&mut rows, &name, missing, OnError::Raise)?;
        let points = features.into_rows(&rows);
        Ok(Self { trials: model.trials(points.view(), monitor)?, model, name, rows, points })
    }

    /// The simple learner's classes or outcomes, when trained before and after the move.
    pub fn predictions(&self, monitor: &dyn Monitor) -> Result<Vec<Scored<[Vec<f64>; 2]>>> {
        let predict = |trial: &Trial| {
            let (points, rows) = (self.points.select(Axis(0), &trial.rows), self.rows_of(trial));
            let both = trial.mapper.before_and_after(points.view(), monitor);
            let both = both.map_err(|error| self.name.locate(error, &rows))?;
            Ok((rows, [0, 1].map(|k| both.column(k).to_vec())))
        };
        self.trials.iter().map(predict).collect()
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
        let write = |points| shape::write(points, &dtype, &signature, Unchanged::NONE, &name);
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
