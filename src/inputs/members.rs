//! Which rows of a frame take part, and their weights.

use gsot::Side;
use polars_core::prelude::*;

use super::roles::{Inputs, Role};
use crate::columns::missing::Missing;
use crate::columns::name::Name;
use crate::columns::values::{broadcast, is_number, numbers};
use crate::error::{Error, Result, SHOWN, bail};
use crate::warnings::Warnings;

/// The rows of one frame that take part.
#[derive(Clone, Debug)]
pub struct Members {
    /// The column that holds their features.
    pub name: Name,
    /// The frame's height.
    pub len: usize,
    pub rows: Vec<usize>,
    /// How many rows there were before any was skipped.
    pub given: usize,
    /// How many rows each column was missing from.
    pub gaps: Vec<(PlSmallStr, usize)>,
}

impl Members {
    pub fn all(series: &Series, side: Side) -> Self {
        Self::first(series.len(), Name::of(series, side))
    }

    pub fn first(len: usize, name: Name) -> Self {
        Self { name, len, rows: (0..len).collect(), given: len, gaps: Vec::new() }
    }

    pub fn skipped(&self) -> u64 {
        (self.given - self.rows.len()) as u64
    }

    /// Leaves out the rows that a column is missing from, or raises.
    pub fn require(
        &mut self,
        name: &Name,
        missing: Missing,
        is_missing: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let before = self.rows.len();
        missing.apply(&mut self.rows, name, is_missing)?;
        self.gaps.push((name.column.clone(), before - self.rows.len()));
        Ok(())
    }

    /// Warns unless few of the rows were skipped.
    pub fn warn_of_losses(&mut self, warnings: &Warnings) {
        // A few gaps are usual, and more may come from one bad column.
        const ONE_IN: u64 = 10;
        if ONE_IN * self.skipped() <= self.given as u64 {
            return;
        }
        self.gaps.retain(|&(_, count)| count > 0);
        self.gaps.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        let worst: Vec<String> = self
            .gaps
            .iter()
            .take(SHOWN)
            .map(|(name, count)| format!("{:?} ({count} rows)", name.as_str()))
            .collect();
        warnings.add(format!(
            "{} of {} rows of the {} were skipped for missing values, in {}; leave such columns out, or pass missing=\"keep\"",
            self.skipped(), self.given, self.name.side, worst.join(", ")
        ));
    }

    pub fn column(&self, inputs: &Inputs, role: Role) -> Result<Option<(Series, Name)>> {
        let side = self.name.side;
        let named =
            |series: &Series| Ok((broadcast(series, self.len, side)?, Name::of(series, side)));
        inputs.get(role).map(named).transpose()
    }

    /// Reads every row's weight, leaving out the members that have none.
    pub fn weights(
        &mut self,
        inputs: &Inputs,
        role: Role,
        missing: Missing,
    ) -> Result<Option<(Vec<f64>, Name)>> {
        let Some((series, name)) = self.column(inputs, role)? else { return Ok(None) };
        if !is_number(series.dtype()) {
            bail!("{name} holds {} values, but weights must be numeric; cast it", series.dtype());
        }
        let weights = numbers(&series)?;
        self.require(&name, missing, |row| weights[row].is_nan())?;
        if let Some(&row) =
            self.rows.iter().find(|&&row| weights[row] < 0.0 || weights[row].is_infinite())
        {
            bail!(
                "{name} has the weight {:?} in row {row}; weights must be finite and not negative",
                weights[row]
            );
        }
        Ok(Some((weights, name)))
    }

    /// The members' weights, once it is settled who they are.
    pub fn own_weights(&self, weights: Option<(Vec<f64>, Name)>) -> Result<Option<Vec<f64>>> {
        if self.rows.is_empty() {
            let state = if self.len == 0 { "it has no rows" } else { "no row is left for it" };
            return Err(Error::Empty { side: self.name.side, state });
        }
        let Some((weights, name)) = weights else { return Ok(None) };
        let weights: Vec<f64> = self.rows.iter().map(|&row| weights[row]).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            bail!("every weight in {name} is zero; give at least one row a positive weight");
        }
        Ok(Some(weights))
    }
}

/// Divides one frame's rows between the source and the target.
pub fn split_by_flag(
    features: &Series,
    is_target: &Series,
    missing: Missing,
) -> Result<[Members; 2]> {
    let name = Name::of(is_target, Side::Source);
    if !is_target.dtype().is_bool() {
        bail!(
            "is_target must be boolean, but {name} holds {} values; compare it with a value",
            is_target.dtype()
        );
    }
    let flags: Vec<Option<bool>> =
        broadcast(is_target, features.len(), Side::Source)?.bool()?.iter().collect();
    let mut members = [Side::Source, Side::Target].map(|side| Members::all(features, side));
    missing.apply(&mut members[0].rows, &name, |row| flags[row].is_none())?;
    members[0].rows.retain(|&row| flags[row] == Some(false));
    members[1].rows.retain(|&row| flags[row] == Some(true));
    members.iter_mut().for_each(|side| side.given = side.rows.len());
    Ok(members)
}
