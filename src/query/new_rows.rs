//! A fitted model applied to a batch of rows.

use gsot::{Mapper, Marginals, Monitor, Side};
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
    missing: Option<Missing>,
    on_error: OnError,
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
    pub fn label_type(&self) -> DataType {
        match self.labels {
            LabelKind::Text => DataType::String,
            LabelKind::Whole => DataType::Int128,
            LabelKind::Int64 => DataType::Int64,
            LabelKind::Numeric => DataType::Float64,
        }
    }

    /// Python names the fields.
    pub fn shares_type(&self) -> DataType {
        let field = |class: usize| Field::new(class.to_string().into(), DataType::Float64);
        DataType::Struct((0..self.class_count).map(field).collect())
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

/// Reads a batch, and spreads what `map` makes of its usable rows over all of them.
fn map_batch(
    columns: &[Series],
    call: &Application,
    side: Side,
    output: &DataType,
    map: impl FnOnce(&Batch, &Mapper, &dyn Monitor) -> gsot::Result<Result<Series>> + Send,
) -> Result<Series> {
    let (column, warnings) = (&columns[0], Warnings::default());
    if column.is_empty() {
        return Ok(Series::new_empty(column.name().clone(), output));
    }
    let results = runtime::run_in_query(Some(false), 0.0, 1, |watch| {
        let model = Literal::decode(&columns[columns.len() - 1])?;
        let inputs = Inputs::new(call.roles.iter().copied().zip(columns.iter().cloned()))?;
        let batch = Batch::read(&inputs, side, &model, call, &warnings)?;
        let results = map(&batch, &model.mapper, watch)
            .map_err(|error| batch.name.locate(error, &batch.rows))?;
        scatter(results?, &batch.rows, column.len())
    })?;
    warnings.issue().map(|()| results)
}

impl<'a> Batch<'a> {
    fn read(
        inputs: &'a Inputs,
        side: Side,
        model: &'a Literal,
        call: &Application,
        warnings: &Warnings,
    ) -> Result<Self> {
        let column = inputs.require(Role::Features)?;
        let (name, Literal { mapper, signature, .. }) = (Name::of(column, side), model);
        let missing = Missing::under_a_model(call.missing, mapper.keeps_gaps())?;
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
        features.screen(&mut rows, &name, missing, call.on_error)?;
        let classes = match inputs.get(Role::Label) {
            Some(label) => classes(
                &broadcast(label, column.len(), side)?,
                &mut rows,
                model,
                missing,
                call.on_error,
            )?,
            None if side == Side::Target => Vec::new(),
            None => {
                vec![if mapper.class_count() == 1 { 0 } else { Marginals::UNLABELLED }; rows.len()]
            }
        };
        Ok(Self { model, column, points: features.into_rows(&rows), name, rows, classes })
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
    missing: Option<Missing>,
    on_error: OnError,
}

/// `harmonize` with a model.
pub fn correct(columns: &[Series], call: &Correcting) -> Result<Series> {
    let (column, warnings) = (&columns[0], Warnings::default());
    let dtype = result_type(column.dtype(), &Name::of(column, Side::Source))?;
    if column.is_empty() {
        return Ok(Series::new_empty(column.name().clone(), &dtype));
    }
    let results = runtime::run_in_query(Some(false), 0.0, 1, |watch| {
        let model = literal::decode::<BatchModel, _>(&columns[columns.len() - 1], Ok)?;
        let inputs = Inputs::new(call.roles.iter().copied().zip(columns.iter().cloned()))?;
        let missing = Missing::under_a_model(call.missing, model.correction.keeps_gaps())?;
        model.apply(&inputs, &dtype, (missing, call.on_error), &warnings, watch)
    })?;
    warnings.issue().map(|()| results)
}

pub fn transform(columns: &[Series], call: &Application) -> Result<Series> {
    let dtype = result_type(columns[0].dtype(), &Name::of(&columns[0], Side::Source))?;
    map_batch(columns, call, Side::Source, &dtype, |batch, mapper, monitor| {
        Ok(batch.write(mapper.transform(batch.points.view(), &batch.classes, monitor)?, &dtype))
    })
}

pub fn inverse_transform(columns: &[Series], call: &Application) -> Result<Series> {
    let dtype = result_type(columns[0].dtype(), &Name::of(&columns[0], Side::Target))?;
    map_batch(columns, call, Side::Target, &dtype, |batch, mapper, monitor| {
        Ok(batch.write(mapper.inverse_transform(batch.points.view(), monitor)?, &dtype))
    })
}

pub fn predict(columns: &[Series], call: &Application) -> Result<Series> {
    map_batch(columns, call, Side::Target, &call.label_type(), |batch, mapper, monitor| {
        if mapper.range_starts().is_some() {
            return Ok(Ok(floats(
                PlSmallStr::EMPTY,
                mapper.predict_outcome(batch.points.view(), monitor)?,
            )));
        }
        let classes = mapper.predict(batch.points.view(), monitor)?;
        let labels = batch.model.classes.to_series().cast(&call.label_type());
        Ok(labels.and_then(|labels| labels.take_slice(&classes)).map_err(Error::from))
    })
}

pub fn predict_proba(columns: &[Series], call: &Application) -> Result<Series> {
    let dtype = call.shares_type();
    map_batch(columns, call, Side::Target, &dtype, |batch, mapper, monitor| {
        Ok(batch.write_fields(mapper.class_shares(batch.points.view(), monitor)?, &dtype))
    })
}

pub fn novelty(columns: &[Series], call: &Application) -> Result<Series> {
    map_batch(columns, call, Side::Target, &DataType::Float64, |batch, mapper, monitor| {
        Ok(Ok(floats(PlSmallStr::EMPTY, mapper.novelty(batch.points.view(), monitor)?)))
    })
}
