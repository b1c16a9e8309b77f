//! What a model's rows, features and classes were in the tables that they came from.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::adapt::fit::Fit;
use crate::support::constants::NEGLIGIBLE;
use crate::support::{Result, ensure};

/// A label's value, whatever its column's type. Booleans are 0 and 1.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Label {
    /// A whole number.
    Number(i128),
    /// A string or a category.
    Text(String),
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => write!(f, "{number}"),
            Self::Text(text) => write!(f, "{text:?}"),
        }
    }
}

/// The type in which a data frame library should hand a result back.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ColumnType {
    /// One of these categories.
    Enum(Vec<String>),
    /// Named fields.
    Struct(Vec<(String, ColumnType)>),
    /// This many values in each row.
    Array(Box<ColumnType>, usize),
    /// A list in each row.
    List(Box<ColumnType>),
    /// A moment, in a unit (`ms`, `us` or `ns`) and perhaps a time zone.
    Datetime(String, Option<String>),
    /// A field of this type that is spread over one feature for each of these values.
    Categories(Box<ColumnType>, Vec<String>),
    /// A categorical type with its own name, namespace and type of codes (`u8`, `u16` or `u32`).
    NamedCategorical(String, String, String),
    /// A type without parameters, by its name in Polars, such as `Float32` or `String`.
    #[serde(untagged)]
    Plain(String),
}

impl ColumnType {
    /// The number of features in a field of this type; `None` if it is nested.
    fn features(&self) -> Option<usize> {
        match self {
            Self::Struct(_) | Self::Array(..) | Self::List(_) => None,
            Self::Categories(inner, values) => inner.features().and(
                Some(values.len()).filter(|&count| count > 0 && values.is_sorted_by(|x, y| x < y)),
            ),
            _ => Some(1),
        }
    }

    /// The number of fields that make up `width` features, if they can.
    fn fields(&self, width: usize) -> Option<usize> {
        let is_number = |kind: &Self| matches!(kind, Self::Plain(_));
        match self {
            Self::Struct(fields) => {
                (fields.iter().map(|field| field.1.features()).sum::<Option<usize>>()
                    == Some(width))
                .then_some(fields.len())
            }
            Self::Array(inner, size) => (*size == width && is_number(inner)).then_some(width),
            Self::List(inner) => is_number(inner).then_some(width),
            _ => (self.features() == Some(width)).then_some(1),
        }
    }
}

/// Where one domain's points stood in their table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Positions {
    /// The table's number of rows.
    pub height: usize,
    /// The row of each point, ascending. A model that was saved without its rows has none.
    pub rows: Vec<usize>,
}

impl Positions {
    /// Every row of a table.
    pub fn all(height: usize) -> Self {
        Self { height, rows: (0..height).collect() }
    }
}

/// The names and types that turn a model's numbers back into columns.
#[non_exhaustive]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Schema {
    /// The features' names, if they have any.
    pub feature_names: Option<Vec<String>>,
    /// The name of the column that held the features.
    pub column_name: String,
    /// The type of that column once it is moved.
    pub column_type: ColumnType,
    /// Each class's label: ascending, and all of one kind.
    pub labels: Vec<Label>,
    /// The type of the labels' column; `Null` if the source had none.
    pub label_type: ColumnType,
    /// The names of the columns that held the source's labels and the target's, if they are known.
    pub label_names: [Option<String>; 2],
    /// The source's rows, and the target's.
    pub positions: [Positions; 2],
    /// The rows of each table that were left out for their missing values.
    pub skipped: [u64; 2],
    /// What a feature cannot hold of a time: by field, a number of its units for each of the
    /// source's points.
    pub remainders: Vec<(String, Vec<f64>)>,
    /// What the plan calls each table's rows, if not their positions: an Arrow file of `key` and `row`.
    #[serde(default)]
    pub keys: [Option<Vec<u8>>; 2],
}

impl Schema {
    /// Unnamed features, classes labelled by their numbers, and every row of both tables.
    pub fn of(fit: &Fit) -> Self {
        let (domains, classes) = (&fit.transport.domains, fit.solution().report.class_shares.len());
        let plain = |name: &str| ColumnType::Plain(name.into());
        Self {
            feature_names: None,
            column_name: "features".into(),
            column_type: ColumnType::Array(Box::new(plain("Float64")), domains.width()),
            labels: (0..classes as i128).map(Label::Number).collect(),
            label_type: plain("UInt32"),
            label_names: [None, None],
            positions: fit.whole.shape.map(Positions::all),
            skipped: [0; 2],
            remainders: Vec::new(),
            keys: [None, None],
        }
    }

    /// Without what it says of single rows.
    pub(super) fn without_rows(&self) -> Self {
        let positions = self
            .positions
            .each_ref()
            .map(|side| Positions { height: side.height, rows: Vec::new() });
        Self { positions, remainders: Vec::new(), keys: [None, None], ..self.clone() }
    }

    pub(super) fn check(&self, shape: [usize; 2], width: usize, classes: usize) -> Result<()> {
        ensure!(
            self.column_type.fields(width).is_some_and(|fields| self
                .feature_names
                .as_ref()
                .is_none_or(|names| names.len() == fields)),
            "the numbers of features disagree"
        );
        let fields =
            if let ColumnType::Struct(fields) = &self.column_type { &fields[..] } else { &[] };
        let mut names: Vec<&String> = fields.iter().map(|field| &field.0).collect();
        let is_named = self
            .feature_names
            .as_ref()
            .is_none_or(|given| fields.is_empty() || given.iter().eq(names.iter().copied()));
        names.sort_unstable();
        ensure!(is_named && names.is_sorted_by(|x, y| x < y), "the names of the features disagree");
        ensure!(
            self.remainders.iter().all(|(_, rests)| rests.len() == shape[0]
                && rests.iter().all(|rest| rest.abs() < 1.0 / NEGLIGIBLE)),
            "the remainders of the times do not match the rows"
        );
        let kind = |label: &Label| std::mem::discriminant(label);
        ensure!(
            self.labels.len() == classes
                && self.labels.is_sorted_by(|x, y| x < y && kind(x) == kind(y)),
            "the labels do not match the classes"
        );
        for (Positions { height, rows }, count) in self.positions.iter().zip(shape) {
            ensure!(
                rows.len() == count
                    && rows.iter().chain([height]).is_sorted_by(|x, y| x < y)
                    && u32::try_from(*height).is_ok(),
                "the positions do not match the rows"
            );
        }
        Ok(())
    }
}
