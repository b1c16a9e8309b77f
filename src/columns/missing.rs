//! The policy for nulls.

use serde::Deserialize;

use super::name::Name;
use crate::error::{Result, bail};

/// What to do with a row that has a null or a NaN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Missing {
    #[default]
    Raise,
    Skip,
    /// Gaps in features and labels stay; a row that lacks anything else is skipped.
    Keep,
}

impl Missing {
    /// Polars may show a model rows that the user has filtered out, so by default a gap gives null.
    pub fn under_a_model(given: Option<Self>, keeps_gaps: bool) -> Result<Self> {
        if given == Some(Self::Keep) && !keeps_gaps {
            bail!("this model cannot keep gaps; fit it with missing=\"keep\" too");
        }
        Ok(given.unwrap_or(if keeps_gaps { Self::Keep } else { Self::Skip }))
    }

    /// Drops from `rows` those that are missing, or raises for them.
    pub fn apply(
        self,
        rows: &mut Vec<usize>,
        name: &Name,
        is_missing: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let Some(&first) = rows.iter().find(|&&row| is_missing(row)) else {
            return Ok(());
        };
        let before = rows.len();
        rows.retain(|&row| !is_missing(row));
        match (self, before - rows.len()) {
            (Self::Skip | Self::Keep, _) => Ok(()),
            (_, 1) => bail!(
                "{name} has 1 missing value (null or NaN), in row {first}; fill it, or pass missing=\"skip\" or \"keep\""
            ),
            (_, count) => bail!(
                "{name} has {count} missing values (null or NaN), first in row {first}; fill them, or pass missing=\"skip\" or \"keep\""
            ),
        }
    }
}
