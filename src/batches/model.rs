//! A correction with the names that it reads rows by.

use std::collections::HashMap;

use gsot::{Batches, Correction, Monitor, Side};
use polars_core::prelude::*;
use serde::{Deserialize, Serialize};

use crate::columns::features::Features;
use crate::columns::labels::{Classes, Labels, outcomes};
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::precision::refuse_rounding;
use crate::columns::shape::{self, Unchanged};
use crate::columns::signature::{Signature, compare_expansions, expansion};
use crate::columns::values::{broadcast, scatter};
use crate::error::{OnError, Result, SHOWN, bail};
use crate::inputs::roles::{Inputs, Role};
use crate::runtime::memory;
use crate::warnings::Warnings;

#[derive(Serialize, Deserialize)]
pub struct BatchModel {
    pub correction: Correction,
    pub names: Names,
}

#[derive(Serialize, Deserialize)]
pub struct Names {
    pub features: Signature,
    pub covariates: Option<Signature>,
    pub label: LabelUse,
    /// The columns that name the batches.
    pub batch: Vec<String>,
    /// Each batch's values there, as text, and its number.
    pub keys: Vec<(Vec<String>, u32)>,
    pub effects: Vec<Effect>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LabelUse {
    None,
    Classes(Classes),
    /// It is the last covariate.
    Numeric,
}

/// A row of `batch_effects`. That of a reference table has no name.
#[derive(Serialize, Deserialize)]
pub struct Effect {
    pub batch: Option<String>,
    pub rows: u64,
    pub measures: [f64; 3],
}

/// A row's values in the columns that name the batches.
pub fn key(columns: &[StringChunked], row: usize) -> Vec<String> {
    columns.iter().map(|column| column.get(row).unwrap_or_default().to_owned()).collect()
}

/// The fields of the struct of batches, for a frame of so many rows.
pub fn key_columns(inputs: &Inputs, rows: usize) -> Result<Vec<StringChunked>> {
    let fields =
        broadcast(inputs.require(Role::Batch)?, rows, Side::Source)?.struct_()?.fields_as_series();
    fields.iter().map(|field| Ok(field.str()?.rechunk().into_owned())).collect()
}

impl BatchModel {
    /// `None` if the bytes hold another kind of model.
    pub fn from_bytes(bytes: &[u8]) -> gsot::Result<Option<Self>> {
        let Some((correction, names)) = Correction::from_bytes::<Names>(bytes)? else {
            return Ok(None);
        };
        let covariates = names.covariates.as_ref().map_or(0, |signature| signature.width)
            + usize::from(matches!(names.label, LabelUse::Numeric));
        if [names.features.width, covariates] != [correction.width(), correction.covariate_count()]
            || !names.covariates.iter().chain([&names.features]).all(Signature::is_consistent)
            || names.keys.iter().any(|(key, _)| key.len() != names.batch.len())
        {
            return Err(gsot::Error::Unreadable(
                "is damaged (its names do not match it); restore it, or fit again".into(),
            ));
        }
        Ok(Some(Self { correction, names }))
    }

