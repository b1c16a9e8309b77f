//! The target's labels as they were given, which no prediction may contradict.

use ndarray::{Array2, aview1};

use crate::adaptation::store::Store;
use crate::geometry::points::{fingerprint, point};
use crate::solver::marginals::Marginals;
use crate::support::{Result, ensure};

/// Each labelled row's fingerprint with its class or its outcome, sorted.
#[derive(Debug)]
pub struct GivenLabels(Vec<(u64, f64)>);

impl GivenLabels {
    /// `None` if no row has an outcome, or a class of the source.
    pub fn of(target: &Array2<f64>, marginals: &Marginals) -> Option<Self> {
        let entry = |row: usize| {
            let value = marginals.target_value(row)?;
            Some((fingerprint(point(target, row)), value))
        };
        let mut entries: Vec<(u64, f64)> = (0..target.nrows()).filter_map(entry).collect();
        entries.sort_unstable_by(|x, y| x.0.cmp(&y.0).then(x.1.total_cmp(&y.1)));
        (!entries.is_empty()).then_some(Self(entries))
    }

    /// For each row that is equal to some labelled ones, its position and their values.
    fn matches(&self, points: &Array2<f64>) -> impl Iterator<Item = (usize, Vec<f64>)> {
        (0..points.nrows()).filter_map(|row| {
            let key = fingerprint(point(points, row));
            let from = &self.0[self.0.partition_point(|entry| entry.0 < key)..];
            let equal = from.iter().take_while(|entry| entry.0 == key);
            let values: Vec<f64> = equal.map(|entry| entry.1).collect();
            (!values.is_empty()).then_some((row, values))
        })
    }

    pub fn impose_classes(&self, points: &Array2<f64>, shares: &mut Array2<f64>) {
        for (row, classes) in self.matches(points) {
            shares.row_mut(row).fill(0.0);
            let share = 1.0 / classes.len() as f64;
            classes.iter().for_each(|&class| shares[[row, class as usize]] += share);
        }
    }

    pub fn impose_outcomes(&self, points: &Array2<f64>, outcomes: &mut [f64]) {
        for (row, values) in self.matches(points) {
            outcomes[row] = aview1(&values).sum() / values.len() as f64;
        }
    }

    pub fn save(&self, store: &mut Store) {
        let halves = self.0.iter().flat_map(|&(key, _)| [(key >> 32) as u32, key as u32]);
        store.put_indices("labelled.fingerprints", halves);
        store.put("labelled.values", self.0.iter().map(|entry| &entry.1));
    }

    /// `classes` is `None` for a numeric outcome.
    pub fn load(store: &mut Store, classes: Option<usize>) -> Result<Self> {
        let (halves, values) =
            (store.indices("labelled.fingerprints")?, store.floats("labelled.values")?);
        let is_valid =
            |value: &f64| classes.is_none_or(|count| (0.0..count as f64).contains(value));
        ensure!(
            halves.len() == 2 * values.len() && values.iter().all(is_valid),
            "labelled.values does not match the rows"
        );
        let keys = halves.chunks(2).map(|own| u64::from(own[0]) << 32 | u64::from(own[1]));
        Ok(Self(keys.zip(values).collect()))
    }
}
