//! Which batch and class each row belongs to.

use std::collections::BTreeMap;

use crate::support::selection::pick;
use crate::support::{Result, ensure};

/// What is known of the rows that are corrected together. Every vector has an entry for each row.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Batches {
    /// For each column that names batches, each row's level. A batch is one combination of levels.
    pub factors: Vec<Vec<u32>>,
    /// The rows that stay as they are, and that the others are moved to.
    pub is_reference: Option<Vec<bool>>,
    /// Each row's class, where it is known.
    pub labels: Option<Vec<Option<u32>>>,
    /// Named numbers whose effects are kept, with NaN where they are unknown.
    pub covariates: Vec<(String, Vec<f64>)>,
    /// A row with a weight of 0 is corrected, but has no say in the correction.
    pub weights: Option<Vec<f64>>,
}

impl Batches {
    /// The batches of one column.
    pub fn new(levels: Vec<u32>) -> Self {
        Self { factors: vec![levels], ..Self::default() }
    }

    pub(super) fn select(&self, rows: &[usize]) -> Self {
        Self {
            factors: self.factors.iter().map(|values| pick(values, rows)).collect(),
            is_reference: self.is_reference.as_ref().map(|values| pick(values, rows)),
            weights: self.weights.as_ref().map(|values| pick(values, rows)),
            labels: self.labels.as_ref().map(|values| pick(values, rows)),
            covariates: self
                .covariates
                .iter()
                .map(|(name, values)| (name.clone(), pick(values, rows)))
                .collect(),
        }
    }
}

/// What a correction needs of a row beside its features.
pub struct RowDesign<'a> {
    pub batches: &'a [u32],
    labels: Option<&'a [Option<u32>]>,
    pub covariates: &'a [(String, Vec<f64>)],
}

impl<'a> RowDesign<'a> {
    pub fn of(batches: &'a [u32], given: &'a Batches) -> Self {
        Self { batches, labels: given.labels.as_deref(), covariates: &given.covariates }
    }

    pub fn class(&self, row: usize) -> Option<u32> {
        self.labels?[row]
    }

    pub fn has_rows(&self, rows: usize) -> bool {
        let lengths = self.covariates.iter().map(|covariate| covariate.1.len());
        lengths
            .chain(self.labels.map(<[_]>::len))
            .chain([self.batches.len()])
            .all(|len| len == rows)
    }
}

#[derive(Clone)]
pub struct Design {
    pub batches: Vec<u32>,
    pub classes: Vec<Option<u32>>,
    /// Those that are positive have a mean of 1.
    pub weights: Vec<f64>,
    /// Each batch's level of each factor.
    pub levels: Vec<Vec<u32>>,
    pub reference: Option<usize>,
}

impl Design {
    pub fn new(given: &Batches, rows: usize) -> Result<Self> {
        let Batches { factors, is_reference, labels, covariates, weights } = given;
        let optional = [
            is_reference.as_ref().map(Vec::len),
            labels.as_ref().map(Vec::len),
            weights.as_ref().map(Vec::len),
        ];
        let lengths = factors
            .iter()
            .map(Vec::len)
            .chain(covariates.iter().map(|covariate| covariate.1.len()));
        ensure!(
            !factors.is_empty()
                && lengths.chain(optional.into_iter().flatten()).all(|len| len == rows),
            "the batches, labels, covariates and weights need one value for each of the {rows} rows"
        );
        let mut weights = weights.clone().unwrap_or_else(|| vec![1.0; rows]);
        let largest = weights.iter().copied().fold(0.0, f64::max);
        ensure!(
            largest > 0.0 && weights.iter().all(|weight| (0.0..f64::INFINITY).contains(weight)),
            "the weights must be finite, not negative, and not all zero"
        );
        let counted = weights.iter().filter(|&&weight| weight > 0.0).count();
        let mean = weights.iter().map(|weight| weight / largest).sum::<f64>() / counted as f64;
        weights.iter_mut().for_each(|weight| *weight = *weight / largest / mean);

        let key = |row: usize| -> Vec<u32> {
            let stays = is_reference.as_ref().is_some_and(|flags| flags[row]);
            factors.iter().map(|levels| if stays { u32::MAX } else { levels[row] }).collect()
        };
        let mut numbers: BTreeMap<Vec<u32>, u32> = BTreeMap::new();
        (0..rows).for_each(|row| _ = numbers.insert(key(row), 0));
        numbers.values_mut().zip(0..).for_each(|(slot, number)| *slot = number);
        ensure!(
            numbers.len() < counted || numbers.len() <= 2,
            "every row is a batch of its own, so nothing tells a batch's effect from a row's; name a column whose values repeat"
        );
        let reference = numbers.get(&vec![u32::MAX; factors.len()]).map(|&number| number as usize);
        ensure!(
            reference.is_some() == is_reference.is_some(),
            "no row belongs to the reference; give one of the batches' keys"
        );
        Ok(Self {
            batches: (0..rows).map(|row| numbers[&key(row)]).collect(),
            classes: labels.clone().unwrap_or_else(|| vec![None; rows]),
            levels: numbers.into_keys().collect(),
            weights,
            reference,
        })
    }

    pub fn count(&self) -> usize {
        self.levels.len()
    }

    /// The given rows, each with a weight of 1 and without a reference.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            batches: pick(&self.batches, rows),
            classes: pick(&self.classes, rows),
            weights: vec![1.0; rows.len()],
            levels: self.levels.clone(),
            reference: None,
        }
    }

    /// For each batch, those of the given rows that belong to it, in their order.
    pub fn members(&self, rows: impl Iterator<Item = usize>) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.count()];
        rows.for_each(|row| members[self.batches[row] as usize].push(row));
        members
    }
}
