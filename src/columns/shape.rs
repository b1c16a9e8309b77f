//! Writing points back in the shape that their column had.

use std::collections::HashMap;

use ndarray::{Array2, s};
use polars_arrow::array::{FixedSizeListArray, ListArray};
use polars_arrow::offset::Offsets;
use polars_core::prelude::*;
use rayon::prelude::*;

use super::categories::decode;
use super::name::Name;
use super::signature::{Kind, Signature};
use super::times;
use super::values::{TASK_SIZE, floats, take};
use crate::error::{Result, bail};

/// What the points cannot hold of the rows that they were read from.
#[derive(Default)]
pub struct Unchanged {
    /// The struct itself, for texts that the model does not know.
    pub texts: Option<Series>,
    /// See [`times::remainders`].
    pub remainders: Vec<(String, Vec<f64>)>,
}

impl Unchanged {
    /// Of these rows of a column.
    pub fn of(column: &Series, rows: &[usize], signature: &Signature) -> Result<Self> {
        if signature.kinds.is_empty() {
            return Ok(Self::default());
        }
        let original = take(column, rows)?;
        Ok(Self { remainders: times::remainders(&original)?, texts: Some(original) })
    }
}

/// The points as a column of a [result type](super::types::result_type).
pub fn write(
    points: Array2<f64>,
    dtype: &DataType,
    signature: &Signature,
    unchanged: Unchanged,
    name: &Name,
) -> Result<Series> {
    let (rows, width) = points.dim();
    let typed = |column: PlSmallStr, values: Vec<f64>, dtype: &DataType| -> Result<Series> {
        if dtype == &DataType::Float32
            && values.iter().any(|value| value.abs() > f64::from(f32::MAX))
        {
            let name = Name { column, side: name.side };
            bail!("the results for {name} do not fit in Float32; cast it to Float64");
        }
        Ok(floats(column, values).cast(dtype)?)
    };
    let column = name.column.clone();
    if let DataType::Struct(wanted) = dtype {
        let spans = signature.spans();
        let positions: HashMap<&str, usize> =
            signature.fields.iter().flatten().map(String::as_str).zip(0..).collect();
        let field = |(position, field): (usize, &Field)| match &spans
            [*positions.get(field.name.as_str()).unwrap_or(&position)]
        {
            (Kind::Text(values), span) => {
                let original = unchanged
                    .texts
                    .as_ref()
                    .and_then(|given| given.struct_().ok()?.field_by_name(&field.name).ok());
                decode(points.slice(s![.., span.clone()]), values, field, original.as_ref())
            }
            (Kind::Time { .. }, span) => {
                let rests =
                    unchanged.remainders.iter().find(|rests| rests.0 == field.name.as_str());
                let values = points.column(span.start).to_vec();
                times::column(
                    field.name.clone(),
                    &values,
                    rests.map_or(&[], |rests| &rests.1),
                    &field.dtype,
                )
            }
            (_, span) => {
                typed(field.name.clone(), points.column(span.start).to_vec(), &field.dtype)
            }
        };
        let grain = TASK_SIZE.div_ceil(rows.max(1));
        let columns = wanted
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

/// A column in its result type. Fields that have theirs are not cast, which would drop a time zone.
pub fn as_result(column: &Series, dtype: &DataType) -> Result<Series> {
    let (Ok(structs), DataType::Struct(types)) = (column.struct_(), dtype) else {
        return Ok(column.cast(dtype)?);
    };
    let cast = |(column, field): (Series, &Field)| {
        if column.dtype() == &field.dtype { Ok(column) } else { column.cast(&field.dtype) }
    };
    let fields = structs
        .fields_as_series()
        .into_iter()
        .zip(types)
        .map(cast)
        .collect::<PolarsResult<Vec<_>>>()?;
    Ok(StructChunked::from_series(column.name().clone(), column.len(), fields.iter())?
        .into_series())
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
