//! The types of results, and Polars' types as a model records them.

use gsot::ColumnType;
use polars_core::prelude::*;

use super::name::Name;
use super::times::time_step;
use super::values::{is_number, is_text};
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
        DataType::Categorical(categories, _) if !categories.is_global() => {
            let (name, namespace) =
                (categories.name().to_string(), categories.namespace().to_string());
            ColumnType::NamedCategorical(name, namespace, categories.physical().as_str().into())
        }
        DataType::Categorical(..) => ColumnType::Plain("Categorical".into()),
        _ => ColumnType::Plain(format!("{dtype:?}")),
    }
}

/// The type of moved features, from its record.
pub fn feature_type(recorded: &ColumnType) -> Result<DataType> {
    Ok(match recorded {
        ColumnType::Struct(fields) => {
            let field = |(name, recorded): &(String, _)| {
                Ok(Field::new(name.into(), feature_type(recorded)?))
            };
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
                .find(|known| known.to_ascii() == unit)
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
            ColumnType::NamedCategorical(name, namespace, codes) => {
                let Ok(codes) = codes.parse() else { bail!("{codes:?} is not a type of codes") };
                DataType::from_categories(Categories::new(name.into(), namespace.into(), codes))
            }
            _ => DataType::String,
        },
        _ => bail!("{recorded:?} is not a type of features"),
    })
}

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
