//! The input columns, by what they are for.

use polars_core::prelude::*;
use serde::Deserialize;

use crate::error::{Error, Result};

/// What an input column is for.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Features,
    Label,
    Weight,
    Target,
    IsTarget,
    TargetWeight,
    TargetLabel,
    Key,
    TargetKey,
    /// The classes that the user's model gave the target's rows.
    Predicted,
    Cost,
    /// A struct of the columns that name the batches, as text.
    Batch,
    /// A struct.
    Covariates,
    TargetCovariates,
    /// A struct with a field for each column that the selectors in the source's features found.
    Expansion,
    TargetExpansion,
    /// For a sample drawn from a stream, the rows of the whole table that each row stands for.
    Multiplicity,
    TargetMultiplicity,
    /// The columns of the table that the query is not on, as one struct, so that a lazy one is collected once. A field's
    /// name is its role, a space, and the column's name.
    OtherTable,
}

#[derive(Clone)]
pub struct Inputs(Vec<(Role, Series)>);

impl Inputs {
    pub fn new(columns: impl Iterator<Item = (Role, Series)>) -> Result<Self> {
        let mut inputs = Vec::new();
        for (role, series) in columns {
            if role != Role::OtherTable {
                inputs.push((role, series));
                continue;
            }
            for field in series.struct_()?.fields_as_series() {
                let (role, name) = of_field(field.name())?;
                inputs.push((role, field.clone().with_name(name.into())));
            }
        }
        Ok(Self(inputs))
    }

    /// The type of each input, as [`Self::new`] would find them.
    pub fn types<'a>(
        types: impl Iterator<Item = (Role, &'a DataType)>,
    ) -> Vec<(Role, &'a DataType)> {
        let unpacked = |(role, dtype): (Role, &'a DataType)| match dtype {
            DataType::Struct(fields) if role == Role::OtherTable => fields
                .iter()
                .filter_map(|field| Some((of_field(&field.name).ok()?.0, &field.dtype)))
                .collect(),
            _ => vec![(role, dtype)],
        };
        types.flat_map(unpacked).collect()
    }

    pub fn without(&self, role: Role) -> Self {
        Self(self.0.iter().filter(|input| input.0 != role).cloned().collect())
    }

    pub fn with(mut self, role: Role, series: Series) -> Self {
        self.0.push((role, series));
        self
    }

    pub fn get(&self, role: Role) -> Option<&Series> {
        self.0.iter().find(|(given, _)| *given == role).map(|(_, series)| series)
    }

    pub fn require(&self, role: Role) -> Result<&Series> {
        self.get(role).ok_or_else(|| Error::Input(format!("the input {role:?} is missing")))
    }
}

/// The role and the column's name, from the name of a field of [`Role::OtherTable`].
fn of_field(name: &str) -> Result<(Role, &str)> {
    let (role, name) = name.split_once(' ').unwrap_or_default();
    Ok((serde_json::from_value(role.into())?, name))
}
