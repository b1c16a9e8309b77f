//! The rows that a correction is fitted to.

use gsot::{Batches, Settings, Side};
use ndarray::{Array2, Axis};
use polars_core::prelude::*;

use super::model::{LabelUse, Names, key_columns};
use crate::columns::features::Features;
use crate::columns::labels::{Labels, first_fraction, outcomes};
use crate::columns::name::Name;
use crate::columns::signature::{Signature, compare_expansions, expansion};
use crate::columns::values::{is_text, numbers, take};
use crate::error::{Error, OnError, Result, bail};
use crate::inputs::members::Members;
use crate::inputs::roles::{Inputs, Role};
use crate::runtime::memory;
use crate::solve::Job;

/// The frame's usable rows, followed by those of any reference table.
pub struct Pooled {
    pub members: [Members; 2],
    pub batches: Batches,
    pub settings: Settings,
    /// The columns that name the batches.
    pub keys: Vec<StringChunked>,
    /// Still without the batches.
    pub names: Names,
}

impl Pooled {
    pub fn read(inputs: &Inputs, job: &Job) -> Result<(Array2<f64>, Self)> {
        let Job { options, settings, warnings, .. } = *job;
        let (column, table, missing) =
            (inputs.require(Role::Features)?, inputs.get(Role::Target), options.missing);
        let mut members = [
            Members::all(column, Side::Source),
            Members::all(&table.cloned().unwrap_or_else(|| column.clear()), Side::Target),
        ];
        if let Some((source, found)) = inputs
            .get(Role::Expansion)
            .zip(inputs.get(Role::TargetExpansion))
            .filter(|_| !column.dtype().is_struct())
        {
            compare_expansions(&expansion(source)?, &expansion(found)?, "the source", warnings)?;
        }
        let (mut signature, features) = screened([Some(column), table], &mut members, job)?;
        if let Some(found) = inputs.get(Role::Expansion).filter(|_| signature.fields.is_none()) {
            signature.name_packed(column, expansion(found)?);
        }
        let covariates = members[0].column(inputs, Role::Covariates)?.map(|column| column.0);
        let covariates = covariates
            .as_ref()
            .map(|column| {
                screened([Some(column), inputs.get(Role::TargetCovariates)], &mut members, job)
            })
            .transpose()?;
        let keys = key_columns(inputs, column.len())?;
        for key in keys.iter().filter(|key| key.has_nulls()) {
            let name = Name { column: key.name().clone(), side: Side::Source };
            members[0].require(&name, missing, |row| key.get(row).is_none())?;
        }
        let weights = members[0].weights(inputs, Role::Weight, missing)?;
        let weights = members[0].own_weights(weights)?;
        if table.is_some() {
            members[1].own_weights(None)?;
        }
        members.iter_mut().for_each(|side| side.warn_of_losses(warnings));

        let (rows, added) = (&members[0].rows, members[1].rows.len());
        let mut batches = Batches::default();
        for key in &keys {
            batches
                .factors
                .push([levels(&key.clone().into_series(), rows, job)?, vec![0; added]].concat());
        }
        batches.weights = weights.map(|given| {
            [given.clone(), vec![given.iter().sum::<f64>() / given.len() as f64; added]].concat()
        });
        batches.is_reference = match members[0].column(inputs, Role::IsTarget)? {
            Some((flags, _)) => Some(
                numbers(&flags).map(|flags| rows.iter().map(|&row| flags[row] == 1.0).collect())?,
            ),
            None => table.map(|_| (0..rows.len() + added).map(|row| row >= rows.len()).collect()),
        };
        let (covariates, values) = covariates.unzip();
        if let Some((signature, values)) = covariates.as_ref().zip(values) {
            let values = stacked(values, &members);
            batches.covariates = values
                .columns()
                .into_iter()
                .enumerate()
                .map(|(k, column)| (signature.feature_name(k), column.to_vec()))
                .collect();
        }
        let label = read_labels(inputs, &members, &mut batches, job)?;
        let mut settings = settings.clone();
        settings.features = signature.features(Some(column.dtype()));
        let batch = keys.iter().map(|key| key.name().to_string()).collect();
        let names = Names {
            features: signature,
            covariates,
            label,
            batch,
            keys: Vec::new(),
            effects: Vec::new(),
        };
        Ok((stacked(features, &members), Self { members, batches, settings, keys, names }))
    }

