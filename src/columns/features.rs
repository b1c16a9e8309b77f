//! A column of features as a matrix.

use gsot::Side;
use ndarray::{Array2, Axis};
use polars_core::prelude::*;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::missing::Missing;
use super::name::Name;
use super::shape;
use super::values::{TASK_SIZE, numbers};
use crate::error::{Result, bail};

/// The features that a matrix's columns stand for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signature {
    pub width: usize,
    /// Their names, if they came as a struct.
    pub fields: Option<Vec<String>>,
}

/// The features that a column must match, and who has them.
#[derive(Clone, Copy)]
pub struct Expected<'a> {
    pub signature: &'a Signature,
    pub owner: &'static str,
}

/// Every row of a column, with NaN for what is null.
pub struct Features {
    pub signature: Signature,
    values: Array2<f64>,
}

impl Features {
    pub fn read(
        series: &Series,
        side: Side,
        expected: Option<Expected>,
        memory_limit: u64,
    ) -> Result<Self> {
        let (name, rows) = (Name::of(series, side), series.len());
        shape::result_type(series.dtype(), &name)?;
        let series = series.rechunk();
        let (width, owner) = width(&series, &name, expected)?;
        let needed = 8 * rows as u64 * width as u64;
        if needed > memory_limit {
            let (what, remedy) = ("these rows", "use fewer rows or features");
            return Err(gsot::Error::Memory { what, needed, limit: memory_limit, remedy }.into());
        }
        let mut fields = None;
        let mut values = match series.dtype() {
            DataType::Struct(_) => {
                let columns = ordered_fields(series.struct_()?, &name, expected)?;
                fields = Some(columns.iter().map(|column| column.name().to_string()).collect());
                interleave(&columns, rows)?
            }
            DataType::Array(..) => numbers(&series.array()?.get_inner())?,
            DataType::List(_) => flatten(series.list()?, width, &name, &owner)?,
            _ => numbers(&series)?,
        };
        if series.has_nulls() {
            for (row, is_null) in values.chunks_mut(width).zip(series.is_null().iter()) {
                if is_null == Some(true) {
                    row.fill(f64::NAN);
                }
            }
        }
        let values =
            Array2::from_shape_vec((rows, width), values).expect("each row has `width` values");
        Ok(Self { signature: Signature { width, fields }, values })
    }

    /// Drops from `rows` those with a missing value, or raises; and refuses infinities.
    pub fn screen(&self, rows: &mut Vec<usize>, name: &Name, missing: Missing) -> Result<()> {
        let is_finite =
            |&row: &usize| self.values.row(row).fold(true, |all, value| all & value.is_finite());
        let grain = TASK_SIZE.div_ceil(self.signature.width);
        let faulty: Vec<usize> =
            rows.par_iter().with_min_len(grain).copied().filter(|row| !is_finite(row)).collect();
        let field = |position: usize| match &self.signature.fields {
            Some(fields) => Name { column: fields[position].as_str().into(), side: name.side },
            None => name.clone(),
        };
        let first_nan = |row: usize| self.values.row(row).iter().position(|value| value.is_nan());
        if let Some(position) = faulty.iter().find_map(|&row| first_nan(row)) {
            if missing == Missing::Raise && self.signature.fields.is_some() {
                missing
                    .apply(rows, &field(position), |row| self.values[[row, position]].is_nan())?;
            }
            missing.apply(rows, name, |row| first_nan(row).is_some())?;
        }
        if let Some(&row) = faulty.iter().find(|&&row| first_nan(row).is_none()) {
            let position = self.values.row(row).iter().position(|value| value.is_infinite());
            let name = field(position.unwrap_or(0));
            bail!(
                "{name} has an infinite value in row {row}; replace it with a finite one, or drop the row"
            );
        }
        Ok(())
    }

    pub fn select(&self, rows: &[usize]) -> Array2<f64> {
        self.values.select(Axis(0), rows)
    }

    pub fn into_rows(self, rows: &[usize]) -> Array2<f64> {
        if rows.len() == self.values.nrows() { self.values } else { self.select(rows) }
    }
}

