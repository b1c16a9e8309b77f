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
    /// The target's columns as one struct, so that a lazy target is collected once. A field's
    /// name is its role, a space, and the column's name.
    TargetFrame,
}

pub struct Inputs(Vec<(Role, Series)>);

impl Inputs {
    pub fn new(columns: impl Iterator<Item = (Role, Series)>) -> Result<Self> {
        let mut inputs = Vec::new();
        for (role, series) in columns {
            if role != Role::TargetFrame {
                inputs.push((role, series));
                continue;
            }
            for field in series.struct_()?.fields_as_series() {
                let (role, name) = field.name().split_once(' ').unwrap_or_default();
                inputs.push((
                    serde_json::from_value(role.into())?,
                    field.clone().with_name(name.into()),
                ));
            }
        }
        Ok(Self(inputs))
    }

    pub fn get(&self, role: Role) -> Option<&Series> {
        self.0.iter().find(|(given, _)| *given == role).map(|(_, series)| series)
    }

    pub fn require(&self, role: Role) -> Result<&Series> {
        self.get(role).ok_or_else(|| Error::Input(format!("the input {role:?} is missing")))
    }
}
