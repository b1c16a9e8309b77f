//! What the columns of a matrix of features stand for.

use std::collections::HashMap;
use std::ops::Range;

use gsot::{ColumnType, Feature, Schema, Side};
use polars_core::prelude::*;
use serde::{Deserialize, Serialize};

use super::categories::values_of;
use super::misread::{folded, refuse_misread};
use super::name::Name;
use super::times::{is_zoned, time_step};
use super::types::{recorded_type, result_type};
use super::values::{is_number, is_text};
use crate::error::{Result, SHOWN, bail};
use crate::warnings::Warnings;

/// What one field of a struct holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Number,
    /// Whether it has a time zone; `None` for a date.
    Time {
        is_zoned: Option<bool>,
    },
    /// One of these values, which are sorted. Each is a column of the matrix.
    Text(Vec<String>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signature {
    pub width: usize,
    /// The fields' names, if they have any.
    pub fields: Option<Vec<String>>,
    /// One for each field of a struct; empty if all features are numbers.
    pub kinds: Vec<Kind>,
}

impl Kind {
    pub fn width(&self) -> usize {
        if let Self::Text(values) = self { values.len() } else { 1 }
    }

    fn takes(&self, dtype: &DataType) -> bool {
        dtype.is_null()
            || match self {
                Self::Number => is_number(dtype),
                Self::Time { is_zoned: zoned } => {
                    time_step(dtype).is_some()
                        && zoned
                            .zip(is_zoned(dtype))
                            .is_none_or(|(expected, found)| expected == found)
                }
                Self::Text(_) => is_text(dtype),
            }
    }
}

impl Signature {
    pub fn of_width(width: usize) -> Self {
        Self { width, fields: None, kinds: Vec::new() }
    }

    /// That of the source's column, with the categories of the target's too.
    pub fn of(source: &Series, target: Option<&Series>, warnings: &Warnings) -> Result<Self> {
        let name = Name::of(source, Side::Source);
        result_type(source.dtype(), &name)?;
        let width = match source.dtype() {
            DataType::Struct(fields) => fields.len(),
            DataType::Array(_, width) => *width,
            // A source without any list is refused later, for what it lacks.
            DataType::List(_) => match (first_list(source, &name)?, target) {
                (Some((_, width)), _) => width,
                (None, Some(target)) => return Self::of(target, None, warnings),
                (None, None) => 1,
            },
            _ => 1,
        };
        if width == 0 {
            bail!("{name} has no features; select at least one");
        }
        let Ok(structs) = source.struct_() else { return Ok(Self::of_width(width)) };
        let parts = structs.fields_as_series();
        let fields = parts.iter().map(|field| field.name().to_string()).collect();
        let others = target.and_then(|target| target.struct_().ok());
        let kind = |field: &Series| {
            if !is_text(field.dtype()) {
                return Ok(if time_step(field.dtype()).is_some() {
                    Kind::Time { is_zoned: is_zoned(field.dtype()) }
                } else {
                    Kind::Number
                });
            }
            let other = others
                .and_then(|others| others.field_by_name(field.name()).ok())
                .filter(|other| is_text(other.dtype()));
            let columns: Vec<_> = [(field.clone(), Side::Source)]
                .into_iter()
                .chain(other.map(|other| (other, Side::Target)))
                .collect();
            values_of(&columns, warnings).map(Kind::Text)
        };
        Ok(Self::of_kinds(Some(fields), parts.iter().map(kind).collect::<Result<_>>()?))
    }

    /// That of a model's features.
    pub fn recorded(schema: &Schema, width: usize) -> Self {
        let kind = |(_, recorded): &(String, ColumnType)| match recorded {
            ColumnType::Categories(_, values) => Kind::Text(values.clone()),
            ColumnType::Datetime(_, zone) => Kind::Time { is_zoned: Some(zone.is_some()) },
            ColumnType::Plain(name) if name == "Date" => Kind::Time { is_zoned: None },
            _ => Kind::Number,
        };
        match &schema.column_type {
            ColumnType::Struct(fields) => {
                Self::of_kinds(schema.feature_names.clone(), fields.iter().map(kind).collect())
            }
            _ => Self { fields: schema.feature_names.clone(), ..Self::of_width(width) },
        }
    }

    /// The record of moved features, which also lists the values of their categories.
    pub fn record(&self, dtype: &DataType) -> ColumnType {
        let mut recorded = recorded_type(dtype);
        if let ColumnType::Struct(fields) = &mut recorded {
            for ((_, field), kind) in fields.iter_mut().zip(&self.kinds) {
                if let Kind::Text(values) = kind {
                    *field = ColumnType::Categories(field.clone().into(), values.clone());
                }
            }
        }
        recorded
    }

    fn of_kinds(fields: Option<Vec<String>>, mut kinds: Vec<Kind>) -> Self {
        let width = kinds.iter().map(Kind::width).sum();
        if kinds.iter().all(|kind| *kind == Kind::Number) {
            kinds.clear();
        }
        Self { width, fields, kinds }
    }

    /// Features that a selector has packed into a list take the names of the columns that it found.
    pub fn name_packed(&mut self, column: &Series, names: Vec<String>) {
        self.fields = (column.dtype().is_nested() && names.len() == self.width).then_some(names);
    }

    /// Whether its parts fit each other, as those of one that was stored may not.
    pub fn is_consistent(&self) -> bool {
        let fields = if self.kinds.is_empty() { self.width } else { self.kinds.len() };
        self.fields.as_ref().map_or(self.kinds.is_empty(), |names| names.len() == fields)
            && self.kinds.iter().all(|kind| kind.width() > 0)
            && (self.kinds.is_empty()
                || self.kinds.iter().map(Kind::width).sum::<usize>() == self.width)
    }

    /// Each field's kind, and its columns of the matrix.
    pub fn spans(&self) -> Vec<(&Kind, Range<usize>)> {
        if self.kinds.is_empty() {
            return (0..self.width).map(|k| (&Kind::Number, k..k + 1)).collect();
        }
        let mut end = 0;
        self.kinds
            .iter()
            .map(|kind| {
                end += kind.width();
                (kind, end - kind.width()..end)
            })
            .collect()
    }

    /// A name for a column of the matrix: its field and category, or else its position.
    pub fn feature_name(&self, column: usize) -> String {
        let spans = self.spans();
        let field = spans.partition_point(|(_, span)| span.end <= column);
        match (&self.fields, &spans[field]) {
            (Some(fields), (Kind::Text(values), span)) => {
                format!("{}={}", fields[field], values[column - span.start])
            }
            (Some(fields), _) => fields[field].clone(),
            (None, _) => column.to_string(),
        }
    }

    /// The names of the fields that these ascending columns of the matrix belong to, or their positions.
    pub fn field_names(&self, columns: &[usize]) -> Vec<String> {
        let spans = self.spans();
        let mut fields: Vec<usize> =
            columns.iter().map(|&k| spans.partition_point(|(_, span)| span.end <= k)).collect();
        fields.dedup();
        let name = |field: usize| {
            self.fields.as_ref().map_or(field.to_string(), |names| names[field].clone())
        };
        fields.into_iter().map(name).collect()
    }

    /// What the solver should take each column for. `dtype` tells flags from other numbers.
    pub fn features(&self, dtype: Option<&DataType>) -> Vec<Feature> {
        let is_flag = |field: usize| matches!(dtype, Some(DataType::Struct(fields)) if fields[field].dtype.is_bool());
        let features = |(field, (kind, span)): (usize, (&Kind, Range<usize>))| {
            let feature = match kind {
                Kind::Text(_) => Feature::Indicator,
                Kind::Number if !is_flag(field) => Feature::Number,
                Kind::Number => Feature::Unitless,
                Kind::Time { .. } => Feature::Time,
            };
            span.map(move |_| feature)
        };
        self.spans().into_iter().enumerate().flat_map(features).collect()
    }

    /// A struct's fields in this signature's order, which belongs to `owner`.
    pub fn ordered_fields(
        &self,
        structs: &StructChunked,
        name: &Name,
        owner: &str,
    ) -> Result<Vec<Series>> {
        let mut columns = structs.fields_as_series();
        if let Some(fields) = &self.fields {
            let mut by_name: HashMap<String, Series> =
                columns.drain(..).map(|column| (column.name().to_string(), column)).collect();
            let found = || structs.struct_fields().iter().map(|field| field.name.as_str());
            for field in fields {
                let Some(column) = by_name.remove(field) else {
                    let remedy = match found().find(|other| folded(other) == folded(field)) {
                        Some(other) => {
                            format!("rename {other:?}, which differs only in case or spaces")
                        }
                        None => format!(
                            "it has {:?}; use the same columns for both",
                            found().take(SHOWN).collect::<Vec<_>>()
                        ),
                    };
                    bail!(
                        "the {} lacks the feature {field:?}, which {owner} has; {remedy}",
                        name.side
                    );
                };
                columns.push(column);
            }
            if let Some(extra) = by_name.keys().min() {
                bail!(
                    "the {} has the feature {extra:?}, which {owner} lacks; use the same columns for both",
                    name.side
                );
            }
        }
        if let Some((column, (kind, _))) =
            columns.iter().zip(self.spans()).find(|(column, (kind, _))| !kind.takes(column.dtype()))
        {
            refuse_misread(column, &Name::of(column, name.side))?;
            let (held, remedy) = match kind {
                Kind::Number => ("numbers", "give it the same type in both"),
                Kind::Time { is_zoned: Some(zoned) } if is_zoned(column.dtype()).is_some() => (
                    if *zoned { "times with a time zone" } else { "times without a time zone" },
                    "give both one, or neither, with .dt.replace_time_zone(...)",
                ),
                Kind::Time { .. } => ("dates", "convert it, as with .str.to_date()"),
                Kind::Text(_) => ("text", "give it the same type in both"),
            };
            bail!(
                "{} holds {} values, but {owner} has {held} there; {remedy}",
                Name::of(column, name.side),
                column.dtype()
            );
        }
        Ok(columns)
    }
}

/// The first row that holds a list, and its length.
pub fn first_list(lists: &Series, name: &Name) -> Result<Option<(usize, usize)>> {
    let lengths = lists.list()?.downcast_iter().flat_map(|chunk| {
        chunk.offsets().lengths().enumerate().map(|(row, len)| {
            chunk.validity().is_none_or(|valid| valid.get_bit(row)).then_some(len)
        })
    });
    match lengths.enumerate().find_map(|(row, len)| Some((row, len?))) {
        Some((row, 0)) => bail!(
            "{name} has an empty list in row {row}; every row needs the same number of values"
        ),
        first => Ok(first),
    }
}

/// The columns that the selectors in an expression stood for, from the struct that names them.
pub fn expansion(structs: &Series) -> Result<Vec<String>> {
    Ok(structs
        .struct_()?
        .struct_fields()
        .iter()
        .map(|field| field.name.trim_end_matches('\u{1}').to_owned())
        .collect())
}

/// Packed features have no names, so a selector must have found them in one order in both tables.
pub fn compare_expansions(
    expected: &[String],
    found: &[String],
    owner: &str,
    warnings: &Warnings,
) -> Result<()> {
    let Some((first, second)) =
        expected.iter().zip(found).find(|(x, y)| x != y).filter(|_| expected.len() == found.len())
    else {
        return Ok(());
    };
    let fault = format!(
        "the selector in the features finds {second:?} where it found {first:?} for {owner}, and packed features are matched \
         by position; use pl.struct(...), which is matched by name, or list the columns"
    );
    if expected.contains(second) || found.contains(first) {
        bail!("{fault}");
    }
    if expected.len() > 1 {
        warnings.add(fault);
    }
    Ok(())
}
