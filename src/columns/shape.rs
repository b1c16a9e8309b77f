//! The ways that a column can hold features, and writing points back in the same way.

use ndarray::Array2;
use polars_arrow::array::{FixedSizeListArray, ListArray};
use polars_arrow::offset::Offsets;
use polars_core::prelude::*;

use super::name::Name;
use super::values::is_number;
use crate::error::{Result, bail};

/// The type of the result for features of this type.
pub fn result_type(dtype: &DataType, name: &Name) -> Result<DataType> {
    let float = |dtype: &DataType, name: &Name| match dtype {
        DataType::Float32 => Ok(DataType::Float32),
        _ if is_number(dtype) => Ok(DataType::Float64),
        _ => bail!(
            "{name} holds {dtype} values, but features must be numeric or boolean; encode it as numbers or leave it out"
        ),
    };
    Ok(match dtype {
        DataType::List(inner) => DataType::List(Box::new(float(inner, name)?)),
        DataType::Array(inner, width) => DataType::Array(Box::new(float(inner, name)?), *width),
        DataType::Struct(fields) => {
            let field = |field: &Field| {
                let name = Name { column: field.name.clone(), side: name.side };
                Ok(Field::new(field.name.clone(), float(&field.dtype, &name)?))
            };
            DataType::Struct(fields.iter().map(field).collect::<Result<_>>()?)
        }
        _ => float(dtype, name)?,
    })
}

/// The points as a column of a [`result_type`]. `fields` names the points' features, if anything does.
pub fn write(
    points: Array2<f64>,
    dtype: &DataType,
    fields: Option<&[String]>,
    name: &Name,
) -> Result<Series> {
    let (rows, width) = points.dim();
    let floats = |column: PlSmallStr, values: Vec<f64>, dtype: &DataType| -> Result<Series> {
        if dtype == &DataType::Float32
            && values.iter().any(|value| value.abs() > f64::from(f32::MAX))
        {
            bail!("the results for {name} do not fit in Float32; cast it to Float64");
        }
        Ok(Float64Chunked::from_vec(column, values).into_series().cast(dtype)?)
    };
    let column = name.column.clone();
    if let DataType::Struct(own) = dtype {
        let field = |(position, field): (usize, &Field)| {
            let by_name = fields
                .and_then(|fields| fields.iter().position(|name| name == field.name.as_str()));
            floats(
                field.name.clone(),
                points.column(by_name.unwrap_or(position)).to_vec(),
                &field.dtype,
            )
        };
        let columns = own.iter().enumerate().map(field).collect::<Result<Vec<_>>>()?;
        return Ok(StructChunked::from_series(column, rows, columns.iter())?.into_series());
    }
    let flat = floats(column.clone(), points.into_raw_vec_and_offset().0, dtype.leaf_dtype())?;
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
