//! Polars' types as a model records them.

use gsot::ColumnType;
use polars_core::prelude::*;

use crate::error::{Result, bail};

pub fn recorded_type(dtype: &DataType) -> ColumnType {
    match dtype {
        DataType::Enum(categories, _) => {
            ColumnType::Enum(categories.categories().values_iter().map(str::to_owned).collect())
        }
        DataType::Struct(fields) => ColumnType::Struct(
            fields.iter().map(|f| (f.name.to_string(), recorded_type(&f.dtype))).collect(),
        ),
        DataType::Array(inner, width) => ColumnType::Array(recorded_type(inner).into(), *width),
        DataType::List(inner) => ColumnType::List(recorded_type(inner).into()),
        DataType::Categorical(..) => ColumnType::Plain("Categorical".into()),
        _ => ColumnType::Plain(format!("{dtype:?}")),
    }
}

/// The type of moved features, from its record.
pub fn feature_type(recorded: &ColumnType) -> Result<DataType> {
    Ok(match recorded {
        ColumnType::Struct(fields) => {
            let field = |(name, own): &(String, _)| Ok(Field::new(name.into(), feature_type(own)?));
            DataType::Struct(fields.iter().map(field).collect::<Result<_>>()?)
        }
        ColumnType::Array(inner, width) => DataType::Array(feature_type(inner)?.into(), *width),
        ColumnType::List(inner) => DataType::List(feature_type(inner)?.into()),
        ColumnType::Plain(name) if name == "Float32" => DataType::Float32,
        ColumnType::Plain(name) if name == "Float64" => DataType::Float64,
        _ => bail!("{recorded:?} is not a type of features"),
    })
}
