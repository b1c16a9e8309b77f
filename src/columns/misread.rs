//! Numbers and dates that a file's reader left as text, where they would pass for categories.

use std::collections::HashSet;
use std::sync::LazyLock;

use polars_core::prelude::*;
use regex::Regex;

use super::name::Name;
use crate::error::{Result, bail};

/// With any separators, currency, percent sign, brackets or inequality.
static NUMBER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r#"[ "(<>=$€£¥+−-]*[0-9,.'’ \u{a0}\u{202f}]*[0-9]\.?(e[+-]?[0-9]+)?[ ")%$€£¥]*"#)
});
/// A year and a month, or with a day in any usual order, and perhaps a time.
static DATE: LazyLock<Regex> = LazyLock::new(|| {
    let (year, day, gap) = ("(18|19|20|21)[0-9]{2}", "(0?[1-9]|[12][0-9]|3[01])", "[-/., ]+");
    let month = "(0?[1-9]|1[0-2]|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)";
    let whole = format!(
        "{year}{gap}{month}{gap}{day}|({day}{gap}{month}|{month}{gap}{day})({gap}{year}|[-/. ][0-9]{{2}})"
    );
    pattern(&format!("{year}[-/]{month}|({whole})([t ,]+[0-9]+:.*)?"))
});
/// What people write for a missing value. It is neither a number nor a category.
const GAPS: &[&str] = &["", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."];

fn pattern(whole_cell: &str) -> Regex {
    Regex::new(&format!("^({whole_cell})$")).expect("the pattern is valid")
}

/// A text without case, surrounding spaces or a byte-order mark.
pub fn folded(text: &str) -> String {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').to_lowercase()
}

/// Refuses a column of strings that are mostly numbers or dates, and names the cell that shows why.
pub fn refuse_misread(column: &Series, name: &Name) -> Result<()> {
    // Enough distinct values to tell what most of them are.
    const JUDGED: usize = 1_000;
    let Ok(texts) = column.str() else { return Ok(()) };
    let cells = || texts.iter().enumerate().filter_map(|(row, text)| Some((row, text?)));
    let mut seen = HashSet::new();
    let distinct = texts.iter().flatten().filter(|&text| seen.insert(text)).take(JUDGED);
    let judged: Vec<String> =
        distinct.map(folded).filter(|text| !GAPS.contains(&text.as_str())).collect();
    let are_mostly = |kind: &LazyLock<Regex>| {
        let with_digits = judged.iter().filter(|text| text.contains(|c: char| c.is_ascii_digit()));
        let count = with_digits.filter(|text| kind.is_match(text)).count();
        count > 2 * (judged.len() - count)
    };
    let (kind, noun) = if are_mostly(&DATE) {
        (&DATE, "date")
    } else if are_mostly(&NUMBER) {
        (&NUMBER, "number")
    } else {
        return Ok(());
    };
    let otherwise = "if they are categories, cast it to pl.Categorical";
    if let Some((row, text)) = cells().find(|(_, text)| !kind.is_match(&folded(text))) {
        bail!(
            "{name} holds {noun}s as text, since {text:?} in row {row} is not a {noun}; correct that cell, or read the file with \
             null_values=[{text:?}]; {otherwise}"
        );
    }
    let numbers = column.cast(&DataType::Float64)?.is_null();
    let failed = cells().find(|&(row, _)| numbers.get(row) == Some(true));
    let Some((row, text)) = failed.or_else(|| cells().next()) else { return Ok(()) };
    let remedy = match (noun, failed) {
        ("date", _) => {
            "read the file with try_parse_dates=True, or convert it with .str.to_date(format) or .str.to_datetime(format)"
        }
        (_, None) => "convert it with .cast(pl.Float64)",
        _ => {
            "for decimal commas read the file with decimal_comma=True; remove padding with .str.strip_chars(), and a thousands \
             separator, a currency, a percent sign or brackets with .str.replace_all(...), then .cast(pl.Float64)"
        }
    };
    bail!("{name} holds {noun}s as text, such as {text:?} in row {row}; {remedy}; {otherwise}")
}
