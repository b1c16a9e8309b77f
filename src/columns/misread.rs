//! Numbers and dates that a file's reader left as text, where they would pass for categories.

use std::collections::HashSet;

use polars_core::prelude::*;

use super::name::Name;
use crate::error::{Result, bail};

/// A text without case, surrounding spaces or a byte-order mark.
pub fn folded(text: &str) -> String {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').to_lowercase()
}

/// What a cell seems to hold. Among numbers, a later kind says more about why they are text.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Cell {
    Plain,
    Padded,
    /// As `1,234`, which has either a decimal comma or a thousands separator.
    Ambiguous,
    DecimalComma,
    Thousands,
    /// With a currency, a percent sign, brackets, quotes or an inequality.
    Decorated,
    Gap,
    Date,
    Word,
}

impl Cell {
    fn of(text: &str) -> Self {
        const GAPS: [&str; 10] = ["", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "."];
        let parses = |text: &str| text.parse::<f64>().is_ok_and(f64::is_finite);
        if parses(text) {
            return Self::Plain;
        }
        let trimmed = folded(text);
        let bare: String = trimmed.chars().filter(|c| !"%$€£¥<>=\"()".contains(*c)).collect();
        let bare = bare.trim().replace('−', "-");
        let digits: String =
            bare.chars().filter(|&c| !c.is_whitespace() && !",.'’".contains(c)).collect();
        match bare.split_once(',') {
            _ if GAPS.contains(&trimmed.as_str()) => Self::Gap,
            _ if is_date(&trimmed) => Self::Date,
            _ if !parses(&digits) => Self::Word,
            _ if bare != trimmed => Self::Decorated,
            _ if parses(&bare) => Self::Padded,
            Some((whole, rest)) if !bare.contains('.') && parses(&format!("{whole}.{rest}")) => {
                let whole = whole.trim_start_matches(['-', '+']);
                let may_be_grouped = rest.len() == 3 && whole.len() <= 3 && !whole.starts_with('0');
                if may_be_grouped { Self::Ambiguous } else { Self::DecimalComma }
            }
            _ => Self::Thousands,
        }
    }
}

/// Three parts that could be a year, a month and a day, or a year and a month, and perhaps a time.
fn is_date(text: &str) -> bool {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let is_digits = |part: &str, lengths: &[usize]| {
        lengths.contains(&part.len()) && part.bytes().all(|c| c.is_ascii_digit())
    };
    let is_up_to = |part: &str, most: u8| {
        is_digits(part, &[1, 2])
            && part.parse().is_ok_and(|number: u8| (1..=most).contains(&number))
    };
    let is_month =
        |part: &str| is_up_to(part, 12) || MONTHS.iter().any(|month| part.starts_with(month));
    let is_year =
        |part: &str| is_digits(part, &[4]) && ["18", "19", "20", "21"].contains(&&part[..2]);
    let parts: Vec<&str> =
        text.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    match parts[..] {
        [year, month] => is_year(year) && is_month(month) && text.contains(['-', '/']),
        [first, second, third, ..] if parts.len() == 3 || text.contains(':') => {
            let third = third.split('t').next().unwrap_or(third);
            let ends_in_year = is_year(third) || is_digits(third, &[2]) && !text.contains(',');
            is_year(first) && is_month(second) && is_up_to(third, 31)
                || ends_in_year
                    && (is_up_to(first, 31) && is_month(second)
                        || is_month(first) && is_up_to(second, 31))
        }
        _ => false,
    }
}

/// Refuses a column of strings that are mostly numbers or dates, and names the cell that shows why.
pub fn refuse_misread(column: &Series, name: &Name) -> Result<()> {
    // Enough distinct values to tell what most of them are.
    const JUDGED: usize = 1_000;
    let Ok(texts) = column.str() else { return Ok(()) };
    let cells = || texts.iter().enumerate().filter_map(|(row, text)| Some((row, text?)));
    let mut seen = HashSet::new();
    let judged: Vec<Cell> = cells()
        .filter(|cell| seen.insert(cell.1))
        .take(JUDGED)
        .map(|cell| Cell::of(cell.1))
        .collect();
    let count = |test: fn(&Cell) -> bool| judged.iter().filter(|cell| test(cell)).count();
    let (numbers, dates, words) = (
        count(|&cell| cell < Cell::Gap),
        count(|&cell| cell == Cell::Date),
        count(|&cell| cell == Cell::Word),
    );
    let first = |kind: Cell| cells().find(|cell| Cell::of(cell.1) == kind);
    if let Some((row, text)) = (dates > 2 * (numbers + words)).then(|| first(Cell::Date)).flatten()
    {
        if let Some((row, text)) = cells().find(|cell| Cell::of(cell.1) != Cell::Date) {
            bail!(
                "{name} holds dates as text, since {text:?} in row {row} is not a date; drop that row, or read the file with \
                 null_values=[{text:?}] and try_parse_dates=True; if they are categories, cast it to pl.Categorical"
            );
        }
        bail!(
            "{name} holds dates as text, such as {text:?} in row {row}; read the file with try_parse_dates=True, or convert it \
             with .str.to_date(format) or .str.to_datetime(format); if they are categories, cast it to pl.Categorical"
        );
    }
    if numbers <= 2 * (dates + words) {
        return Ok(());
    }
    let telling = |best: (Cell, usize, _), other: (Cell, usize, _)| {
        if other.0 > best.0 { other } else { best }
    };
    let Some((kind, row, text)) =
        cells().map(|(row, text)| (Cell::of(text), row, text)).reduce(telling)
    else {
        return Ok(());
    };
    let (cause, remedy) = match kind {
        Cell::Plain => ("", "convert it with .cast(pl.Float64)"),
        Cell::Padded => {
            (" with spaces around them", "convert it with .str.strip_chars().cast(pl.Float64)")
        }
        Cell::Ambiguous => (
            " whose commas may mark decimals or thousands",
            "for decimals read the file with decimal_comma=True, and for thousands convert it with .str.replace_all(\",\", \"\").cast(pl.Float64)",
        ),
        Cell::DecimalComma => (" with decimal commas", "read the file with decimal_comma=True"),
        Cell::Thousands => (
            " with a thousands separator",
            "remove it with .str.replace_all(separator, \"\", literal=True), make the decimal mark a point, and cast it to pl.Float64",
        ),
        Cell::Decorated => (
            " with signs such as a currency, a percent or brackets",
            "remove those with .str.replace_all(...), and cast it to pl.Float64",
        ),
        Cell::Gap | Cell::Date | Cell::Word => bail!(
            "{name} holds numbers as text, since {text:?} in row {row} is not a number; correct that cell, or read the file with \
             null_values=[{text:?}]; if they are codes, cast it to pl.Categorical"
        ),
    };
    bail!(
        "{name} holds numbers as text{cause}, such as {text:?} in row {row}; {remedy}; if they are codes, cast it to pl.Categorical"
    )
}
