//! The ways that a column can hold features, and writing points back in the same way.

use std::collections::HashMap;

use ndarray::{Array2, s};
use polars_arrow::array::{FixedSizeListArray, ListArray};
use polars_arrow::offset::Offsets;
use polars_core::prelude::*;
use rayon::prelude::*;

use super::categories::decode;
use super::name::Name;
use super::signature::{Kind, Signature};
use super::values::{NULL, TASK_SIZE, floats, is_number, is_text, time_step};
use crate::error::{Result, bail};

/// The type of the result for features of this type.
pub fn result_type(dtype: &DataType, name: &Name) -> Result<DataType> {
    let float = |dtype: &DataType, name: &Name| match dtype {
        DataType::Float32 => Ok(DataType::Float32),
        _ if is_number(dtype) => Ok(DataType::Float64),
        _ => bail!(
            "{name} holds {dtype} values, but features must be numeric or boolean, or as fields of pl.struct(...) also text, \
             categories or dates; convert it or leave it out"
        ),
    };
    Ok(match dtype {
        DataType::List(inner) => DataType::List(Box::new(float(inner, name)?)),
        DataType::Array(inner, width) => DataType::Array(Box::new(float(inner, name)?), *width),
        DataType::Struct(fields) => {
            let field = |field: &Field| {
                if is_text(&field.dtype) || time_step(&field.dtype).is_some() {
                    return Ok(field.clone());
                }
                let name = Name { column: field.name.clone(), side: name.side };
                Ok(Field::new(field.name.clone(), float(&field.dtype, &name)?))
            };
            DataType::Struct(fields.iter().map(field).collect::<Result<_>>()?)
        }
        _ => float(dtype, name)?,
    })
}

/// The points as a column of a [`result_type`]. `original` is the struct that they were read from.
pub fn write(
    points: Array2<f64>,
    dtype: &DataType,
    signature: &Signature,
    original: Option<&Series>,
    name: &Name,
) -> Result<Series> {
    let (rows, width) = points.dim();
    let typed = |column: PlSmallStr, mut values: Vec<f64>, dtype: &DataType| -> Result<Series> {
        if dtype == &DataType::Float32
            && values.iter().any(|value| value.abs() > f64::from(f32::MAX))
        {
            bail!("the results for {name} do not fit in Float32; cast it to Float64");
        }
        let Some(step) = time_step(dtype) else { return Ok(floats(column, values).cast(dtype)?) };
        values
            .iter_mut()
            .for_each(|value| *value = if value.is_nan() { NULL } else { (*value / step).round() });
        Ok(floats(column, values).cast(&dtype.to_physical())?.cast(dtype)?)
    };
    let column = name.column.clone();
    if let DataType::Struct(own) = dtype {
        let spans = signature.spans();
        let positions: HashMap<&str, usize> =
            signature.fields.iter().flatten().map(String::as_str).zip(0..).collect();
        let field = |(position, field): (usize, &Field)| match &spans
            [*positions.get(field.name.as_str()).unwrap_or(&position)]
        {
            (Kind::Text(values), span) => {
                let original =
                    original.and_then(|own| own.struct_().ok()?.field_by_name(&field.name).ok());
                decode(points.slice(s![.., span.clone()]), values, field, original.as_ref())
            }
            (_, span) => {
                typed(field.name.clone(), points.column(span.start).to_vec(), &field.dtype)
            }
        };
        let grain = TASK_SIZE.div_ceil(rows.max(1));
        let columns = own
            .par_iter()
            .enumerate()
            .with_min_len(grain)
            .map(field)
            .collect::<Result<Vec<_>>>()?;
        return Ok(StructChunked::from_series(column, rows, columns.iter())?.into_series());
    }
    let flat = typed(column.clone(), points.into_raw_vec_and_offset().0, dtype.leaf_dtype())?;
    match dtype {
        DataType::List(_) => nest(flat, std::iter::repeat_n(width, rows)),
        DataType::Array(..) => {
            let values = flat.chunks()[0].clone();
            let dtype = FixedSizeListArray::default_datatype(values.dtype().clone(), width);
            Ok(Series::from_arrow(
                column,
                FixedSizeListArray::new(dtype, rows, values, None).boxed(),
            )?)
        }
        _ => Ok(flat),
    }
}

/// Cuts a column into lists of the given lengths.
pub fn nest(values: Series, lengths: impl Iterator<Item = usize>) -> Result<Series> {
    let name = values.name().clone();
    let values = values.rechunk().to_arrow(0, CompatLevel::newest());
    let offsets = Offsets::<i64>::try_from_lengths(lengths)?;
    let lists = ListArray::new(
        ListArray::<i64>::default_datatype(values.dtype().clone()),
        offsets.into(),
        values,
        None,
    );
    Ok(Series::from_arrow(name, lists.boxed())?)
}