    pub fn locate(&self, error: gsot::Error) -> Error {
        let [source, table] = &self.members;
        match error {
            gsot::Error::Row { row, side, fault } if row >= source.rows.len() => table.name.locate(
                gsot::Error::Row { row: row - source.rows.len(), side, fault },
                &table.rows,
            ),
            error => source.name.locate(error, &source.rows),
        }
    }
}

/// Every row of the frame's column and of the reference's. Rows that cannot be used leave the members.
fn screened(
    columns: [Option<&Series>; 2],
    members: &mut [Members; 2],
    job: &Job,
) -> Result<(Signature, Vec<Array2<f64>>)> {
    let signature =
        Signature::of(columns[0].expect("the frame has the column"), columns[1], job.warnings)?;
    // The rows as they are read, and as they are used.
    let size = [members[0].len + members[1].len, 2 * signature.width];
    let remedy = "use fewer rows or features, or polars_gsot.dask.harmonize";
    memory::require("these rows", size, job.settings.memory_limit, remedy)?;
    let mut values = Vec::new();
    for (column, members) in columns.into_iter().flatten().zip(members) {
        let side = members.name.side;
        let features = Features::read(
            column,
            side,
            &signature,
            (side == Side::Target).then_some("the source"),
        )?;
        members.gaps.extend(features.screen(
            &mut members.rows,
            &Name::of(column, side),
            job.options.missing,
            OnError::Raise,
        )?);
        values.push(features.into_rows(&(0..members.len).collect::<Vec<_>>()));
    }
    Ok((signature, values))
}

fn stacked(tables: Vec<Array2<f64>>, members: &[Members; 2]) -> Array2<f64> {
    let kept = tables.into_iter().zip(members).map(|(values, side)| {
        if side.rows.len() == side.len { values } else { values.select(Axis(0), &side.rows) }
    });
    let join = |mut all: Array2<f64>, more: Array2<f64>| {
        all.append(Axis(0), more.view()).expect("the widths are equal");
        all
    };
    kept.reduce(join).expect("there is a table")
}

/// Each row's position among the column's sorted values.
fn levels(key: &Series, rows: &[usize], job: &Job) -> Result<Vec<u32>> {
    let labels = Labels::read(key, rows, Name::of(key, Side::Source))?;
    Ok(labels.among(rows, &labels.classes(job.warnings))?.into_iter().flatten().collect())
}

/// Labels may be null in any row. Numbers that are not all whole become a covariate.
fn read_labels(
    inputs: &Inputs,
    members: &[Members; 2],
    batches: &mut Batches,
    job: &Job,
) -> Result<LabelUse> {
    let Some((label, name)) = members[0].column(inputs, Role::Label)? else {
        return Ok(LabelUse::None);
    };
    let mut all = take(&label, &members[0].rows)?;
    let more = match members[1].column(inputs, Role::TargetLabel)? {
        Some((more, _)) => take(&more, &members[1].rows)?,
        None => Series::full_null(PlSmallStr::EMPTY, members[1].rows.len(), &DataType::Null),
    };
    if is_text(all.dtype()) {
        all = all.cast(&DataType::String)?;
    }
    let Ok(more) = more.strict_cast(all.dtype()) else {
        bail!(
            "{name} holds {} values, but the reference has {} there; give it the same type in both",
            label.dtype(),
            more.dtype()
        );
    };
    all.append_owned(more)?;
    let rows: Vec<usize> = (0..all.len()).collect();
    if first_fraction(&all, &rows)?.is_some() {
        batches.covariates.push((name.column.to_string(), outcomes(&all, &rows, &name)?));
        return Ok(LabelUse::Numeric);
    }
    let labels = Labels::read(&all, &rows, name)?;
    let classes = labels.classes(job.warnings);
    batches.labels = Some(labels.among(&rows, &classes)?);
    Ok(LabelUse::Classes(classes))
}
