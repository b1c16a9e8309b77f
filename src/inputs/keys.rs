//! The keys that a plan calls its rows by.

use std::collections::HashMap;

use polars_core::chunked_array::ops::row_encode::encode_rows_unordered;

use super::members::Members;
use super::roles::{Inputs, Role};
use crate::columns::name::Name;
use crate::columns::values::broadcast;
use crate::error::{Result, bail};

pub const KEYS: [Role; 2] = [Role::Key, Role::TargetKey];

/// Refuses keys by which the plan would join with no row, or with several.
pub fn require_distinct(inputs: &Inputs, members: &[Members; 2]) -> Result<()> {
    for ((role, members), option) in KEYS.into_iter().zip(members).zip(["key", "target_key"]) {
        let Some(keys) = inputs.get(role) else { continue };
        let (side, len) = (members.name.side, members.len);
        let (name, keys) = (Name::of(keys, side), broadcast(keys, len, side)?);
        let nulls = keys.is_null();
        let is_null = |row: &usize| nulls.get(*row) == Some(true);
        if let Some(row) = members.rows.iter().find(|row| is_null(row)) {
            bail!(
                "row {row} of {name} is null, but {option} must name every row; fill it in, or number the rows with with_row_index"
            );
        }
        // A row that was skipped would join too.
        let rows = if inputs.get(Role::IsTarget).is_some() {
            members.rows.clone()
        } else {
            (0..len).collect()
        };
        let encoded = encode_rows_unordered(&[keys.into()])?;
        let mut firsts = HashMap::with_capacity(rows.len());
        for row in rows.into_iter().filter(|row| !is_null(row)) {
            if let Some(first) = firsts.insert(encoded.get(row), row) {
                bail!(
                    "row {first} and row {row} of {name} are equal, but {option} must differ in every row; put several columns in \
                     pl.struct(...), or number the rows with with_row_index"
                );
            }
        }
    }
    Ok(())
}