/// The number of features, and what sets it.
fn width(series: &Series, name: &Name, expected: Option<Expected>) -> Result<(usize, String)> {
    let own = match series.dtype() {
        DataType::Struct(fields) => fields.len(),
        DataType::Array(_, width) => *width,
        DataType::List(_) => {
            if let Some(Expected { signature, owner }) = expected {
                return Ok((signature.width, owner.to_owned()));
            }
            let lists = series.list()?.downcast_as_array();
            let lengths = lists.offsets().lengths().enumerate();
            let first = lengths
                .into_iter()
                .find(|&(row, _)| lists.validity().is_none_or(|valid| valid.get_bit(row)));
            match first {
                Some((row, 0)) => bail!(
                    "{name} has an empty list in row {row}; every row needs the same number of values"
                ),
                Some((row, width)) => return Ok((width, format!("row {row}"))),
                None => 1,
            }
        }
        _ => 1,
    };
    match expected {
        // Named features are compared by name, which says more.
        Some(Expected { signature, .. })
            if signature.fields.is_some() && series.dtype().is_struct() => {}
        Some(Expected { signature, owner }) if signature.width != own => {
            bail!(
                "{name} has {own} values in each row, but {owner} has {}; use the same features for both",
                signature.width
            )
        }
        _ => {}
    }
    if own == 0 {
        bail!("{name} has no features; select at least one");
    }
    Ok((own, String::new()))
}

/// A struct's fields, in the order of the expected ones.
fn ordered_fields(
    structs: &StructChunked,
    name: &Name,
    expected: Option<Expected>,
) -> Result<Vec<Series>> {
    let mut columns = structs.fields_as_series();
    let Some(Expected { signature: Signature { fields: Some(fields), .. }, owner }) = expected
    else {
        return Ok(columns);
    };
    let mut ordered = Vec::new();
    for field in fields {
        let Some(position) = columns.iter().position(|column| column.name() == field.as_str())
        else {
            let found: Vec<_> =
                structs.struct_fields().iter().take(10).map(|own| own.name.as_str()).collect();
            bail!(
                "the {} lacks the feature {field:?}, which {owner} has; it has {found:?}; use the same columns for both",
                name.side
            );
        };
        ordered.push(columns.remove(position));
    }
    if let Some(extra) = columns.first() {
        bail!(
            "the {} has the feature {:?}, which {owner} lacks; use the same columns for both",
            name.side,
            extra.name().as_str()
        );
    }
    Ok(ordered)
}

fn interleave(columns: &[Series], rows: usize) -> Result<Vec<f64>> {
    const STRETCH: usize = 4_096;
    let mut values = vec![0.0; rows * columns.len()];
    // A stretch of rows at a time stays in the cache while each column is written across it.
    for (index, out) in values.chunks_mut(STRETCH * columns.len()).enumerate() {
        for (position, column) in columns.iter().enumerate() {
            let column = numbers(&column.slice((index * STRETCH) as i64, STRETCH))?;
            out[position..]
                .iter_mut()
                .step_by(columns.len())
                .zip(column)
                .for_each(|(out, value)| *out = value);
        }
    }
    Ok(values)
}

fn flatten(lists: &ListChunked, width: usize, name: &Name, owner: &str) -> Result<Vec<f64>> {
    let array = lists.downcast_as_array();
    let is_valid = |row: usize| array.validity().is_none_or(|valid| valid.get_bit(row));
    let offsets = array.offsets();
    if let Some((row, len)) =
        offsets.lengths().enumerate().find(|&(row, len)| len != width && is_valid(row))
    {
        bail!(
            "{name} has {len} values in row {row}, but {owner} has {width}; every row needs the same number"
        );
    }
    let first = *offsets.first();
    let values = numbers(&lists.get_inner().slice(first, offsets.range() as usize))?;
    if !lists.has_nulls() {
        return Ok(values);
    }
    let mut padded = vec![f64::NAN; lists.len() * width];
    for (row, out) in padded.chunks_mut(width).enumerate().filter(|&(row, _)| is_valid(row)) {
        out.copy_from_slice(&values[(offsets[row] - first) as usize..][..width]);
    }
    Ok(padded)
}