    /// The features without their batches' effects, row by row.
    pub fn apply(
        &self,
        inputs: &Inputs,
        dtype: &DataType,
        (missing, on_error): (Missing, OnError),
        warnings: &Warnings,
        monitor: &dyn Monitor,
    ) -> Result<Series> {
        let (column, signature) = (inputs.require(Role::Features)?, &self.names.features);
        let (name, mut rows) = (Name::of(column, Side::Source), Vec::from_iter(0..column.len()));
        if let (Some(found), Some(fields), false) =
            (inputs.get(Role::Expansion), &signature.fields, column.dtype().is_struct())
        {
            compare_expansions(fields, &expansion(found)?, "the model", warnings)?;
        }
        let size = [column.len(), 2 * (signature.width + self.correction.covariate_count())];
        memory::require(
            "these rows",
            size,
            memory::default_limit(),
            "collect the query with engine=\"streaming\"",
        )?;
        refuse_rounding(column, Side::Source)?;
        let mut screened = |column: &Series, signature| {
            let values = Features::read(column, Side::Source, signature, Some("the model"))?;
            values
                .screen(&mut rows, &Name::of(column, Side::Source), missing, on_error)
                .map(|_| values)
        };
        let features = screened(column, signature)?;
        let covariates = match (inputs.get(Role::Covariates), &self.names.covariates) {
            (Some(given), Some(signature)) => {
                Some(screened(&broadcast(given, column.len(), Side::Source)?, signature)?)
            }
            (None, None) => None,
            (Some(_), None) => bail!(
                "the model was fitted without covariates; leave them out, or fit again with them"
            ),
            (None, Some(fitted)) => bail!(
                "the model was fitted with the covariates {:?}; pass them here too",
                fitted.fields.as_deref().unwrap_or_default()
            ),
        };
        let numbers =
            self.numbers(&key_columns(inputs, column.len())?, &mut rows, (missing, on_error))?;

        let mut known = Batches::default();
        if let Some(values) = covariates.map(|covariates| covariates.into_rows(&rows)) {
            known.covariates = values
                .columns()
                .into_iter()
                .map(|column| (String::new(), column.to_vec()))
                .collect();
        }
        let label = inputs
            .get(Role::Label)
            .map(|label| broadcast(label, column.len(), Side::Source))
            .transpose()?;
        self.read_label(label, &rows, &mut known)?;
        let moved = self.correction.apply(features.into_rows(&rows), &numbers, &known, monitor);
        let (moved, unchanged) = (
            moved.map_err(|error| name.locate(error, &rows))?,
            Unchanged::of(column, &rows, signature)?,
        );
        scatter(shape::write(moved, dtype, signature, unchanged, &name)?, &rows, column.len())
    }

    /// The batch of each of `rows`, once those that have none are dropped.
    fn numbers(
        &self,
        columns: &[StringChunked],
        rows: &mut Vec<usize>,
        (missing, on_error): (Missing, OnError),
    ) -> Result<Vec<u32>> {
        let Names { batch, keys, .. } = &self.names;
        if columns.len() != batch.len() {
            bail!("the model's batches are named by {batch:?}; give one column for each of those");
        }
        for column in columns.iter().filter(|column| column.has_nulls()) {
            let name = Name { column: column.name().clone(), side: Side::Source };
            missing.apply(rows, &name, |row| column.get(row).is_none())?;
        }
        let known: HashMap<Vec<&str>, u32> = keys
            .iter()
            .map(|(key, number)| (key.iter().map(String::as_str).collect(), *number))
            .collect();
        let (mut parts, mut numbers, mut unknown) =
            (Vec::new(), Vec::with_capacity(rows.len()), None);
        rows.retain(|&row| {
            parts.clear();
            parts.extend(columns.iter().filter_map(|column| column.get(row)));
            let number = known.get(&parts[..]).inspect(|&&number| numbers.push(number));
            unknown = unknown.or(number.is_none().then_some(row));
            number.is_some()
        });
        if let Some(row) = unknown.filter(|_| on_error == OnError::Raise) {
            let shown: Vec<String> = keys.iter().take(SHOWN).map(|key| key.0.join(", ")).collect();
            bail!(
                "row {row} has the batch {:?} in {:?}, which the model has not seen (it has {shown:?}{}); fit that batch with the \
                 corrected rows as its reference, or pass on_error=\"null\" to give such rows null",
                key(columns, row).join(", "),
                columns.iter().map(|column| column.name().as_str()).collect::<Vec<_>>().join(", "),
                if keys.len() > SHOWN { " and more" } else { "" }
            );
        }
        Ok(numbers)
    }

    /// A row may lack its label. One of a class that is new is matched as if it had none.
    fn read_label(&self, label: Option<Series>, rows: &[usize], known: &mut Batches) -> Result<()> {
        let named = label.as_ref().map(|label| (label, Name::of(label, Side::Source)));
        match (&self.names.label, named) {
            (LabelUse::None, Some(_)) => {
                bail!("the model was fitted without a label; leave it out, or fit again with it")
            }
            (LabelUse::Classes(classes), Some((label, name))) => {
                known.labels = Some(Labels::read(label, rows, name)?.among(rows, classes)?)
            }
            (LabelUse::Numeric, named) => {
                let values = named.map(|(label, name)| outcomes(label, rows, &name)).transpose()?;
                known.covariates.push((
                    String::new(),
                    rows.iter()
                        .map(|&row| values.as_ref().map_or(f64::NAN, |values| values[row]))
                        .collect(),
                ));
            }
            (_, None) => {}
        }
        Ok(())
    }
}
