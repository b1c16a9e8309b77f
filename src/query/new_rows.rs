//! A fitted model applied to a batch of rows.

use gsot::{Marginals, Monitor, Side};
use ndarray::Array2;
use polars_core::prelude::*;
use serde::Deserialize;

use super::literal::{self, Literal};
use crate::batches::model::BatchModel;
use crate::columns::features::Features;
use crate::columns::labels::{Labels, outcomes};
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::precision::refuse_rounding;
use crate::columns::shape::{self, Unchanged};
use crate::columns::signature::{Signature, compare_expansions, expansion};
use crate::columns::types::result_type;
use crate::columns::values::{broadcast, floats, scatter};
use crate::error::{Error, OnError, Result};
use crate::inputs::roles::{Inputs, Role};
use crate::runtime::{self, memory};
use crate::warnings::Warnings;

#[derive(Deserialize)]
pub struct Application {
    /// What each input is for; the model comes after them.
    roles: Vec<Role>,
    question: Question,
    #[serde(flatten)]
    policy: Policy,
    #[serde(flatten)]
    results: Results,
}

/// What is asked of each row.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Question {
    Transform,
    InverseTransform,
    Predict,
    PredictProba,
    Novelty,
}

/// What becomes of rows that cannot be used.
#[derive(Clone, Copy, Deserialize)]
pub struct Policy {
    pub missing: Option<Missing>,
    pub on_error: OnError,
}

/// What the type of a result depends on.
#[derive(Deserialize)]
pub struct Results {
    labels: LabelKind,
    class_count: usize,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum LabelKind {
    Text,
    Whole,
    Int64,
    Numeric,
}

impl Application {
    pub fn dtype(&self, features: &Field) -> Result<DataType> {
        self.question.dtype(features, &self.results)
    }
}

impl Question {
    fn side(self) -> Side {
        if self == Self::Transform { Side::Source } else { Side::Target }
    }

    pub fn dtype(self, features: &Field, results: &Results) -> Result<DataType> {
        // Python names the fields.
        let field = |class: usize| Field::new(class.to_string().into(), DataType::Float64);
        Ok(match (self, results.labels) {
            (Self::Transform | Self::InverseTransform, _) => {
                let name = Name { column: features.name.clone(), side: self.side() };
                result_type(&features.dtype, &name)?
            }
            (Self::PredictProba, _) => {
                DataType::Struct((0..results.class_count).map(field).collect())
            }
            (Self::Novelty, _) | (_, LabelKind::Numeric) => DataType::Float64,
            (_, LabelKind::Text) => DataType::String,
            (_, LabelKind::Whole) => DataType::Int128,
            (_, LabelKind::Int64) => DataType::Int64,
        })
    }

    /// A result for each row, which is null for those that cannot be used.
    pub fn answer(
        self,
        inputs: &Inputs,
        model: &Literal,
        policy: Policy,
        dtype: &DataType,
        warnings: &Warnings,
        monitor: &dyn Monitor,
    ) -> Result<Series> {
        let batch = Batch::read(inputs, self.side(), model, policy, warnings)?;
        let results = batch.answer(self, dtype, monitor);
        let results = results.map_err(|error| batch.name.locate(error, &batch.rows))?;
        scatter(results?, &batch.rows, batch.column.len())
    }
}

/// The usable rows of a batch.
struct Batch<'a> {
    model: &'a Literal,
    column: &'a Series,
    name: Name,
    rows: Vec<usize>,
    points: Array2<f64>,
    /// Empty for the target's rows.
    classes: Vec<u32>,
}

pub fn apply(columns: &[Series], call: &Application) -> Result<Series> {
    let (dtype, question, policy) = (call.dtype(&columns[0].field())?, call.question, call.policy);
    through_model(columns, &call.roles, dtype, move |inputs, literal, dtype, warnings, monitor| {
        question.answer(inputs, &*Literal::decode(literal)?, policy, dtype, warnings, monitor)
    })
}

/// Gives `answer` the inputs by their roles, and the model's literal, which comes after them.
fn through_model(
    columns: &[Series],
    roles: &[Role],
    dtype: DataType,
    answer: impl FnOnce(&Inputs, &Series, &DataType, &Warnings, &dyn Monitor) -> Result<Series>
    + Send
    + 'static,
) -> Result<Series> {
    let (column, literal) = (&columns[0], columns[columns.len() - 1].clone());
    if column.is_empty() {
        return Ok(Series::new_empty(column.name().clone(), &dtype));
    }
    let by_role: Vec<_> = roles.iter().copied().zip(columns.iter().cloned()).collect();
    let (results, warnings) = runtime::run_on_rows(column.len(), move |monitor| {
        let warnings = Warnings::default();
        let inputs = Inputs::new(by_role.into_iter())?;
        Ok((answer(&inputs, &literal, &dtype, &warnings, monitor)?, warnings))
    })?;
    warnings.issue().map(|()| results)
}

