//! A field of text as one indicator for each of its values.

use std::collections::{BTreeSet, HashMap, HashSet};

use gsot::Side;
use ndarray::{ArrayView1, ArrayView2};
use polars_core::prelude::*;

use super::misread::{folded, refuse_misread};
use super::name::Name;
use super::values::NULL;
use crate::error::{Result, bail};
use crate::warnings::Warnings;

/// A field with more values is taken for identifiers, and so is one with a value to every other row.
const MOST_VALUES: usize = 1_000;
const FEW_VALUES: usize = 30;

/// The distinct values of the field in the source and the target, sorted.
pub fn values_of(columns: &[(Series, Side)], warnings: &Warnings) -> Result<Vec<String>> {
    let mut all = BTreeSet::new();
    for (column, side) in columns {
        let (name, texts) = (Name::of(column, *side), column.cast(&DataType::String)?);
        refuse_misread(column, &name)?;
        let mut distinct = HashSet::new();
        for text in texts.str()?.iter().flatten() {
            if distinct.insert(text) && distinct.len() > MOST_VALUES {
                break;
            }
        }
        let (count, rows) = (distinct.len(), column.len() - column.null_count());
        if count > MOST_VALUES || (count > FEW_VALUES && 2 * count > rows) {
            let count =
                if count > MOST_VALUES { format!("over {MOST_VALUES}") } else { count.to_string() };
            bail!(
                "{name} has {count} distinct values in {rows} rows, so it holds identifiers and not categories; leave it \
                 out of the features, or group its values"
            );
        }
        all.extend(distinct.into_iter().map(str::to_owned));
    }
    let mut spellings = HashMap::new();
    if let Some((other, text)) =
        all.iter().find_map(|text| Some((spellings.insert(folded(text), text)?, text)))
    {
        warnings.add(format!(
            "column {:?} has the values {other:?} and {text:?}, which differ only in case or surrounding spaces, and count as \
             two categories; if they are one, unify them with .str.strip_chars().str.to_lowercase()",
            columns[0].0.name().as_str()
        ));
    }
    // A field of nulls alone still needs a feature to be missing from.
    Ok(if all.is_empty() { vec![String::new()] } else { all.into_iter().collect() })
}

/// Writes each row's indicators at the start of its stretch of `out`. An unknown value has none.
pub fn encode(column: &Series, values: &[String], out: &mut [f64], stride: usize) -> Result<()> {
    for (text, out) in column.cast(&DataType::String)?.str()?.iter().zip(out.chunks_mut(stride)) {
        match text.map(|text| values.binary_search_by(|value| value.as_str().cmp(text))) {
            None => out[..values.len()].fill(NULL),
            Some(Ok(position)) => out[position] = 1.0,
            Some(Err(_)) => {}
        }
    }
    Ok(())
}

/// Each row's value with the largest indicator, among those that the type can hold.
///
/// A row with no indicator at all keeps its value in `original`.
pub fn decode(
    indicators: ArrayView2<f64>,
    values: &[String],
    field: &Field,
    original: Option<&Series>,
) -> Result<Series> {
    let is_allowed = |&k: &usize| match &field.dtype {
        DataType::Enum(categories, _) => {
            categories.categories().values_iter().any(|category| category == values[k])
        }
        _ => true,
    };
    let allowed: Vec<usize> = (0..values.len()).filter(is_allowed).collect();
    let original = original.map(|column| column.cast(&DataType::String)).transpose()?;
    let original = original.as_ref().map(Series::str).transpose()?;
    let text = |(row, flags): (usize, ArrayView1<f64>)| {
        let best = allowed
            .iter()
            .copied()
            .rev()
            .max_by(|&x, &y| flags[x].total_cmp(&flags[y]))
            .filter(|&k| !flags[k].is_nan())?;
        let kept = original
            .filter(|_| flags.iter().all(|&value| value == 0.0))
            .and_then(|texts| texts.get(row));
        Some(kept.unwrap_or(&values[best]))
    };
    let texts: Vec<Option<&str>> = indicators.rows().into_iter().enumerate().map(text).collect();
    Ok(Series::new(field.name.clone(), texts).cast(&field.dtype)?)
}
