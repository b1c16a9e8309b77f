//! What a solve says about itself, as Python's `Report` has it, and as a column.

use gsot::Schema;
use gsot::{Choices, ColumnType, Label, Model, Monitor, Report};
use polars_core::prelude::*;
use serde::Serialize;

use crate::columns::labels::Classes;
use crate::columns::shape::nest;
use crate::columns::signature::Signature;
use crate::error::Result;

#[derive(Serialize)]
pub struct Summary {
    #[serde(flatten)]
    report: Report,
    #[serde(flatten)]
    choices: Choices,
    source_skipped: u64,
    target_skipped: u64,
    shifted_columns: Vec<(String, f64)>,
    kept_columns: Vec<String>,
    #[serde(skip)]
    labels: Vec<String>,
}

impl Summary {
    pub fn of_model(model: &Model, monitor: &dyn Monitor) -> Result<Self> {
        let (schema, choices) = (model.schema(), model.choices());
        let signature = Signature::recorded(schema, model.width());
        let labels = match range_starts(model, monitor)? {
            Some(starts) => starts.iter().map(f64::to_string).collect(),
            None if schema.label_type == ColumnType::Plain("Boolean".into()) => {
                schema.labels.iter().map(|label| (*label != Label::Number(0)).to_string()).collect()
            }
            None if has_labels(schema) => Classes(schema.labels.clone()).texts().collect(),
            None => Vec::new(),
        };
        Ok(Self {
            report: model.report().clone(),
            choices: choices.clone(),
            source_skipped: schema.skipped[0],
            target_skipped: schema.skipped[1],
            shifted_columns: choices
                .shifted_features
                .iter()
                .map(|&(k, size)| (signature.feature_name(k), size))
                .collect(),
            kept_columns: signature.field_names(&choices.kept_features),
            labels,
        })
    }
}

pub fn has_labels(schema: &Schema) -> bool {
    schema.label_type != ColumnType::Plain("Null".into())
}

/// Where the ranges of a numeric outcome start. Only such labels make it worth building the mapper.
pub fn range_starts(model: &Model, monitor: &dyn Monitor) -> Result<Option<Vec<f64>>> {
    let may_be_numeric = model.schema().label_type == ColumnType::Plain("Float64".into());
    Ok(if may_be_numeric {
        model.mapper(monitor)?.range_starts().map(<[f64]>::to_vec)
    } else {
        None
    })
}

/// One row for each solve, or for the reason that it failed. With none, this gives the type.
pub fn column(outcomes: &[std::result::Result<Summary, String>]) -> Result<Series> {
    let solved = || outcomes.iter().map(|outcome| outcome.as_ref().ok());
    macro_rules! columns {
        ($summary:ident: $($field:ident = $value:expr),+ $(,)?) => {
            [$(Series::new(stringify!($field).into(), solved().map(|$summary| { let $summary = $summary?; $value }).collect::<Vec<_>>())),+]
        };
        ($part:expr => $($field:ident),+) => { columns![summary: $($field = Some($part(summary).$field)),+] };
    }
    fn report(summary: &Summary) -> &Report {
        &summary.report
    }
    fn choices(summary: &Summary) -> &Choices {
        &summary.choices
    }
    let status = solved()
        .map(|summary| summary.map_or("error".into(), |summary| word(summary.report.status)));
    let mut columns = vec![Series::new("status".into(), status.collect::<Vec<String>>())];
    columns.extend(columns![report => objective, transport_cost, duality_gap, marginal_error, iterations, evaluations]);
    columns
        .extend(columns![report => nonzeros, blocks_computed, blocks_skipped, l1, l2, cost_scale]);
    columns.extend(
        columns![summary: solver = Some(word(summary.report.solver)), seconds = Some(summary.report.seconds)],
    );
    let shares = |summary: &Summary| {
        summary.labels.iter().cloned().zip(summary.report.class_shares.iter().copied()).collect()
    };
    columns.push(pairs(
        ["class_shares", "label", "share"],
        solved().map(|summary| summary.map_or(Vec::new(), shares)),
    )?);
    columns.extend(columns![summary: strength = Some(summary.choices.strength), reason = Some(word(summary.choices.reason))]);
    columns.extend(columns![choices => standardize, match_values]);
    columns.extend(columns![report => unmatched]);
    columns.extend(columns![choices => source_rows, target_rows]);
    columns.extend(columns![summary: source_skipped = Some(summary.source_skipped), target_skipped = Some(summary.target_skipped)]);
    columns.extend(columns![summary: shift_before = summary.choices.shift_before, shift_after = summary.choices.shift_after]);
    let shifted = solved()
        .map(|summary| summary.map_or(Vec::new(), |summary| summary.shifted_columns.clone()));
    columns.push(pairs(["shifted_columns", "column", "shift"], shifted)?);
    let errors: Vec<Option<&str>> =
        outcomes.iter().map(|outcome| outcome.as_ref().err().map(String::as_str)).collect();
    columns.push(Series::new("error".into(), errors));
    columns.extend(columns![summary: doubt = summary.choices.doubt]);
    let weights = |summary: &Summary| {
        summary.choices.explanations.iter().map(|&(kind, weight)| (word(kind), weight)).collect()
    };
    columns.push(pairs(
        ["explanations", "explanation", "weight"],
        solved().map(|summary| summary.map_or(Vec::new(), weights)),
    )?);
    let kept: Vec<&[String]> =
        solved().map(|summary| summary.map_or(&[][..], |summary| &summary.kept_columns)).collect();
    columns.push(nest(
        Series::new("kept_columns".into(), kept.concat()),
        kept.iter().map(|names| names.len()),
    )?);
    Ok(StructChunked::from_series("report".into(), outcomes.len(), columns.iter())?.into_series())
}

/// A column of lists of structs, named in that order.
fn pairs(
    [name, key, value]: [&str; 3],
    rows: impl Iterator<Item = Vec<(String, f64)>>,
) -> Result<Series> {
    let rows: Vec<_> = rows.collect();
    let (keys, values): (Vec<String>, Vec<f64>) = rows.iter().flatten().cloned().unzip();
    let fields = [Series::new(key.into(), keys), Series::new(value.into(), values)];
    let structs = StructChunked::from_series(name.into(), fields[0].len(), fields.iter())?;
    nest(structs.into_series(), rows.iter().map(Vec::len))
}

/// The name of an enum's case, as serde spells it.
fn word(case: impl Serialize) -> String {
    let value = serde_json::to_value(case).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}
