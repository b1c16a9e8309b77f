//! Polars' types as a model records them.

use gsot::ColumnType;
use polars_core::prelude::*;

use super::signature::{Kind, Signature};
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
        DataType::Datetime(unit, zone) => {
            ColumnType::Datetime(unit.to_ascii().into(), zone.as_ref().map(|zone| zone.to_string()))
        }
        DataType::Categorical(..) => ColumnType::Plain("Categorical".into()),
        _ => ColumnType::Plain(format!("{dtype:?}")),
    }
}

/// The record of moved features, which also lists the values of their categories.
pub fn recorded_features(dtype: &DataType, signature: &Signature) -> ColumnType {
    let mut recorded = recorded_type(dtype);
    if let ColumnType::Struct(fields) = &mut recorded {
        for ((_, own), kind) in fields.iter_mut().zip(&signature.kinds) {
            if let Kind::Text(values) = kind {
                *own = ColumnType::Categories(own.clone().into(), values.clone());
            }
        }
    }
    recorded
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
        ColumnType::Plain(name) if name == "Date" => DataType::Date,
        ColumnType::Datetime(unit, zone) => {
            let units = [TimeUnit::Milliseconds, TimeUnit::Nanoseconds];
            let unit = units
                .into_iter()
                .find(|own| own.to_ascii() == unit)
                .unwrap_or(TimeUnit::Microseconds);
            DataType::Datetime(unit, TimeZone::opt_try_new(zone.as_deref())?)
        }
        ColumnType::Categories(inner, _) => match &**inner {
            ColumnType::Enum(values) => DataType::from_frozen_categories(FrozenCategories::new(
                values.iter().map(String::as_str),
            )?),
            ColumnType::Plain(name) if name == "Categorical" => {
                DataType::from_categories(Categories::global())
            }
            _ => DataType::String,
        },
        _ => bail!("{recorded:?} is not a type of features"),
    })
}
