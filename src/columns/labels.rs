//! A column of labels as class numbers.

use std::collections::HashMap;
use std::hash::Hash;

use gsot::{Label, Marginals};
use polars_core::prelude::*;
use serde::{Deserialize, Serialize};

use super::misread::folded;
use super::name::Name;
use super::values::{is_number, is_text, numbers};
use crate::error::{Result, SHOWN, bail};
use crate::warnings::Warnings;

/// A label's text without case or surrounding spaces.
fn spelling(label: &Label) -> Option<String> {
    match label {
        Label::Number(_) => None,
        Label::Text(text) => Some(folded(text)),
    }
}

/// Whether a number can be a class, or is missing.
fn is_whole(value: f64) -> bool {
    value.is_nan() || (value.fract() == 0.0 && value.abs() < 1e38)
}

/// The first of the rows whose number is not whole, with that number.
pub fn first_fraction(series: &Series, rows: &[usize]) -> Result<Option<(usize, f64)>> {
    if !series.dtype().is_float() && !series.dtype().is_decimal() {
        return Ok(None);
    }
    let values = numbers(series)?;
    Ok(rows.iter().map(|&row| (row, values[row])).find(|&(_, value)| !is_whole(value)))
}

/// A numeric outcome for every row, with NaN where it is missing.
pub fn outcomes(series: &Series, rows: &[usize], name: &Name) -> Result<Vec<f64>> {
    if !is_number(series.dtype()) {
        bail!(
            "{name} holds {} values, but a numeric outcome must be a number; cast it",
            series.dtype()
        );
    }
    let values = numbers(series)?;
    if let Some(row) = rows.iter().find(|&&row| values[row].is_infinite()) {
        bail!(
            "{name} has an infinite value in row {row}; replace it with a finite one, or drop the row"
        );
    }
    Ok(values)
}

/// The labels of some rows of a column.
pub struct Labels {
    name: Name,
    /// In order of first appearance, each with that row.
    distinct: Vec<(Label, usize)>,
    /// For each row of the column, its position in `distinct`, if it was read and has a label.
    codes: Vec<Option<u32>>,
}

impl Labels {
    pub fn read(series: &Series, rows: &[usize], name: Name) -> Result<Self> {
        let dtype = series.dtype();
        if is_text(dtype) {
            let texts = series.cast(&DataType::String)?;
            let values: Vec<_> = texts.str()?.iter().collect();
            return Ok(Self::encode(name, &values, rows, |text| Label::Text(text.to_owned())));
        }
        let values: Vec<Option<i128>> = if dtype.is_float() || dtype.is_bool() || dtype.is_null() {
            let values = numbers(series)?;

            if let Some(&row) = rows.iter().find(|&&row| !is_whole(values[row])) {
                bail!(
                    "{name} has the label {:?} in row {row}, which is not a whole number; round it to a class, or pass outcome=\"numeric\"",
                    values[row]
                );
            }
            values.into_iter().map(|value| (!value.is_nan()).then_some(value as i128)).collect()
        } else if dtype.is_integer() {
            let Ok(wide) = series.strict_cast(&DataType::Int128) else {
                bail!("{name} has labels beyond the range of Int128; cast it to String");
            };
            wide.i128()?.iter().collect()
        } else {
            bail!(
                "{name} holds {dtype} values, but labels must be integers, strings, booleans, Categorical or Enum; cast it"
            );
        };
        Ok(Self::encode(name, &values, rows, Label::Number))
    }

    fn encode<T: Copy + Eq + Hash>(
        name: Name,
        values: &[Option<T>],
        rows: &[usize],
        label: impl Fn(T) -> Label,
    ) -> Self {
        let (mut seen, mut distinct, mut codes) =
            (HashMap::new(), Vec::new(), vec![None; values.len()]);
        for &row in rows {
            codes[row] = values[row].map(|value| {
                *seen.entry(value).or_insert_with(|| {
                    distinct.push((label(value), row));
                    distinct.len() as u32 - 1
                })
            });
        }
        Self { name, distinct, codes }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        self.codes[row].is_none()
    }

    /// The distinct labels.
    pub fn classes(&self, warnings: &Warnings) -> Classes {
        let mut spellings = HashMap::new();
        for (label, row) in &self.distinct {
            if let Some((other, other_row)) =
                spelling(label).and_then(|text| spellings.insert(text, (label, row)))
            {
                warnings.add(format!(
                    "{} has the labels {other} (row {other_row}) and {label} (row {row}), which differ only in case or \
                     surrounding spaces, and count as two classes; if they are one, unify them with \
                     .str.strip_chars().str.to_lowercase()",
                    self.name
                ));
                break;
            }
        }
        let mut labels: Vec<Label> = self.distinct.iter().map(|(label, _)| label.clone()).collect();
        labels.sort();
        Classes(labels)
    }

    /// Drops from `rows` those whose label is not one of the classes.
    pub fn retain_known(&mut self, rows: &mut Vec<usize>, classes: &Classes) {
        let is_known: Vec<bool> =
            self.distinct.iter().map(|(label, _)| classes.number(label).is_some()).collect();
        rows.retain(|&row| self.codes[row].is_none_or(|code| is_known[code as usize]));
        self.distinct
            .iter_mut()
            .zip(is_known)
            .filter(|(_, is_known)| !is_known)
            .for_each(|(entry, _)| entry.0 = classes.0[0].clone());
    }

