//! A column of features as a matrix.

use gsot::{LARGEST, Side};
use ndarray::Array2;
use polars_core::prelude::*;
use rayon::prelude::*;

use super::categories::encode;
use super::missing::Missing;
use super::name::Name;
use super::signature::{Kind, Signature, first_list};
use super::types::result_type;
use super::values::{NULL, TASK_SIZE, numbers};
use crate::error::{OnError, Result, bail};

/// Every row of a column, with NaN for what is null.
pub struct Features<'a> {
    signature: &'a Signature,
    values: Array2<f64>,
}

impl<'a> Features<'a> {
    /// `owner` is where the signature comes from, if not from this column.
    pub fn read(
        series: &Series,
        side: Side,
        signature: &'a Signature,
        owner: Option<&str>,
    ) -> Result<Self> {
        let (name, rows, width) = (Name::of(series, side), series.len(), signature.width);
        result_type(series.dtype(), &name)?;
        let found = match series.dtype() {
            // Named features are compared by name, and lists row by row, which says more.
            DataType::Struct(_) if signature.fields.is_some() => width,
            _ if !signature.kinds.is_empty() => bail!(
                "{name} must be a struct, as the features have text or dates; use pl.struct(...)"
            ),
            DataType::List(_) => width,
            DataType::Struct(fields) => fields.len(),
            DataType::Array(_, width) => *width,
            _ => 1,
        };
        let first = || first_list(series, &name).ok().flatten().map_or(0, |(row, _)| row);
        let owner = owner.map_or_else(|| format!("row {}", first()), str::to_owned);
        if found != width {
            let hint = if found == 1 { ", together in pl.struct(...)" } else { "" };
            bail!(
                "{name} has {found} values in each row, but {owner} has {width}; use the same features for both{hint}"
            );
        }
        let mut values = match series.dtype() {
            DataType::Struct(_) => interleave(
                &signature.ordered_fields(series.struct_()?, &name, &owner)?,
                signature,
                rows,
            )?,
            DataType::Array(..) => numbers(&series.rechunk().array()?.get_inner())?,
            DataType::List(_) => flatten(series.rechunk().list()?, width, &name, &owner)?,
            _ => numbers(series)?,
        };
        if series.has_nulls() {
            for (row, is_null) in values.chunks_mut(width).zip(series.is_null().iter()) {
                if is_null == Some(true) {
                    row.fill(NULL);
                }
            }
        }
        let values =
            Array2::from_shape_vec((rows, width), values).expect("each row has `width` values");
        Ok(Self { signature, values })
    }

    /// Drops from `rows` those with a missing value, or raises, and does the same for infinities.
    /// Returns how many of the dropped rows each column was missing from.
    pub fn screen(
        &self,
        rows: &mut Vec<usize>,
        name: &Name,
        missing: Missing,
        on_infinity: OnError,
    ) -> Result<Vec<(PlSmallStr, usize)>> {
        let is_finite = |&row: &usize| {
            self.values.row(row).fold(true, |all, value| all & (value.abs() <= LARGEST))
        };
        let is_too_large = |value: f64| value.abs() > LARGEST;
        let grain = TASK_SIZE.div_ceil(self.signature.width);
        let faulty: Vec<usize> =
            rows.par_iter().with_min_len(grain).copied().filter(|row| !is_finite(row)).collect();
        if faulty.is_empty() {
            return Ok(Vec::new());
        }
        let spans = self.signature.spans();
        let field = |position: usize| match &self.signature.fields {
            Some(fields) => Name {
                column: fields[spans.partition_point(|span| span.1.end <= position)]
                    .as_str()
                    .into(),
                side: name.side,
            },
            None => name.clone(),
        };
        let first = |row: usize, test: fn(f64) -> bool| {
            self.values.row(row).iter().position(|&value| test(value))
        };
        let is_dropped = |row: usize| match missing {
            Missing::Keep => self.values.row(row).iter().all(|value| value.is_nan()),
            _ => first(row, f64::is_nan).is_some(),
        };
        let (dropped, others): (Vec<usize>, Vec<usize>) =
            faulty.iter().partition(|&&row| is_dropped(row));
        if let Some(position) = dropped.first().and_then(|&row| first(row, f64::is_nan)) {
            if missing == Missing::Raise && self.signature.fields.is_some() {
                missing
                    .apply(rows, &field(position), |row| self.values[[row, position]].is_nan())?;
            }
            missing.apply(rows, name, |row| dropped.binary_search(&row).is_ok())?;
        }
        if let Some((row, position)) =
            others.iter().find_map(|&row| Some((row, first(row, is_too_large)?)))
        {
            if on_infinity == OnError::Raise {
                let (name, value) = (field(position), self.values[[row, position]]);
                if value.is_finite() {
                    bail!(
                        "row {row} of {name} has {value:e}, which is too large to square; correct it, drop the row, or rescale the column"
                    );
                }
                bail!(
                    "{name} has an infinite value in row {row}; replace it with a finite one, or drop the row"
                );
            }
            rows.retain(|&row| first(row, is_too_large).is_none());
        }
        if self.signature.fields.is_none() {
            return Ok(vec![(name.column.clone(), dropped.len())]);
        }
        let count = |position: usize| {
            dropped.iter().filter(|&&row| self.values[[row, position]].is_nan()).count()
        };
        Ok(spans.iter().map(|(_, span)| (field(span.start).column, count(span.start))).collect())
    }

    pub fn select(&self, rows: &[usize]) -> Array2<f64> {
        let (width, all) = (self.signature.width, self.values.as_slice().expect("read row by row"));
        let mut values = Vec::with_capacity(rows.len() * width);
        rows.iter().for_each(|&row| values.extend_from_slice(&all[row * width..][..width]));
        Array2::from_shape_vec((rows.len(), width), values).expect("just filled")
    }

    pub fn into_rows(self, rows: &[usize]) -> Array2<f64> {
        if rows.len() == self.values.nrows() { self.values } else { self.select(rows) }
    }
}

fn interleave(columns: &[Series], signature: &Signature, rows: usize) -> Result<Vec<f64>> {
    // So many values stay in the cache while their columns are filled in.
    const STRETCH: usize = 8_192;
    let (width, spans) = (signature.width, signature.spans());
    let mut values = vec![0.0; rows * width];
    // A stretch of rows at a time stays in the cache while each column is written across it.
    values.par_chunks_mut(STRETCH * width).enumerate().try_for_each(
        |(index, out)| -> Result<()> {
            for (column, (kind, span)) in columns.iter().zip(&spans) {
                let (column, out) =
                    (column.slice((index * STRETCH) as i64, STRETCH), &mut out[span.start..]);
                match kind {
                    Kind::Text(texts) => encode(&column, texts, out, width)?,
                    _ => out
                        .iter_mut()
                        .step_by(width)
                        .zip(numbers(&column)?)
                        .for_each(|(out, value)| *out = value),
                }
            }
            Ok(())
        },
    )?;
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
    let mut padded = vec![NULL; lists.len() * width];
    for (row, out) in padded.chunks_mut(width).enumerate().filter(|&(row, _)| is_valid(row)) {
        out.copy_from_slice(&values[(offsets[row] - first) as usize..][..width]);
    }
    Ok(padded)
}