impl<'a> Batch<'a> {
    fn read(
        inputs: &'a Inputs,
        side: Side,
        model: &'a Literal,
        policy: Policy,
        warnings: &Warnings,
    ) -> Result<Self> {
        let column = inputs.require(Role::Features)?;
        let (name, Literal { mapper, signature, .. }) = (Name::of(column, side), model);
        let missing = Missing::under_a_model(policy.missing, mapper.keeps_gaps())?;
        if let (Some(found), Some(fields), false) =
            (inputs.get(Role::Expansion), &signature.fields, column.dtype().is_struct())
        {
            compare_expansions(fields, &expansion(found)?, "the model", warnings)?;
        }
        // The rows, their results as numbers, and those as a column.
        let size = [column.len(), signature.width + 2 * signature.width.max(mapper.class_count())];
        let remedy = "collect the query with engine=\"streaming\"";
        memory::require("these rows", size, memory::default_limit(), remedy)?;
        let features = Features::read(column, side, signature, Some("the model"))?;
        let mut rows = (0..column.len()).collect();
        features.screen(&mut rows, &name, missing, policy.on_error)?;
        let classes = match inputs.get(Role::Label) {
            Some(label) => classes(
                &broadcast(label, column.len(), side)?,
                &mut rows,
                model,
                missing,
                policy.on_error,
            )?,
            None if side == Side::Target => Vec::new(),
            None => {
                vec![if mapper.class_count() == 1 { 0 } else { Marginals::UNLABELLED }; rows.len()]
            }
        };
        Ok(Self { model, column, points: features.into_rows(&rows), name, rows, classes })
    }

    /// The outer error is the crate's, which counts only these rows.
    fn answer(
        &self,
        question: Question,
        dtype: &DataType,
        monitor: &dyn Monitor,
    ) -> gsot::Result<Result<Series>> {
        let (Literal { mapper, classes, .. }, points) = (self.model, self.points.view());
        Ok(match question {
            Question::Transform => {
                self.write(mapper.transform(points, &self.classes, monitor)?, dtype)
            }
            Question::InverseTransform => {
                self.write(mapper.inverse_transform(points, monitor)?, dtype)
            }
            Question::PredictProba => {
                self.write_fields(mapper.class_shares(points, monitor)?, dtype)
            }
            Question::Novelty => Ok(floats(PlSmallStr::EMPTY, mapper.novelty(points, monitor)?)),
            Question::Predict if mapper.range_starts().is_some() => {
                Ok(floats(PlSmallStr::EMPTY, mapper.predict_outcome(points, monitor)?))
            }
            Question::Predict => {
                let predicted = mapper.predict(points, monitor)?;
                let labels = classes.to_series().cast(dtype);
                labels.and_then(|labels| labels.take_slice(&predicted)).map_err(Error::from)
            }
        })
    }

    fn write(&self, points: Array2<f64>, dtype: &DataType) -> Result<Series> {
        let signature = &self.model.signature;
        if !self.model.mapper.moves_by_label() {
            refuse_rounding(self.column, self.name.side)?;
        }
        let unchanged = Unchanged::of(self.column, &self.rows, signature)?;
        shape::write(points, dtype, signature, unchanged, &self.name)
    }

    fn write_fields(&self, values: Array2<f64>, dtype: &DataType) -> Result<Series> {
        let signature = Signature::of_width(values.ncols());
        shape::write(values, dtype, &signature, Unchanged::default(), &self.name)
    }
}

/// The class of each of `rows`, once those that cannot have one are dropped.
fn classes(
    label: &Series,
    rows: &mut Vec<usize>,
    model: &Literal,
    missing: Missing,
    on_error: OnError,
) -> Result<Vec<u32>> {
    let name = Name::of(label, Side::Source);
    if let Some(starts) = model.mapper.range_starts() {
        let values = outcomes(label, &[], &name)?;
        missing.apply(rows, &name, |row| missing != Missing::Keep && values[row].is_nan())?;
        return Ok(rows
            .iter()
            .map(|&row| Marginals::class_of_outcome(starts, values[row]))
            .collect());
    }
    let mut labels = Labels::read(label, rows, name.clone())?;
    missing.apply(rows, &name, |row| missing != Missing::Keep && labels.is_missing(row))?;
    if on_error == OnError::Null {
        labels.retain_known(rows, &model.classes);
    }
    let remedy =
        "pass on_error=\"null\" to give such rows null, or fit a model that has seen the class";
    let numbers = labels.numbered(rows, &model.classes, "the model", remedy)?;
    Ok(numbers.into_iter().map(|class| class.unwrap_or(Marginals::UNLABELLED)).collect())
}

#[derive(Deserialize)]
pub struct Correcting {
    /// What each input is for; the model comes after them.
    roles: Vec<Role>,
    #[serde(flatten)]
    policy: Policy,
}

/// `harmonize` with a model.
pub fn correct(columns: &[Series], call: &Correcting) -> Result<Series> {
    let (column, policy) = (&columns[0], call.policy);
    let dtype = result_type(column.dtype(), &Name::of(column, Side::Source))?;
    through_model(columns, &call.roles, dtype, move |inputs, literal, dtype, warnings, monitor| {
        let model = literal::decode::<BatchModel, _>(literal, Ok)?;
        let missing = Missing::under_a_model(policy.missing, model.correction.keeps_gaps())?;
        model.apply(inputs, dtype, (missing, policy.on_error), warnings, monitor)
    })
}