    /// As [`Self::numbered`], but a label that the source lacks is a new class, unless it looks
    /// like a mistake: another spelling or type of a class, or one of a whole other set of labels.
    /// The warning tells such rows' `fate`.
    pub fn of_target(
        &self,
        rows: &[usize],
        classes: &Classes,
        fate: &str,
        warnings: &Warnings,
    ) -> Result<Vec<Option<u32>>> {
        let new: Vec<&(Label, usize)> =
            self.distinct.iter().filter(|entry| classes.number(&entry.0).is_none()).collect();
        let is_mistake = |label: &Label| {
            let spelt = spelling(label);
            spelt.is_some() != spelling(&classes.0[0]).is_some()
                || spelt.is_some() && classes.0.iter().any(|class| spelling(class) == spelt)
        };
        let are_other_labels = new.len() == self.distinct.len()
            && (new.len() > 1 || rows.iter().all(|&row| !self.is_missing(row)));
        let mistake = new.iter().find(|entry| are_other_labels || is_mistake(&entry.0));
        if let Some((label, row)) = mistake {
            bail!(
                "{} has the label {label} in row {row}, which is not a class of the source{}; correct it, or set it to null",
                self.name,
                classes.hint(label)
            );
        }
        if let Some((label, row)) = new.first() {
            warnings.add(format!(
                "{} has the label {label} in row {row}, which is not a class of the source{}; rows with such a label {fate}; \
                 if it is a mistake, correct it",
                self.name,
                classes.hint(label)
            ));
        }
        let number =
            |entry: &(Label, usize)| classes.number(&entry.0).unwrap_or(Marginals::NEW_CLASS);
        let numbers: Vec<u32> = self.distinct.iter().map(number).collect();
        Ok(rows.iter().map(|&row| self.codes[row].map(|code| numbers[code as usize])).collect())
    }

    /// The class of each given row whose label is one of the classes. Labels of another type are refused.
    pub fn among(&self, rows: &[usize], classes: &Classes) -> Result<Vec<Option<u32>>> {
        if let Some(((label, row), class)) = self.distinct.first().zip(classes.0.first())
            && spelling(label).is_some() != spelling(class).is_some()
        {
            bail!(
                "{} has the label {label} in row {row}, but the model has labels such as {class}; give it their type",
                self.name
            );
        }
        let numbers: Vec<Option<u32>> =
            self.distinct.iter().map(|entry| classes.number(&entry.0)).collect();
        Ok(rows.iter().map(|&row| numbers[self.codes[row]? as usize]).collect())
    }

    /// The class of each given row that has a label. `owner` says where the classes come from.
    pub fn numbered(
        &self,
        rows: &[usize],
        classes: &Classes,
        owner: &str,
        remedy: &str,
    ) -> Result<Vec<Option<u32>>> {
        let mut numbers = Vec::new();
        for (label, row) in &self.distinct {
            let Some(number) = classes.number(label) else {
                let hint = classes.hint(label);
                bail!(
                    "{} has the label {label} in row {row}, which is not a class of {owner}{hint}; {remedy}",
                    self.name
                );
            };
            numbers.push(number);
        }
        Ok(rows.iter().map(|&row| self.codes[row].map(|code| numbers[code as usize])).collect())
    }
}

/// Labels in ascending order; a class's number is its position.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Classes(pub Vec<Label>);

impl Classes {
    /// Classes that are labelled by their own numbers.
    pub fn numbered(count: usize) -> Self {
        Self((0..count as i128).map(Label::Number).collect())
    }
    fn number(&self, label: &Label) -> Option<u32> {
        self.0.binary_search(label).ok().map(|number| number as u32)
    }

    /// Points from an unknown label to another spelling of it, or to the first few classes.
    fn hint(&self, label: &Label) -> String {
        let spelt = spelling(label);
        if let Some(other) = self.0.iter().find(|class| spelt.is_some() && spelling(class) == spelt)
        {
            return format!(" (it differs from {other} only in case or surrounding spaces)");
        }
        let shown: Vec<String> = self.0.iter().take(SHOWN).map(Label::to_string).collect();
        format!(" ({}{})", shown.join(", "), if self.0.len() > SHOWN { ", …" } else { "" })
    }

    /// Puts the user's shares in class order.
    pub fn order_shares(&self, given: &[(Label, f64)], name: &Name) -> Result<Vec<f64>> {
        let mut shares = vec![None; self.0.len()];
        for (label, share) in given {
            match self.number(label) {
                Some(number) => shares[number as usize] = Some(*share),
                None if *share == 0.0 => {}
                None => bail!(
                    "class_shares has the label {label}, which is not in {name}{}; remove it or give it 0",
                    self.hint(label)
                ),
            }
        }
        let require = |(share, label): (Option<f64>, &Label)| match share {
            Some(share) => Ok(share),
            None => bail!(
                "class_shares lacks the label {label} of {name}; give every class a share, which may be 0"
            ),
        };
        shares.into_iter().zip(&self.0).map(require).collect()
    }

    pub fn texts(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|label| match label {
            Label::Number(number) => number.to_string(),
            Label::Text(text) => text.clone(),
        })
    }

    /// `String` for texts and `Int128` for numbers.
    pub fn to_series(&self) -> Series {
        let (mut numbers, mut texts) = (Vec::new(), Vec::new());
        for label in &self.0 {
            match label {
                Label::Number(number) => numbers.push(*number),
                Label::Text(text) => texts.push(text.as_str()),
            }
        }
        if texts.is_empty() {
            Int128Chunked::from_vec("label".into(), numbers).into_series()
        } else {
            Series::new("label".into(), texts)
        }
    }
}
