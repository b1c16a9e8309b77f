//! The two tables as points, or as a cost.

use gsot::{Settings, Side, require_height};
use ndarray::Array2;

use super::annotations::Annotations;
use super::keys;
use super::members::{Members, split_by_flag};
use super::roles::{Inputs, Role};
use crate::columns::features::Features;
use crate::columns::name::Name;
use crate::columns::signature::{Signature, compare_expansions, expansion};
use crate::error::{OnError, Result, bail};
use crate::options::{Options, Outcome};
use crate::runtime::memory;
use crate::warnings::Warnings;

/// Refuses tables that are too long, before anything is copied.
pub fn require_heights(inputs: &Inputs) -> Result<()> {
    let rows = inputs.require(Role::Features)?.len();
    let heights = match inputs.get(Role::IsTarget).and_then(|flags| flags.bool().ok()) {
        Some(flags) => [(!flags).num_trues(), flags.num_trues()],
        None => [rows, inputs.get(Role::Target).map_or(0, |target| target.len())],
    };
    Ok([Side::Source, Side::Target]
        .into_iter()
        .zip(heights)
        .try_for_each(|(side, rows)| require_height(rows, side))?)
}

/// The members' points on each side.
pub type Points = ([Array2<f64>; 2], Signature, Annotations);

pub fn read_points(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    warnings: &Warnings,
) -> Result<Points> {
    let (missing, limit) = (options.missing, settings.memory_limit);
    let (column, own_target) = (inputs.require(Role::Features)?, inputs.get(Role::Target));
    if column.is_empty() && own_target.is_some() {
        // A file of nothing but its header is read as text, which is not its fault.
        bail!("the source is empty; give it at least one row");
    }
    let mut signature = Signature::of(column, own_target, warnings)?;
    if let Some(names) = inputs
        .get(Role::Expansion)
        .filter(|_| signature.fields.is_none())
        .map(expansion)
        .transpose()?
    {
        if let Some(found) = inputs.get(Role::TargetExpansion) {
            compare_expansions(&names, &expansion(found)?, "the source", warnings)?;
        }
        signature.name_packed(column, names);
    }
    // Both tables, and the moved source as numbers and as a column.
    let rows = 3 * column.len() + own_target.map_or(0, |target| target.len());
    let remedy = if signature.kinds.iter().any(|kind| kind.width() > 1) {
        "each value of a text is a feature, so group the values or leave the text out, fit LazyFrames with max_rows"
    } else {
        "use fewer rows or features, fit LazyFrames with max_rows"
    };
    memory::require("these rows", [rows, signature.width], limit, remedy)?;
    let features = Features::read(column, Side::Source, &signature, None)?;
    let (mut members, own_target) = match inputs.get(Role::IsTarget) {
        Some(is_target) => (split_by_flag(column, is_target, missing)?, None),
        None => {
            let target = inputs.require(Role::Target)?;
            let members = [Members::all(column, Side::Source), Members::all(target, Side::Target)];
            (members, Some(Features::read(target, Side::Target, &signature, Some("the source"))?))
        }
    };
    for (features, side) in
        [&features, own_target.as_ref().unwrap_or(&features)].iter().zip(&mut members)
    {
        side.gaps = features.screen(&mut side.rows, &side.name, missing, OnError::Raise)?;
    }
    let mut annotations =
        Annotations::read(inputs, members, options, options.outcome(), settings, warnings)?;
    keys::require_distinct(inputs, &annotations.members)?;
    // In a stated problem a flag is the number 0 or 1, like any other.
    annotations.settings.features =
        signature.features((!options.is_stated()).then_some(column.dtype()));
    let [source, target] = &annotations.members;
    let target = match own_target {
        Some(features) => features.into_rows(&target.rows),
        None => features.select(&target.rows),
    };
    Ok(([features.into_rows(&source.rows), target], signature, annotations))
}

/// A cost matrix, given as one array for each source row.
pub fn read_cost(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    warnings: &Warnings,
) -> Result<(Array2<f64>, Annotations)> {
    let column = inputs.require(Role::Cost)?;
    let signature = Signature::of(column, None, warnings)?;
    if !signature.kinds.is_empty() {
        bail!("the cost holds text or dates, but every cost must be numeric; convert it");
    }
    memory::require(
        "the cost",
        [column.len(), signature.width],
        settings.memory_limit,
        "use fewer rows",
    )?;
    let cost = Features::read(column, Side::Source, &signature, None)?;
    let members = [
        Members::all(column, Side::Source),
        Members::first(signature.width, Name::of(column, Side::Target)),
    ];
    let annotations =
        Annotations::read(inputs, members, options, Outcome::Classes, settings, warnings)?;
    Ok((cost.into_rows(&annotations.members[0].rows), annotations))
}
