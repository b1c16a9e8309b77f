//! A fitted model applied to a batch of rows.

use gsot::{Monitor, Side};
use ndarray::Array2;
use polars_core::prelude::*;
use serde::Deserialize;

use super::literal::Literal;
use crate::columns::features::{Expected, Features};
use crate::columns::labels::Labels;
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::shape;
use crate::columns::values::{broadcast, scatter};
use crate::error::{Error, Result};
use crate::runtime;

#[derive(Deserialize)]
pub struct Application {
    missing: Missing,
    has_text_labels: bool,
    /// The names of `predict_proba`'s fields.
    #[serde(default)]
    class_names: Vec<String>,
}

impl Application {
    pub fn label_type(&self) -> DataType {
        if self.has_text_labels { DataType::String } else { DataType::Int128 }
    }

    pub fn shares_type(&self) -> DataType {
        DataType::Struct(
            self.class_names
                .iter()
                .map(|name| Field::new(name.into(), DataType::Float64))
                .collect(),
        )
    }
}

/// The usable rows of a batch.
struct Batch<'a> {
    model: &'a Literal,
    name: Name,
    rows: Vec<usize>,
    points: Array2<f64>,
    /// Empty for the target's rows.
    classes: Vec<u32>,
}

/// Reads a batch, and spreads what `map` makes of its usable rows over all of them.
fn map_batch(
    column: &Series,
    label: Option<&Series>,
    model: &Series,
    missing: Missing,
    output: &DataType,
    map: impl FnOnce(&Batch, &dyn Monitor) -> gsot::Result<Result<Series>> + Send,
) -> Result<Series> {
    if column.is_empty() {
        return Ok(Series::new_empty(column.name().clone(), output));
    }
    runtime::run_in_query(Some(false), 0.0, 1, |watch| {
        let model = Literal::decode(model)?;
        let batch = Batch::read(column, label, &model, missing)?;
        let results = map(&batch, watch).map_err(|error| batch.name.locate(error, &batch.rows))?;
        scatter(results?, &batch.rows, column.len())
    })
}

impl<'a> Batch<'a> {
    /// Rows with labels are the source's, and the others the target's.
    fn read(
        column: &Series,
        label: Option<&Series>,
        model: &'a Literal,
        missing: Missing,
    ) -> Result<Self> {
        let side = if label.is_some() { Side::Source } else { Side::Target };
        let name = Name::of(column, side);
        let expected = Expected { signature: &model.signature, owner: "the model" };
        let features = Features::read(column, side, Some(expected), u64::MAX)?;
        let (mut rows, mut classes) = ((0..column.len()).collect(), Vec::new());
        features.screen(&mut rows, &name, missing)?;
        if let Some(label) = label {
            let labels =
                Labels::read(&broadcast(label, column.len(), side)?, &rows, Name::of(label, side))?;
            missing.apply(&mut rows, labels.name(), |row| labels.is_missing(row))?;
            let remedy = "filter such rows out, or fit a model that has seen the class";
            classes.extend(
                labels.numbered(&rows, &model.classes, "the model", remedy)?.into_iter().flatten(),
            );
        }
        Ok(Self { model, points: features.into_rows(&rows), name, rows, classes })
    }

    fn write(&self, points: Array2<f64>, dtype: &DataType) -> Result<Series> {
        shape::write(points, dtype, self.model.signature.fields.as_deref(), &self.name)
    }
}

pub fn transform(
    column: &Series,
    label: &Series,
    model: &Series,
    call: &Application,
) -> Result<Series> {
    let dtype = shape::result_type(column.dtype(), &Name::of(column, Side::Source))?;
    map_batch(column, Some(label), model, call.missing, &dtype, |batch, monitor| {
        Ok(batch.write(
            batch.model.mapper.transform(batch.points.view(), &batch.classes, monitor)?,
            &dtype,
        ))
    })
}

pub fn inverse_transform(column: &Series, model: &Series, call: &Application) -> Result<Series> {
    let dtype = shape::result_type(column.dtype(), &Name::of(column, Side::Target))?;
    map_batch(column, None, model, call.missing, &dtype, |batch, monitor| {
        Ok(batch.write(batch.model.mapper.inverse_transform(batch.points.view(), monitor)?, &dtype))
    })
}

pub fn predict(column: &Series, model: &Series, call: &Application) -> Result<Series> {
    map_batch(column, None, model, call.missing, &call.label_type(), |batch, monitor| {
        let classes = batch.model.mapper.predict(batch.points.view(), monitor)?;
        Ok(batch.model.classes.to_series().take_slice(&classes).map_err(Error::from))
    })
}

pub fn predict_proba(column: &Series, model: &Series, call: &Application) -> Result<Series> {
    let dtype = call.shares_type();
    map_batch(column, None, model, call.missing, &dtype, |batch, monitor| {
        Ok(shape::write(
            batch.model.mapper.class_shares(batch.points.view(), monitor)?,
            &dtype,
            None,
            &batch.name,
        ))
    })
}
